"""Seasons of a series without dates, and series that follow a pattern exactly."""

import numpy as np
import pandas as pd

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.structural import Level, Noise, Seasonal, Trend
from bmem.scaling import moves_among

_LONGEST_PERIOD = 60
# A pattern is exact if at most this share of the points break it. Each of them spoils two differences.
_MOST_BREAKS = 0.1


def guess_periods(values: np.ndarray) -> list[float]:
    """The lag at which the ranks of the steps are most alike, if that is a peak and beyond chance."""
    steps = np.nan_to_num(pd.Series(np.diff(values)).rank(pct=True).to_numpy() - 0.5)
    lags = np.arange(2, min(_LONGEST_PERIOD, len(steps) // 3) + 1)
    if not lags.size or not steps.any():
        return []
    n = len(steps)
    alike = np.array([steps[k:] @ steps[: n - k] / (steps @ steps) * n / (n - k) for k in range(2 * lags[-1] + 1)])
    # A smooth series is alike at all short lags. A season must rise above the dip before it.
    dip = np.maximum(np.minimum.accumulate(alike)[lags - 1], 0.0)
    strength = np.minimum(alike[lags], (alike[lags] + alike[2 * lags]) / 2) - dip
    if strength.max() < 3 / np.sqrt(n):
        return []
    best = lags[strength.argmax()]
    return [int(lags[(best % lags == 0) & (strength > 0.7 * strength.max())][0])]


def exact_pattern(values: np.ndarray) -> Component | None:
    """The model of a constant, a line, or a rota with or without a slope, if the series is one but for a few points."""
    lags = range(1, max(min(_LONGEST_PERIOD * 3, int(np.sum(~np.isnan(values))) // 3), 1) + 1)
    for lag in lags:
        steps = (values[lag:] - values[:-lag])[~np.isnan(values[lag:] + values[:-lag])]
        if steps.size < min(len(values) / 3, 8):
            continue
        moves = moves_among(steps, values)
        # Several moves by a unit or two are rare counts, and no breaks of a pattern.
        counted = np.sum((moves == 1) | (moves == 2)) > 4
        if moves.size > max(2 * _MOST_BREAKS * steps.size, 2 * (steps.size >= 6)) or counted:
            continue
        sloped = np.median(steps) != 0
        if lag == 1 and not sloped:
            return flat_model(values)
        line = Trend(sigma_level=0, drift=True) if sloped else Level(sigma=0)
        return line + Noise() if lag == 1 else line + Seasonal(lag, sigma=0) + Noise()
    return None


def flat_model(values: np.ndarray) -> Component:
    """For a series that mostly stands still: a constant if it keeps returning to one value, else a random walk."""
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return ARIMA(0, 0 if counts.max() > 0.4 * counts.sum() else 1, 0)
