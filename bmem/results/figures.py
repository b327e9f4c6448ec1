"""From results to the labelled arrays that `plots` draws."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bmem.errors import InputError
from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.locating import positions_of
from bmem.plots import diagnostics, timelines, zoomable
from bmem.results.diagnostics.residuals import box_ljung
from bmem.results.effects import counterfactual, listed_terms
from bmem.results.fitted import Fitted
from bmem.results.outliers.episodes import Stretch, effects_of, stretches
from bmem.results.outliers.events import event_sizes
from bmem.results.outliers.rivals import size_draws
from bmem.results.prediction import smoothing
from bmem.results.prediction.expected import expected_range
from bmem.results.prediction.volatility import volatility
from bmem.scaling import robust_sd
from bmem.system.kinds import KINDS

# A kind is negligible if its probability is always under this, and its mean effect under this share
# of a step.
_SLIGHT = 0.1
# An episode less likely than this has too few draws to show.
_LEAST_SHOWN = 0.01
# A shock needs so many draws of its size to be shown.
_FEWEST_SIZES = 10
# A report's picture and its chart show the same range, which takes a hundred runs of the smoother.
_RANGES: WeakKeyDictionary[Fitted, pd.DataFrame] = WeakKeyDictionary()


def _name(fitted: Fitted, name: str | None) -> str:
    names = fitted.problem.data.names
    if name is not None and name not in names:
        raise InputError(f"There is no series {name!r}. Choose from {list(names)}.")
    return name or names[0]


def _one(fitted: Fitted, table: Any, name: str | None) -> Any:
    """The part of a table that concerns one series."""
    name = _name(fitted, name)
    if not fitted.problem.data.multivariate:
        return table
    if isinstance(table.columns, pd.MultiIndex):
        return table.xs(name, axis=1, level=1)
    if {"series", "kind"} <= set(table.columns):
        return table[table["series"] == name]
    return table[name]


def _series(fitted: Fitted, name: str | None) -> pd.Series:
    return _one(fitted, fitted.problem.data.labelled(fitted.problem.data.values), name)


def _expected(fitted: Fitted) -> pd.DataFrame:
    if fitted not in _RANGES:
        _RANGES[fitted] = expected_range(fitted)
    return _RANGES[fitted]


def overview(fitted: Fitted, events: pd.DataFrame, ax: Any, name: str | None) -> Figure:
    label, by_kind = fitted.evidence()
    expected = _one(fitted, _expected(fitted), name)
    events = _one(fitted, events, name)
    evidence = _one(fitted, fitted.problem.data.table(by_kind), name)
    noise = volatility(fitted, 0.95) if fitted.layout.latent.sigma else None
    return timelines.overview(_series(fitted, name), expected, events, evidence, label, noise, ax)


def zoomable_overview(fitted: Fitted, events: pd.DataFrame, name: str | None) -> dict[str, Any]:
    expected = _one(fitted, _expected(fitted), name)
    return zoomable.overview(_series(fitted, name), expected, _one(fitted, events, name))


def _slight_kinds(fitted: Fitted, table: pd.DataFrame) -> set[str]:
    """The columns of kinds that hardly occur.

    On a scale of their own, they would look like findings.
    """
    slight = set()
    for j, values in enumerate(fitted.problem.data.values.T):
        changes = np.diff(values[~np.isnan(values)])
        step = robust_sd(changes) or changes.std()  # most changes of sparse counts are zero
        for kind, probability in fitted.outlier_probability().items():
            name = fitted.layout.name_in(KINDS[kind].column, j)
            small = name in table and table[name].abs().max() <= _SLIGHT * step
            if small and not any(probability[:, j] >= _SLIGHT):
                slight.add(name)
    return slight


def components(fitted: Fitted, ax: Any, prob: float) -> Figure:
    table = smoothing.components(fitted, prob)
    return timelines.components(table, _slight_kinds(fitted, table) if ax is None else set(), ax)


def effects(fitted: Fitted, names: Any, prob: float, ax: Any) -> Figure:
    table = counterfactual(fitted, names, prob)
    taken = listed_terms(fitted.layout)[0] if names is None else np.atleast_1d(names).tolist()
    label = " and ".join(taken) if len(taken) <= 2 else f"the {len(taken)} effects"
    return timelines.effects(_series(fitted, None), table, label, prob, ax)


def forecast(fitted: Fitted, table: pd.DataFrame, prob: float, ax: Any, name: str | None) -> Figure:
    table = _one(fitted, table, name)
    events = _one(fitted, fitted.outliers(0.5), name)
    return timelines.forecast(_series(fitted, name), table, events, prob, ax)


def residuals(fitted: Fitted, ax: Any, name: str | None) -> Figure:
    if fitted.layout.latent.cells.size:
        # Averaged over the latent values, the residuals of counts fall in stripes even where the
        # model is right.
        errors = fitted.prediction_errors(next(fitted.draws(1))).standardized
    else:
        errors = smoothing.residuals(fitted, True)
    checks = box_ljung(fitted, None)
    values = fitted.problem.data.labelled(errors)
    checks = checks.loc[_name(fitted, name)] if checks.index.nlevels > 1 else checks
    return diagnostics.residuals(_one(fitted, values, name), checks, ax)


def _episode(fitted: Fitted, stretch: Stretch, ax: Any) -> Figure:
    index = fitted.problem.data.index
    times = {"first": stretch.firsts, "last": stretch.lasts[~stretch.running]}
    counts = {name: np.bincount(own, minlength=len(index)) for name, own in times.items()}
    ends = pd.DataFrame(counts, index) / stretch.draws.size
    shown = slice(max(stretch.firsts.min() - 1, 0), stretch.lasts.max() + 2)
    sizes = effects_of(fitted, [stretch])[0].average
    time = str(iso_time(index[stretch.first]))
    return diagnostics.episode(sizes, ends.iloc[shown], time, stretch.probability, ax)


def event(fitted: Fitted, time: Any, kind: str | None, ax: Any, name: str | None) -> Figure:
    layout = fitted.layout
    index = fitted.problem.data.index
    positions = positions_of(index, time)
    if positions.size != 1:
        raise InputError(
            f"{time!r} is not one time of the series. Take a value from outliers()['time']."
        )
    position = int(positions[0])
    j = layout.data.names.index(_name(fitted, name))
    shock_types = [
        k
        for k, shock_type in enumerate(layout.shock_types)
        if shock_type.series == j and kind in (None, shock_type.shock.kind)
    ]
    if not shock_types:
        raise InputError(
            f"The kind {kind!r} was not sampled. Choose from {layout.outlier_model.kinds}."
        )
    probability = fitted.trace.probability.mean(axis=0)[position]
    shock_type = max(shock_types, key=probability.__getitem__)
    if layout.episode_kind in shock_types:
        # Its probability is spread over its possible starts, so it is weighed as a whole.
        others = max((probability[k] for k in shock_types if k != layout.episode_kind), default=0.0)
        for stretch in stretches(fitted, _LEAST_SHOWN):
            holds = stretch.first <= position <= stretch.last
            if holds and stretch.probability >= min(others, 0.5):
                return _episode(fitted, stretch, ax)
    draws = event_sizes(fitted, size_draws(fitted), position * len(layout.shock_types) + shock_type)
    if draws.size < _FEWEST_SIZES or shock_type == layout.episode_kind:
        raise InputError(
            f"There is almost surely no such outlier at {time}, so it has no size. See outliers()."
        )
    kind = layout.shock_types[shock_type].shock.kind
    label = str(iso_time(index[position]))
    return diagnostics.event(draws, kind, label, probability[shock_type], ax)


def overlay(fits: dict[str, Fitted], ax: Any, name: str | None) -> Figure:
    signals = {}
    events = {}
    for label, fitted in fits.items():
        y = _series(fitted, name)
        parts = smoothing.components(fitted, 0.95)
        noise = fitted.layout.name_in("noise", fitted.problem.data.names.index(y.name))
        clean = _one(fitted, smoothing.clean(fitted, True, None), name)
        signals[label] = clean - parts.get(noise, 0.0)
        events[label] = _one(fitted, fitted.outliers(0.5), name)
    return timelines.overlay(y, signals, events, ax)
