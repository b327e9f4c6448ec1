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


def _log_scores(early: Fitted, whole: Problem, mixture: Mixture, span: slice) -> np.ndarray:
    layout = early.problem.continued(whole.data, whole.model).layout
    log_score = mixture.log_density(layout.units.standardise(layout.data.values[span])) + layout.log_slopes[span]
    if not layout.latent.bounds.size:
        return log_score
    low, high = layout.latent.bounds[span].T[..., None]
    sides = layout.transform.sides(whole.data.values[span])
    mass = mixture.log_mass(np.where(sides < 0, -np.inf, low), np.where(sides > 0, np.inf, high))
    return np.where(np.isnan(low), log_score, mass)


def _forecast_errors(judged: Result | Combination, origin: int, steps: int, prob: float) -> np.ndarray:
    """(measures, steps, series): the error, the log density and whether the interval covers."""
    mixed = judged if isinstance(judged, Combination) else Combination({"": judged}, pd.Series([1.0]))
    fits, members, scores, span = [], [], [], slice(origin, origin + steps)
    for result in mixed.results.values():
        fits.append(refit(result, origin, draws=200))
        members.append(member(fits[-1], 1.0, steps, None, outliers=True))
        scores.append(_log_scores(fits[-1], record_of(result).fitted.problem, members[-1].mixture, span))
    # Weights that came from the data must not have seen what they are scored on.
    weights = mixture_weights(fits) if mixed.learned else mixed.weights.to_numpy()
    members = [each._replace(weight=weight) for each, weight in zip(members, weights, strict=True)]
    lead = record_of(lead_of(mixed))
    middle, lower, upper = (
        floored(pd.DataFrame(part), fits[0], lead.floored).to_numpy() for part in pooled_forecast(members, prob)
    )
    actual, log_score = (
        lead.fitted.problem.data.values[span],
        special.logsumexp(scores, axis=0, b=weights[:, None, None]),
    )
    measures = [actual - middle, log_score, (lower <= actual) & (actual <= upper)]
    return np.where(np.isnan(actual), np.nan, np.array(measures))


def _with_members(results: Any) -> tuple[dict[str, Result | Combination], dict[str, Result]]:
    """What is to be judged, by name, and all the results in that, checked to be of one series."""
    listed = [results] if isinstance(results, Combination) else results
    given = list(listed.values()) if isinstance(listed, Mapping) else listed
    if not isinstance(given, Sequence) or not any(isinstance(each, Combination) for each in given):
        return dict(named(results)), named(results)
    names = (
        listed if isinstance(listed, Mapping) else [f"{type(each).__name__} {i + 1}" for i, each in enumerate(given)]
    )
    found = dict(zip(names, given, strict=True))
    parts = ((name, each.results if isinstance(each, Combination) else {"": each}) for name, each in found.items())
    return found, named({f"{name} {own}".strip(): result for name, part in parts for own, result in part.items()})


def backtest(
    results: Result | Combination | Mapping[str, Result | Combination] | Sequence[Result | Combination],
    steps: int = 1,
    *,
    origins: int = 30,
    start: Time | None = None,
    prob: float = 0.95,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Refit each result at several earlier times, and score its forecasts against what then happened.

    Forecasts allow for future outliers, since the data that they are scored on hold them.

    Args:
        results: One result or combination, or several for one series, by name. All members are refitted.
        steps: How far ahead to forecast.
        origins: At most this many refits, evenly spaced from `start` to the end.
        start: The first time to forecast. By default the middle of the series.
        prob: The probability of the intervals whose `coverage` is measured.
        progressbar: Show progress on standard error if it takes long.

    Returns:
        One row for each result and horizon, with `mse`, `mae`, the mean `log_score`, `coverage` and the count `n`.

    Examples:
        >>> bmem.backtest({"local level": estimate}, steps=2, origins=5)["n"].tolist()
        [5, 5]
    """
    found, members = _with_members(results)
    fraction("prob", prob)
    first = first_origin(members, start)
    last = observed_times(members)[-1] + 1 - whole_number("steps", steps, 1)
    if last < first:
        raise InputError(f"Fewer than {steps} times follow the first origin. Use fewer steps or an earlier start.")
    count = min(whole_number("origins", origins, 1), last - first + 1)
    lengths = np.unique(np.linspace(first, last, count).round().astype(int))
    tables = {}
    with Progress("Backtesting", len(found) * len(lengths), progressbar) as progress:
        for name, result in found.items():
            rows = []
            for length in lengths:
                rows.append(_forecast_errors(result, int(length), steps, prob))
                progress.add()
            error, log_score, covered = (pd.DataFrame(part) for part in np.concatenate(rows, axis=2).swapaxes(1, 2))
            columns = {"mse": (error**2).mean(), "mae": error.abs().mean(), "log_score": log_score.mean()}
            table = pd.DataFrame(columns | {"coverage": covered.mean(), "n": error.count()})
            tables[name] = table.set_axis(pd.RangeIndex(1, steps + 1, name="horizon"))
    return pd.concat(tables, names=["result"])
