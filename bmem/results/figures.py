"""From results to the labelled arrays that `plots` draws."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bmem.errors import InputError
from bmem.io.index import iso_time
from bmem.plots import diagnostics, timelines
from bmem.results.events import event_sizes, size_draws
from bmem.results.fitted import Fitted

if TYPE_CHECKING:
    from bmem.results.result import Result


def _name(fitted: Fitted, name: str | None) -> str:
    names = fitted.problem.data.names
    if name is not None and name not in names:
        raise InputError(f"There is no series {name!r}. Choose from {list(names)}.")
    return name or names[0]


def _one(result: "Result", table: Any, name: str | None) -> Any:
    """The part of a table that concerns one series."""
    name = _name(result._fitted, name)
    if not result._fitted.problem.data.multivariate:
        return table
    if isinstance(table.columns, pd.MultiIndex):
        return table.xs(name, axis=1, level=1)
    return table[table["series"] == name] if {"series", "kind"} <= set(table.columns) else table[name]


def overview(result: "Result", ax: Any, threshold: float, name: str | None) -> Figure:
    tables = result.y, result.clean(keep_shifts=True, prob=0.95), result.outliers(threshold), result.outlier_probability
    y, clean, events, evidence = (_one(result, table, name) for table in tables)
    label = "probability"
    if evidence.isna().all(axis=None):
        flags, j = result._flags, result._fitted.problem.data.names.index(_name(result._fitted, name))
        label, values = ("|score|", np.abs(flags.score)) if flags.weight is None else ("1 − weight", 1 - flags.weight)
        evidence = pd.DataFrame({"additive": values[:, j]}, index=y.index)
    return timelines.overview(y, clean, events, evidence, label, ax)


def components(result: "Result", ax: Any, prob: float) -> Figure:
    return timelines.components(result.components(prob), ax)


def forecast(result: "Result", table: pd.DataFrame, prob: float, ax: Any, name: str | None) -> Figure:
    y, table, events = (_one(result, part, name) for part in (result.y, table, result.outliers()))
    return timelines.forecast(y, table, events, prob, ax)


def residuals(result: "Result", ax: Any, name: str | None) -> Figure:
    checks = result.residual_checks()
    checks = checks.loc[_name(result._fitted, name)] if checks.index.nlevels > 1 else checks
    return diagnostics.residuals(_one(result, result.residuals(), name), checks, ax)


def event(fitted: Fitted, time: Any, kind: str | None, ax: Any, name: str | None) -> Figure:
    layout, index = fitted.layout, fitted.problem.data.index
    try:
        (position,) = np.atleast_1d(np.arange(len(index))[index.get_loc(time)])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{time!r} is not one time of the series. Take a value from outliers()['time'].") from None
    j = layout.data.names.index(_name(fitted, name))
    slots = [k for k, slot in enumerate(layout.slots) if slot.series == j and kind in (None, slot.shock.kind)]
    if not slots:
        raise InputError(f"The kind {kind!r} was not sampled. Choose from {layout.treatment.kinds}.")
    probability = fitted.trace.probability.mean(axis=0)[position]
    slot = max(slots, key=probability.__getitem__)
    draws = event_sizes(fitted, size_draws(fitted), position * len(layout.slots) + slot)
    if draws.size < 10:
        raise InputError(f"There is almost surely no such outlier at {time}, so it has no size. See outliers().")
    return diagnostics.event(
        draws, layout.slots[slot].shock.kind, str(iso_time(index[position])), probability[slot], ax
    )


def plot_comparison(
    results: Mapping[str, "Result"] | Sequence["Result"], ax: Any = None, series: str | None = None
) -> Figure:
    """Several results' signals over the data, above the points that each flags.

    Args:
        results: Results for one series, by name.
        ax: Two axes for the two panels, or one for the first alone.
        series: Which series of a multivariate model. By default the first.
    """
    from bmem.results.comparison import named

    signals, events = {}, {}
    for label, result in named(results).items():
        y, parts = _one(result, result.y, series), result.components()
        noise = result._fitted.layout.name_in("noise", result._fitted.problem.data.names.index(y.name))
        signals[label] = _one(result, result.clean(keep_shifts=True), series) - parts.get(noise, 0.0)
        events[label] = _one(result, result.outliers(), series)
    return timelines.overlay(y, signals, events, ax)
