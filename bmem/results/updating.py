"""Taking in new points without a refit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.regression import later_regressors
from bmem.data import Observations, numeric_frame, row_as_table
from bmem.errors import InputError
from bmem.io.index import future_index, iso_time
from bmem.io.labels import as_times, packed_dates
from bmem.io.limits import check_length
from bmem.kernels.smoother import prediction_errors
from bmem.methods.problem import Problem
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Fitted
from bmem.results.revisiting import revisit, system_from

# Shocks this far before the new points are judged again; earlier ones are taken as settled.
_LOOK_BACK = 30
_DRAWS, _SWEEPS = 1000, 8
# A refit is due when the data have grown by this share, or when new points this far out are too many.
_GROWTH, _FAR = 0.25, 2.5
# It is also due when one new point moves a filter as a Gaussian error of this many sds would.
_SWAYING = 5.0


def _positions(index: pd.Index, labels: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """The continuation of `index` up to the last label, and where each label lies in it."""
    if labels.has_duplicates:
        raise InputError(f"The new points have the time {iso_time(labels[labels.duplicated()][0])} twice. Keep one.")
    steps, end = len(labels), iso_time(index[-1])
    try:
        if labels.min() <= index[-1]:
            raise InputError(
                f"The new points begin at {iso_time(labels.min())}, but the data already run to {end}. Pass only "
                "later points; to revise old ones, fit again."
            )
        while (future := future_index(index, steps))[-1] < labels.max():
            steps *= 2
            check_length(steps)
    except TypeError:
        raise InputError(
            f"The new points' labels ({labels.dtype}) don't continue the data's ({index.dtype}). Use the same kind "
            "of index and time zone, or pass plain values."
        ) from None
    step = future[0] - index[-1]
    # Sensor times wobble and decimal times are rounded; calendar dates are exact.
    wobbly = isinstance(step, float) or (isinstance(step, pd.Timedelta) and step < pd.Timedelta(hours=23))
    where = future.get_indexer(labels, "nearest", tolerance=step / 3) if wobbly else future.get_indexer(labels)
    if (where < 0).any() or len(set(where)) < len(where):
        raise InputError(
            f"{iso_time(labels[where.argmin()])} is not one of the times that follow {end}; the next is "
            f"{iso_time(future[0])}. Relabel the new points, or pass plain values."
        )
    return future[: where.max() + 1], where


def _new_points(data: Observations, new: Any) -> tuple[np.ndarray, pd.Index]:
    frame = numeric_frame([new] if np.isscalar(new) else row_as_table(new, data.names, data.index), "The new data")
    if data.multivariate and frame.shape == (len(data.names), 1):
        frame = frame.T.reset_index(drop=True)
    if set(map(str, frame.columns)) >= set(data.names):
        frame = frame.rename(columns=str)[list(data.names)]
    if frame.shape[1] != len(data.names):
        raise InputError(f"The new data have {frame.shape[1]} columns, but the model has {list(data.names)}.")
    if frame.index.equals(pd.RangeIndex(len(frame))):
        return frame.to_numpy(), future_index(data.index, len(frame))
    if data.index.dtype.kind == "O" and not isinstance(data.index, pd.PeriodIndex):
        return frame.to_numpy(), frame.index
    labels = as_times(frame.index)
    if isinstance(data.index, pd.DatetimeIndex) and labels.dtype.kind in "iu":
        labels = labels if (dates := packed_dates(labels.to_numpy())) is None else dates
    index, where = _positions(data.index, labels)
    values = np.full((len(index), len(data.names)), np.nan)
    values[where] = frame.to_numpy()
    return values, index


def _revised(fitted: Fitted, problem: Problem) -> Trace:
    layout, trace, old = problem.layout, fitted.trace, fitted.trace.shocks
    positions, first = old.spread(_DRAWS), max(len(fitted.layout.y) - _LOOK_BACK, 0)
    entries, w = next(fitted.scenarios(1, layout))
    system = system_from(layout.system(entries), layout.y, w, first)
    if system is None or not np.abs(system.P0).max() < 1e4:
        first = 0
    draws = ((old.draws[i], *scenario) for i, scenario in zip(positions, fitted.scenarios(_DRAWS, layout), strict=True))
    (chains, length), slots = trace.log_density.shape, len(layout.slots)
    probability, visits = np.zeros((chains, len(layout.y) - first, slots)), np.zeros((chains, 1, 1))
    parts, counts = [], trace.counts.reshape(-1, slots).copy()
    revisited = revisit(layout, draws, first, _SWEEPS, fitted.rng(), len(layout.y) - len(fitted.layout.y))
    for i, (late, chances) in zip(positions, revisited, strict=True):
        span = slice(
            old.bounds[i], old.bounds[i] + np.searchsorted(old.cells[old.bounds[i] : old.bounds[i + 1]], first * slots)
        )
        cells, w, sizes = (np.r_[early[span], later] for early, later in zip(old[2:], late[2:], strict=True))
        parts.append(ShockDraws(late.draws, np.array([0, cells.size]), cells, w, sizes))
        counts[old.draws[i] :] = np.bincount(cells[sizes != 0] % slots, minlength=slots)
        probability[old.draws[i] // length] += chances
        visits[old.draws[i] // length] += 1
    probability = np.concatenate([trace.probability[:, :first], probability / visits], axis=1)
    return trace._replace(
        counts=counts.reshape(trace.counts.shape), probability=probability, shocks=ShockDraws.join(parts)
    )


def updated(fitted: Fitted, new: Any, X: Any) -> Fitted:
    old = fitted.problem
    values, index = _new_points(old.data, new)
    model = old.model.extend(index, later_regressors(old.model, X, index))
    problem = old.continued(old.data.appended(values, index), model)
    if fitted.filter:
        trace = fitted.trace._replace(probability=np.zeros((len(fitted.trace.probability), len(problem.layout.y), 0)))
    else:
        trace = _revised(fitted, problem)
    return replace(fitted, problem=problem, trace=trace)


def _swaying_time(fitted: Fitted) -> int | None:
    """The first new time at which a filter follows a far point without calling it an outlier."""
    run = fitted.run(np.median(fitted.trace.flat_entries, axis=0))
    followed = np.abs(run.error) * np.sqrt(run.variance) / (run.variance + run.extra_noise)
    called = sum((run.probability or {}).values(), np.zeros(followed.shape)) >= 0.5
    times = np.flatnonzero(((followed > _SWAYING) & ~called).any(axis=1))
    return next((int(t) for t in times if t >= fitted.layout.fitted), None)


def refit_reason(fitted: Fitted) -> str | None:
    """Why the parameters may no longer suit the data that `updated` added, if there is a reason."""
    layout = fitted.layout
    before, added = layout.data.observed[: layout.fitted].sum(), layout.data.observed[layout.fitted :].sum()
    if added > _GROWTH * before:
        return f"A refit is due: {added} points have been added to the {before} that the parameters come from."
    shares = []
    for entries, w in fitted.scenarios(20):
        error, variance = (
            fitted.run(entries)[:2] if fitted.filter else prediction_errors(layout.system(entries), layout.y, w)
        )
        # An outlier's own variance hides it from the first test.
        shocked = np.zeros(len(w), bool) if layout.treatment.large else w.any(axis=1)
        far = (np.abs(np.nan_to_num(error / np.sqrt(variance))) > _FAR) | shocked[:, None]
        shares.append((far[: layout.fitted].sum(), far[layout.fitted :].sum()))
    old_far, new_far = np.mean(shares, axis=0)
    if round(new_far) >= 3 and special.bdtrc(round(new_far) - 1, added, min(max(old_far / before, 0.02), 0.9)) < 1e-3:
        return f"A refit is due: {new_far:.0f} of the {added} new points are far from what the model predicts."
    if fitted.filter and (time := _swaying_time(fitted)) is not None:
        return (
            f"A refit is due, by a robust method: the point at {iso_time(layout.data.index[time])} is far from its "
            "prediction, and this fit takes it at face value."
        )
    return None
