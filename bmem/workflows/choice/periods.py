"""The periods that a series' seasons might have."""

import numpy as np
import pandas as pd

from bmem.data import Observations
from bmem.io.timeindex.calendars import WEEKDAYS
from bmem.io.timeindex.index import season_candidates

# It bounds the cost of the search, and is no belief.
_LONGEST_GUESS = 60
# A guessed period must have come round so many times.
_FEWEST_CYCLES = 3
# Autocorrelations within so many standard errors, of 1 / sqrt(n) each, are put down to chance.
_CHANCE_IN_SDS = 2
# In a noisy series, about as many values change over one lag as over another. So a lag over which
# this many times fewer do is that of an exact pattern.
_TIMES_FEWER = 4


def _guess(values: np.ndarray) -> list[float]:
    """The shortest lag at which the ranks of the steps are as alike as at any, but for chance."""
    steps = np.nan_to_num(pd.Series(np.diff(values)).rank(pct=True).to_numpy() - 0.5)
    n = len(steps)
    lags = np.arange(2, min(_LONGEST_GUESS, n // _FEWEST_CYCLES) + 1)
    if not lags.size or not steps.any():
        return []
    products = [steps[lag:] @ steps[: n - lag] / (n - lag) for lag in range(2 * lags[-1] + 1)]
    alike = np.array(products) / np.mean(steps**2)
    # A smooth series is alike at all short lags. A season must rise above the dip before it.
    dip = np.maximum(np.minimum.accumulate(alike)[lags - 1], 0.0)
    strength = np.minimum(alike[lags], (alike[lags] + alike[2 * lags]) / 2) - dip
    chance = _CHANCE_IN_SDS / np.sqrt(n)
    if strength.max() < chance:
        return []
    divisors = lags[strength.argmax()] % lags == 0
    return [int(lags[divisors & (strength > strength.max() - chance)][0])]


def is_undated(data: Observations) -> bool:
    return not season_candidates(data.index) and data.index.dtype.kind != "M"


def _changing_share(values: np.ndarray, lag: int) -> float:
    """Of the observed pairs that lie `lag` apart; 1 if there are none."""
    changes = values[lag:] - values[:-lag]
    changes = changes[~np.isnan(changes)]
    return float(np.mean(changes != 0)) if changes.size else 1.0


def possible_periods(data: Observations) -> list[float]:
    """Those of the calendar that have come round twice.

    The likeliest lag takes their place if there are no dates, or if the series repeats itself
    exactly at that lag alone, as a rota may.
    """
    values = data.values[:, 0]
    guessed = _guess(values)
    if is_undated(data):
        return guessed
    count = data.observed.sum()
    periods = [period for period in season_candidates(data.index) if count >= 2 * period]
    least_share = min(_changing_share(values, round(lag)) for lag in [1, *periods])
    if guessed and _TIMES_FEWER * _changing_share(values, round(guessed[0])) < least_share:
        return guessed
    return periods


def possible_weekends(data: Observations, periods: list[float]) -> list[str | None]:
    """None, and among the hours of a week, the two days in a row that differ most from the rest."""
    has_week = len(periods) > 1 and periods[1] / periods[0] in (5, 6, 7)
    if not has_week or not hasattr(data.index, "hour"):
        return []
    ranks = pd.Series(data.values[:, 0]).rank()
    shapes = ranks.groupby([data.index.day_of_week, data.index.hour]).median().dropna().unstack()
    gaps = (shapes - shapes.mean()).fillna(0.0)
    first = int(np.square(gaps + np.roll(gaps, -1, axis=0)).sum(axis=1).argmax())
    return [None, " ".join(WEEKDAYS[np.roll(gaps.index, -first)[:2]])]
