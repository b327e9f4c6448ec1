"""`backtest`: judging results by their forecasts from earlier times."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bmem.aliases import Time
from bmem.components.parameter import fraction, whole_number
from bmem.errors import InputError
from bmem.methods.problem import Problem
from bmem.progress import Progress
from bmem.results.combination import Combination, lead_of
from bmem.results.fitted import Fitted
from bmem.results.prediction.forecasting import floored
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.pooling import member, pooled_forecast
from bmem.results.result import Result, record_of
from bmem.workflows.comparison import named
from bmem.workflows.forecasting.weights import mixture_weights
from bmem.workflows.validation import first_origin, observed_times, refit

type _Judged = Result | Combination


def _intervals(results: dict[str, Result]) -> np.ndarray:
    """(2, n, p), in the data's units: all that a record stands for in any of these results.

    NaN where they all take the record as exact.
    """
    layouts = [record_of(result).fitted.layout for result in results.values()]
    values = layouts[0].recorded.values
    lows, highs = np.stack([layout.transform.stands_for(values) for layout in layouts], axis=1)
    limits = np.array([lows.min(axis=0), highs.max(axis=0)])
    inexact = np.zeros(values.shape, bool)
    for layout in layouts:
        inexact[layout.latent.cells] = True
    return np.where(inexact, limits, np.nan)


def _log_scores(
    early: Fitted, whole: Problem, mixture: Mixture, span: slice, intervals: np.ndarray
) -> np.ndarray:
    """The log probability of each record's interval, or its log density if it has none."""
    layout = early.problem.continued(whole.data, whole.model).layout
    standardised = layout.units.standardise(layout.data.values[span])
    log_density = mixture.log_density(standardised) + layout.log_slopes[span]
    low, high = layout.units.standardise(layout.transform.covering(*intervals[:, span]))
    return np.where(np.isnan(low), log_density, mixture.log_mass(low, high))


def _forecast_errors(
    judged: _Judged, origin: int, steps: int, prob: float, intervals: np.ndarray
) -> np.ndarray:
    """(measures, steps, series): the error, the log density and whether the interval covers."""
    if isinstance(judged, Combination):
        mixed = judged
    else:
        mixed = Combination({"": judged}, pd.Series([1.0]))
    fits = []
    members = []
    scores = []
    span = slice(origin, origin + steps)
    for result in mixed.results.values():
        early = refit(result, origin, draws=200)
        forecast = member(early, 1.0, steps, None, outliers=True)
        whole = record_of(result).fitted.problem
        fits.append(early)
        members.append(forecast)
        scores.append(_log_scores(early, whole, forecast.mixture, span, intervals))
    # Weights that came from the data must not have seen what they are scored on.
    weights = mixture_weights(fits) if mixed.learned else mixed.weights.to_numpy()
    members = [each._replace(weight=weight) for each, weight in zip(members, weights, strict=True)]
    lead = record_of(lead_of(mixed))
    middle, lower, upper = (
        floored(pd.DataFrame(part), fits[0], lead.floored).to_numpy()
        for part in pooled_forecast(members, prob)
    )
    actual = lead.fitted.problem.data.values[span]
    log_score = special.logsumexp(scores, axis=0, b=weights[:, None, None])
    measures = [actual - middle, log_score, (lower <= actual) & (actual <= upper)]
    return np.where(np.isnan(actual), np.nan, np.array(measures))


def _with_members(results: Any) -> tuple[dict[str, _Judged], dict[str, Result]]:
    """What is to be judged, by name, and all the results in that, checked to be of one series."""
    listed = [results] if isinstance(results, Combination) else results
    given = list(listed.values()) if isinstance(listed, Mapping) else listed
    if not isinstance(given, Sequence) or not any(isinstance(each, Combination) for each in given):
        return dict(named(results)), named(results)
    if isinstance(listed, Mapping):
        found = dict(listed)
    else:
        found = {f"{type(each).__name__} {i + 1}": each for i, each in enumerate(given)}
    members = {}
    for name, each in found.items():
        parts = each.results if isinstance(each, Combination) else {"": each}
        for own_name, result in parts.items():
            members[f"{name} {own_name}".strip()] = result
    return found, named(members)


def _score_table(measures: list[np.ndarray]) -> pd.DataFrame:
    """A row for each horizon, from the `_forecast_errors` of every origin."""
    stacked = np.concatenate(measures, axis=2).swapaxes(1, 2)
    error, log_score, covered = map(pd.DataFrame, stacked)
    columns = {
        "mse": (error**2).mean(),
        "mae": error.abs().mean(),
        "log_score": log_score.mean(),
        "coverage": covered.mean(),
        "n": error.count(),
    }
    return pd.DataFrame(columns).set_axis(pd.RangeIndex(1, error.shape[1] + 1, name="horizon"))


def backtest(
    results: Result
    | Combination
    | Mapping[str, Result | Combination]
    | Sequence[Result | Combination],
    steps: int = 1,
    *,
    origins: int = 30,
    start: Time | None = None,
    prob: float = 0.95,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Refit each result at several earlier times, and score its forecasts against what happened.

    Forecasts allow for future outliers, since the data that they are scored on hold them. If any
    result reads a count or a value on a bound as an interval, all are scored by the probability
    that they gave to that interval.

    Args:
        results: One result or combination, or several for one series, by name. All members are
            refitted.
        steps: How far ahead to forecast.
        origins: At most this many refits, evenly spaced from `start` to the end.
        start: The first time to forecast. By default the middle of the series.
        prob: The probability of the intervals whose `coverage` is measured.
        progressbar: Show progress on standard error if it takes long.

    Returns:
        One row for each result and horizon, with `mse`, `mae`, the mean `log_score`, `coverage` and
        the count `n`.

    Examples:
        >>> bmem.backtest({"local level": estimate}, steps=2, origins=5)["n"].tolist()
        [5, 5]
    """
    found, members = _with_members(results)
    fraction("prob", prob)
    first = first_origin(members, start)
    last = observed_times(members)[-1] + 1 - whole_number("steps", steps, 1)
    if last < first:
        raise InputError(
            f"Fewer than {steps} times follow the first origin. "
            "Use fewer steps or an earlier start."
        )
    count = min(whole_number("origins", origins, 1), last - first + 1)
    lengths = np.unique(np.linspace(first, last, count).round().astype(int))
    intervals = _intervals(members)
    tables = {}
    with Progress("Backtesting", len(found) * len(lengths), progressbar) as progress:
        for name, result in found.items():
            rows = []
            for length in lengths:
                rows.append(_forecast_errors(result, int(length), steps, prob, intervals))
                progress.add()
            tables[name] = _score_table(rows)
    return pd.concat(tables, names=["result"])
