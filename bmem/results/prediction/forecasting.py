"""Forecasts from the end of the data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmem.components.parameter import whole_number
from bmem.components.regression import later_regressors
from bmem.data import Observations
from bmem.errors import InputError
from bmem.io.timeindex.index import future_index
from bmem.kernels.episodes.prior import FIRST, FORM, LENGTH, STUCK, course, draw_episodes
from bmem.kernels.shocks.slabs import draw_shock_variances
from bmem.kernels.system import System
from bmem.results.fitted import Draw, Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.system.layout import Layout

# A forecast mixes the terms of up to so many draws; a long one of fewer, to bound the memory.
_TERMS = 1000
_FEWEST_TERMS = 40
_MOST_CELLS = 100_000_000
# Where new outliers are allowed for, each draw gets so many futures.
_FUTURES_PER_DRAW = 4


class Future(NamedTuple):
    index: pd.Index
    layout: Layout  # of the data followed by the future, as a gap


def future_of(fitted: Fitted, steps: int, X: Any, copies: int = _FEWEST_TERMS) -> Future:
    problem = fitted.problem
    data = problem.data
    if whole_number("steps", steps, 1) * len(data.names) * copies > _MOST_CELLS:
        raise InputError(
            f"A forecast of {steps:,} steps won't fit in memory. Ask for fewer steps or paths."
        )
    index = future_index(data.index, steps)
    model = problem.model.extend(index, later_regressors(problem.model, X, index))
    gap = np.full((steps, len(data.names)), np.nan)
    longer = problem.continued(data.appended(gap, index), model)
    return Future(index, longer.layout)


def _origins(fitted: Fitted, future: Future, count: int) -> Iterator[tuple[Draw, System]]:
    """Each draw, and its system with the state filtered to the end of the data."""
    n = len(fitted.layout.y)
    run_filter = fitted.problem.method.kernels()[0]
    for draw in fitted.draws(count, future.layout):
        system = draw.system(future.layout)
        run_filter(system, draw.y[:n], draw.w[:n])
        yield draw, system


class _Ahead(NamedTuple):
    """What a draw's events do after the data."""

    w: np.ndarray  # (steps, K)
    effect: np.ndarray  # (steps, 1) of the episodes; NaN while the series stays stuck


def _ahead(
    fitted: Fitted, draw: Draw, system: System, outliers: bool, rng: np.random.Generator
) -> _Ahead:
    layout = fitted.layout
    n = len(layout.y)
    steps = len(draw.y) - n
    w = np.zeros((steps, system.rate.size))
    # Under Wang et al.'s tuning, small errors are part of every ordinary point.
    if outliers or layout.outlier_model.large:
        w = draw_shock_variances(system.family, system.rate, steps, rng)
    k = layout.episode_kind
    if k is None:
        return _Ahead(w, np.zeros((steps, 1)))
    episodes = draw.episodes
    if outliers:
        free = int((episodes[:, FIRST] + episodes[:, LENGTH]).max(initial=n))
        seed = rng.integers(2**32)
        new = draw_episodes(system.rate[k], system.family, system.slab[k], free, n + steps, seed)
        # Nobody knows at which value the series would stick.
        episodes = np.vstack([episodes, new[new[:, FORM] != STUCK]])
    effect, rough = course(episodes, n + steps)
    w[:, k] = rough[n:]
    return _Ahead(w, effect[n:, None])


def _with_episodes(fitted: Fitted, ahead: _Ahead, values: np.ndarray) -> np.ndarray:
    stuck = np.isnan(ahead.effect)
    if not stuck.any():
        return values + ahead.effect
    layout = fitted.layout
    return np.where(stuck, layout.y[layout.data.observed][-1], values + ahead.effect)


def forecast_mixture(fitted: Fitted, future: Future, outliers: bool) -> Mixture:
    """In the kernels' units."""
    rng = fitted.rng()
    n = len(fitted.layout.y)
    steps = len(future.index)
    terms = max(_FEWEST_TERMS, min(_TERMS, _MOST_CELLS // (10 * steps)))
    count = min(fitted.budget(terms, 0), len(fitted.trace.shocks.draws))
    all_means = []
    all_variances = []
    change = fitted.forecast_change(count)
    # Evenly spread, so that few draws give the tails their due.
    chances = fitted.rng().permutation(np.arange(count) + 0.5) / count
    for i, (draw, system) in enumerate(_origins(fitted, future, count)):
        futures = _FUTURES_PER_DRAW if outliers and system.rate.size else 1
        for _ in range(futures):
            ahead = _ahead(fitted, draw, system, outliers, rng)
            means, variances = fitted.problem.method.forecast_terms(
                system, n, ahead.w, rng, 4 * terms // count, outliers
            )
            if change:
                means = means + change(i, steps, chances[i])
            all_means.append(_with_episodes(fitted, ahead, means))
            all_variances.append(np.where(np.isnan(ahead.effect), 0.0, variances))
    return Mixture(np.concatenate(all_means), np.concatenate(all_variances))


def forecast(fitted: Fitted, steps: int, X: Any, prob: float, outliers: bool) -> pd.DataFrame:
    future = future_of(fitted, steps, X)
    mixture = forecast_mixture(fitted, future, outliers)
    median, lower, upper = map(future.layout.units.restore, mixture.median_and_band(prob))
    columns = {"forecast": median, "lower": lower, "upper": upper}
    return fitted.problem.data.table(columns, future.index)


def forecast_paths(
    fitted: Fitted, steps: int, X: Any, paths: int, outliers: bool, seed: Any
) -> pd.DataFrame:
    future = future_of(fitted, steps, X, whole_number("paths", paths, 1))
    rng = fitted.rng(seed)
    data = fitted.problem.data
    count = min(paths, fitted.budget(_TERMS, 0), len(fitted.trace.shocks.draws))
    drawn = np.empty((steps, paths, len(data.names)))
    change = fitted.forecast_change(count)
    for i, (draw, system) in enumerate(_origins(fitted, future, count)):
        for path in range(i, paths, count):
            ahead = _ahead(fitted, draw, system, outliers, rng)
            values = fitted.problem.method.forecast_path(
                system, len(data.index), ahead.w, rng, outliers
            )
            drawn[:, path] = _with_episodes(fitted, ahead, values)
            if change:
                drawn[:, path] += change(i, steps, rng.random())
    return path_table(data, future.layout.units.restore(drawn), future.index)


def path_table(data: Observations, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """(steps, paths, series) values, with a column for each path and series."""
    steps, paths, _ = values.shape
    columns = pd.MultiIndex.from_product([range(paths), data.names], names=["path", "series"])
    if not data.multivariate:
        columns = columns.droplevel(1)
    return pd.DataFrame(values.reshape(steps, -1), index=index, columns=columns)


def floored(table: pd.DataFrame, fitted: Fitted, wanted: bool) -> pd.DataFrame:
    """With nothing below zero, if that is wanted and the series has never been negative."""
    return table.clip(lower=0.0) if wanted and not (fitted.problem.data.values < 0).any() else table
