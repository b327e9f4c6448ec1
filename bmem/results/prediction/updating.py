"""Taking in new points without a refit."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.regression import later_regressors
from bmem.components.transforms import Transformed
from bmem.data import Observations, later_rows
from bmem.errors import DataWarning, InputError
from bmem.io.timeindex.index import future_index, iso_time
from bmem.io.timeindex.locating import place
from bmem.results.fitted import Fitted

# A refit is due when the data have grown by this share, or when new points this far out are too
# many.
_GROWTH = 0.25
_FAR = 2.5
# Too many are at least so many, with a binomial p-value under `_SIGNIFICANT`.
_FEWEST_FAR = 3
_SIGNIFICANT = 1e-3
_DRAWS = 20
# The usual share of far points is kept within these, so that the binomial test never has 0 or 1.
_LEAST_USUAL_SHARE = 0.02
_MOST_USUAL_SHARE = 0.9


def _positions(index: pd.Index, labels: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """The continuation of `index` up to the last label, and where each label lies in it."""
    if labels.has_duplicates:
        repeated = iso_time(labels[labels.duplicated()][0])
        raise InputError(f"The new points have the time {repeated} twice. Keep one.")
    end = iso_time(index[-1])
    try:
        if labels.min() <= index[-1]:
            raise InputError(
                f"The new points begin at {iso_time(labels.min())}, but the data already run to "
                f"{end}. Pass only later points; to revise old ones, fit again."
            )
        grid, where = place(index, labels)
    except TypeError:
        raise InputError(
            f"The new points' labels ({labels.dtype}) don't continue the data's ({index.dtype}). "
            "Use the same kind of index and time zone, or pass plain values."
        ) from None
    future = grid[len(index) :]
    where = where - len(index)
    if (where < 0).any() or len(set(where)) < len(where):
        raise InputError(
            f"{iso_time(labels[where.argmin()])} is not one of the times that follow {end}; the "
            f"next is {iso_time(future[0])}. Relabel the new points, or pass plain values."
        )
    return future[: where.max() + 1], where


def _new_points(data: Observations, new: Any) -> tuple[np.ndarray, pd.Index]:
    frame = later_rows([new] if np.isscalar(new) else new, data.names, data.index, "The new data")
    if set(map(str, frame.columns)) >= set(data.names):
        frame = frame.rename(columns=str)[list(data.names)]
    if frame.shape[1] != len(data.names):
        raise InputError(
            f"The new data have {frame.shape[1]} columns, but the model has {list(data.names)}."
        )
    if frame.index.equals(pd.RangeIndex(len(frame))):
        return frame.to_numpy(), future_index(data.index, len(frame))
    if data.index.dtype.kind == "O" and not isinstance(data.index, pd.PeriodIndex):
        return frame.to_numpy(), frame.index
    index, where = _positions(data.index, frame.index)
    values = np.full((len(index), len(data.names)), np.nan)
    values[where] = frame.to_numpy()
    return values, index


def updated(fitted: Fitted, new: Any, X: Any) -> Fitted:
    old = fitted.problem
    values, index = _new_points(old.data, new)
    if isinstance(old.model, Transformed):
        unfit, wanted = old.model.unfit(values)
        if unfit.any():
            # A monitor must go on when a reading drops to zero, which is just the kind of outlier
            # that it watches for.
            time = iso_time(index[unfit.any(axis=1).argmax()])
            warnings.warn(
                f"{type(old.model).__name__} needs {wanted}, so the new value at {time} is read as "
                "the nearest that it can take. If such values are usual, fit another model.",
                DataWarning,
                stacklevel=3,
            )
    model = old.model.extend(index, later_regressors(old.model, X, index))
    return fitted.continued(old.continued(old.data.appended(values, index), model))


def refit_reason(fitted: Fitted) -> str | None:
    """Why the parameters may no longer suit the data that `updated` added, if there is a reason."""
    layout = fitted.layout
    before = layout.data.observed[: layout.fitted].sum()
    added = layout.data.observed[layout.fitted :].sum()
    if added > _GROWTH * before:
        return (
            f"A refit is due: {added} points have been added to the {before} "
            "that the parameters come from."
        )
    counts = []
    for draw in fitted.draws(_DRAWS):
        w = draw.w
        error, variance, _ = fitted.prediction_errors(draw)
        # An outlier's own variance hides it from the first test.
        shocked = np.zeros(len(w), bool) if layout.outlier_model.large else w.any(axis=1)
        far = (np.abs(np.nan_to_num(error / np.sqrt(variance))) > _FAR) | shocked[:, None]
        counts.append((far[: layout.fitted].sum(), far[layout.fitted :].sum()))
    old_far, new_far = np.mean(counts, axis=0)
    if round(new_far) >= _FEWEST_FAR:
        usual_share = min(max(old_far / before, _LEAST_USUAL_SHARE), _MOST_USUAL_SHARE)
        if special.bdtrc(round(new_far) - 1, added, usual_share) < _SIGNIFICANT:
            return (
                f"A refit is due: {new_far:.0f} of the {added} new points are far from "
                "what the model predicts."
            )
    time = fitted.followed_outlier()
    if time is not None:
        return (
            "A refit is due, by a robust method: the point at "
            f"{iso_time(layout.data.index[time])} is far from its prediction, and this fit takes "
            "it at face value."
        )
    return None
