"""Forecasts from the end of the data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmem.components.parameter import whole_number
from bmem.components.regression import later_regressors
from bmem.errors import InputError
from bmem.io.timeindex.index import future_index
from bmem.kernels.shocks.slabs import draw_shock_variances
from bmem.kernels.system import System
from bmem.results.fitted import Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.running import running_shocks
from bmem.system.layout import Layout

_TERMS = 1000
_MOST_CELLS = 100_000_000


class Future(NamedTuple):
    index: pd.Index
    layout: Layout  # of the data followed by the future, as a gap


def future_of(fitted: Fitted, steps: int, X: Any, copies: int = 40) -> Future:
    problem, data = fitted.problem, fitted.problem.data
    if whole_number("steps", steps, 1) * len(data.names) * copies > _MOST_CELLS:
        raise InputError(f"A forecast of {steps:,} steps won't fit in memory. Ask for fewer steps or paths.")
    index = future_index(data.index, steps)
    model = problem.model.extend(index, later_regressors(problem.model, X, index))
    return Future(
        index, problem.continued(data.appended(np.full((steps, len(data.names)), np.nan), index), model).layout
    )


def _origins(fitted: Fitted, future: Future, count: int) -> Iterator[System]:
    """For each draw, the system with the state filtered to the end of the data."""
    n = len(fitted.layout.y)
    for draw in fitted.draws(count, future.layout):
        system = draw.system(future.layout)
        fitted.problem.method.kernels()[0](system, draw.y[:n], draw.w[:n])
        yield system


def _future_shocks(fitted: Fitted, system: System, steps: int, outliers: bool, rng: np.random.Generator) -> np.ndarray:
    # Under Wang et al.'s tuning, small errors are part of every ordinary point.
    if outliers or fitted.layout.outlier_model.large:
        return draw_shock_variances(system.family, system.rate, steps, rng)
    return np.zeros((steps, system.rate.size))


def forecast_mixture(fitted: Fitted, future: Future, outliers: bool) -> Mixture:
    """In the kernels' units."""
    rng, n, steps = fitted.rng(), len(fitted.layout.y), len(future.index)
    terms = max(40, min(_TERMS, _MOST_CELLS // (10 * steps)))
    count = min(fitted.budget(terms, 0), len(fitted.trace.shocks.draws))
    parts, running = [], running_shocks(fitted, count)
    # Evenly spread, so that few draws give the tails their due.
    chances = fitted.rng().permutation(np.arange(count) + 0.5) / count
    for i, system in enumerate(_origins(fitted, future, count)):
        for _ in range(4 if outliers and system.rate.size else 1):
            w = _future_shocks(fitted, system, steps, outliers, rng)
            means, variances = fitted.problem.method.forecast_terms(system, n, w, rng, 4 * terms // count, outliers)
            parts.append((means + running.change(i, steps, chances[i]) if running else means, variances))
    return Mixture(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def forecast(fitted: Fitted, steps: int, X: Any, prob: float, outliers: bool) -> pd.DataFrame:
    future = future_of(fitted, steps, X)
    mixture = forecast_mixture(fitted, future, outliers)
    parts = map(future.layout.units.restore, (mixture.quantile(0.5), *mixture.band(prob)))
    return fitted.problem.data.table(dict(zip(("forecast", "lower", "upper"), parts, strict=True)), future.index)


def forecast_paths(fitted: Fitted, steps: int, X: Any, paths: int, outliers: bool, seed: Any) -> pd.DataFrame:
    future, rng, data = (
        future_of(fitted, steps, X, whole_number("paths", paths, 1)),
        fitted.rng(seed),
        fitted.problem.data,
    )
    count = min(paths, fitted.budget(_TERMS, 0), len(fitted.trace.shocks.draws))
    drawn, running = np.empty((steps, paths, len(data.names))), running_shocks(fitted, count)
    for i, system in enumerate(_origins(fitted, future, count)):
        for path in range(i, paths, count):
            w = _future_shocks(fitted, system, steps, outliers, rng)
            drawn[:, path] = fitted.problem.method.forecast_path(system, len(data.index), w, rng, outliers)
            if running:
                drawn[:, path] += running.change(i, steps, rng.random())
    columns = pd.MultiIndex.from_product([range(paths), data.names], names=["path", "series"])
    values = future.layout.units.restore(drawn).reshape(steps, -1)
    return pd.DataFrame(values, index=future.index, columns=columns if data.multivariate else columns.droplevel(1))


def floored(table: pd.DataFrame, fitted: Fitted, wanted: bool) -> pd.DataFrame:
    """With nothing below zero, if that is wanted and the series has never been negative."""
    return table.clip(lower=0.0) if wanted and not (fitted.problem.data.values < 0).any() else table
