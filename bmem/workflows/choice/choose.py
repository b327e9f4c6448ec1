"""Choosing a model by a search that outliers don't mislead."""

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.components.regression import Regression
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.inference.sampling import sample_problem
from bmem.io.timeindex.index import season_candidates
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.problem import define_problem
from bmem.scaling import measure, robust_sd, running_median
from bmem.workflows.choice.arima_search import Candidate, Search, Spec

# The search looks at the last stretch of a long series, but at three of its longest seasons at least.
_MOST_POINTS = 1200
_LONGEST_GUESSED_PERIOD = 60
# Logarithms are suggested when they improve the search's criterion, a log-likelihood, by this much.
_LOG_GAIN = 6.0


class Choice(NamedTuple):
    model: Component
    text: str  # without the regression, as `--model` takes it
    prefers_log: bool


def _guess_periods(values: np.ndarray) -> list[float]:
    """For a series without dates: the lag at which the ranks of its steps are most alike, if that is beyond chance."""
    steps = np.nan_to_num(pd.Series(np.diff(values)).rank(pct=True).to_numpy() - 0.5)
    lags = np.arange(2, min(_LONGEST_GUESSED_PERIOD, len(steps) // 3) + 1)
    if not lags.size or not steps.any():
        return []

    def alike(lag: int) -> float:
        return float(steps[lag:] @ steps[:-lag] / (steps @ steps) * len(steps) / (len(steps) - lag))

    strength = np.array([min(alike(lag), (alike(lag) + alike(2 * lag)) / 2) for lag in lags.tolist()])
    if strength.max() < 3 / np.sqrt(len(steps)):
        return []
    best = lags[strength.argmax()]
    return [
        int(next(lag for lag, s in zip(lags, strength, strict=True) if best % lag == 0 and s > 0.7 * strength.max()))
    ]


def _without_spikes(values: np.ndarray, periods: list[float], step: float) -> np.ndarray:
    """Gaps in place of points far from their neighbours, unless the same season is as far in other years."""
    rest = values - running_median(values, 5)
    far = np.abs(rest) > 3.5 * step
    for period in (round(period) for period in periods if len(values) >= 3 * period):
        usual = (
            pd.Series(rest)
            .groupby(np.arange(len(rest)) % period)
            .transform(lambda s: s.rolling(5, 1, center=True).median())
        )
        far &= np.abs(rest - usual.to_numpy()) > 3.5 * step
    return np.where(far, np.nan, values) if far.sum() < 0.35 * len(values) else values


def _cleaned(data: Observations, candidate: Candidate) -> np.ndarray:
    """The series less its outliers and shifts under one fitted model. Nothing is free, so nothing is compiled."""
    problem = define_problem(
        data, candidate.fixed, GrossErrors(rate={"additive": 0.03, "shift": 0.005, "transient": 0.005})
    )
    clean = sample_problem(problem, 40, 0, 1, 1, 0, False).clean().to_numpy()
    return np.where(data.observed[:, 0], clean, np.nan)


def _flat_choice(values: np.ndarray) -> Spec:
    """For a series that mostly stands still: a constant if it keeps returning to one value, else a random walk."""
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return Spec(d=0 if counts.max() > 0.4 * counts.sum() else 1, p=0, q=0)


def choose(data: Observations, X: Data | None = None, check_log: bool = False) -> Choice:
    if data.multivariate:
        raise InputError("A model can be chosen for one series only. Pass one column, or use bmem.sample_many.")
    regression = None if X is None else Regression(X).bind(data)
    periods = season_candidates(data.index) or (
        _guess_periods(data.values[:, 0]) if data.index.dtype.kind != "M" else []
    )
    last = len(data.index) - int(data.observed[::-1, 0].argmax())
    periods = [period for period in periods if data.observed.sum() >= 2 * period + 8]
    first = max(last - max([_MOST_POINTS, *(3 * round(period) for period in periods)]), 0) if X is None else 0
    recent = replace(data.head(last), values=data.values[first:last], index=data.index[first:last])
    values, scales = recent.values[:, 0], measure(recent.values[:, 0], periods)

    def search_on(values: np.ndarray) -> Search:
        return Search(replace(recent, values=values[:, None].copy()), periods, regression)

    steps = np.diff(values[~np.isnan(values)])
    if not scales.step or (scales.floor and np.mean(steps == 0) > 0.7) or steps.size < 7:
        spec, prefers_log = _flat_choice(values) if scales.floor else Spec(d=0, p=0, q=0), False
    else:
        despiked = _without_spikes(values, periods, min(scales.step, robust_sd(steps) or np.inf))
        search = search_on(despiked)
        best = search.best()
        prefers_log = check_log and np.nanmin(data.values) > 0 and np.nanmax(despiked) > 2 * np.nanmin(despiked)
        if prefers_log:
            logged = search_on(np.log(despiked)).best(best.spec).score - np.nansum(np.log(despiked[search.burn_in :]))
            prefers_log = bool(logged > best.score + _LOG_GAIN)
        for _ in range(2):
            previous, search = best.spec, search_on(_cleaned(recent, best))
            best = search.best(previous)
            if best.spec == previous:
                break
        spec = best.spec
    model = spec.model()
    return Choice(model if regression is None else model + regression, repr(model), prefers_log)


def choose_model(y: Data, X: Data | None = None) -> Component:
    """Choose the seasons, the differencing and the ARMA orders for a series, by BIC with its outliers taken out.

    Args:
        y: The series.
        X: Regressors, which the model then includes.

    Returns:
        A model whose parameters are all still to be estimated.
    """
    return choose(as_observations(y), X).model


def announce_model(data: Observations, X: Data | None = None) -> Component:
    """Choose a model, and say on standard error which."""
    choice = choose(data, X, check_log=True)
    print(f'Chose the model "{choice.text}".', file=sys.stderr)
    if choice.prefers_log:
        print("The logarithm of the series fits better: consider np.log(y), or --log.", file=sys.stderr)
    return choice.model
