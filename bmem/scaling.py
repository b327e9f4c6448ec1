"""Robust statistics of a series: the units for its default priors and for the kernels."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_MAD_TO_SD = 1.482602218505602
# The 15% and 85% quantiles of a normal distribution lie this many sds apart.
_MIDDLE_70_IN_SDS = 2.07
# Fewer steps than this have no steady median.
_FEWEST = 12
# With half the steps tied, a robust fit would shrink the noise to nothing. It does so sooner where
# the ties are exact, and don't come from rounding.
_TIED = 0.45
_EXACTLY_TIED = 0.35
# Moves that come at more than this share of the steps are too common to be outliers.
_USUAL = 0.25
# Further out than this many sds, a point tells nothing more and costs the filter its precision.
_FARTHEST = 1e5
# Differences up to this share of the values' size, taken at this quantile, are floating-point
# error.
_FLOAT_ERROR = 4e-15
_SIZE_QUANTILE = 0.75
# Values are rounded if the moves under so many grains (the smallest move) outnumber this share of
# the steps, this share of the moves, and this count.
_ONE_GRAIN = 1.5
_GRAIN_SHARE_OF_STEPS = 0.12
_GRAIN_SHARE_OF_MOVES = 0.3
_FEW_GRAINS = 4
# Up to so many moves are never taken for the noise, however short the series.
_FEW_MOVES = 8
# The noise of a flat line is its smallest event divided by this.
_FLAT_NOISE_DIVISOR = 1000
# An extreme point's distance is measured from the median of so many points around it.
_LOCAL_WIDTH = 25


class Scales(NamedTuple):
    centre: float  # the median
    spread: float  # of the values
    step: float  # of what is left after the differencing that leaves least; 0 if nothing is left
    drift: float  # of the first differences about zero
    floor: float  # sd of the rounding noise where most steps are tied; otherwise 0


def robust_sd(values: np.ndarray) -> float:
    """The median absolute deviation, as an sd for normal data."""
    return float(_MAD_TO_SD * np.median(np.abs(values - np.median(values))))


def _differences(values: np.ndarray, periods: Iterable[float]) -> Iterator[np.ndarray]:
    present = values[~np.isnan(values)]
    yield np.diff(present)
    if present.size >= _FEWEST:
        yield np.diff(present, 2)
    for lag in {round(period) for period in periods}:
        seasonal = values[lag:] - values[:-lag]
        seasonal = seasonal[~np.isnan(seasonal)]
        if seasonal.size >= _FEWEST:
            yield seasonal
            yield np.diff(seasonal)


def moves_among(steps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far steps between these values lie from the usual one, where that is beyond rounding.

    The usual step is the median or zero, whichever more of them equal.
    """
    tolerance = _FLOAT_ERROR * float(np.nanquantile(np.abs(values), _SIZE_QUANTILE, method="lower"))
    deviations = np.abs(steps - np.quantile(steps, 0.5, method="nearest"))
    return min((sizes[sizes > tolerance] for sizes in (deviations, np.abs(steps))), key=len)


def _step_and_floor(steps: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    moves = moves_among(steps, values)
    if not moves.size:
        return 0.0, 0.0
    grain = float(moves.min())
    few = max(_GRAIN_SHARE_OF_STEPS * steps.size, _GRAIN_SHARE_OF_MOVES * moves.size, _FEW_GRAINS)
    rounded = np.sum(moves < _ONE_GRAIN * grain) > few
    tied = _TIED if rounded else _EXACTLY_TIED
    if moves.size > (1 - tied) * steps.size:
        return robust_sd(steps), 0.0
    if rounded:
        floor = grain / np.sqrt(12)  # frequent moves of the smallest size are rounding
    elif min(moves.size, moves_among(values, values).size) > max(_USUAL * steps.size, _FEW_MOVES):
        floor = float(np.median(moves))  # frequent varied ones are the noise itself
    else:
        floor = grain / _FLAT_NOISE_DIVISOR  # rare ones are events on a flat line
    return 2 * floor, floor


def measure(values: np.ndarray, periods: Iterable[float] = ()) -> Scales:
    """The scales of one series with these seasonal periods."""
    return _measured(np.asarray(values, float).tobytes(), frozenset(periods))


# A search lays out dozens of models for one series.
@lru_cache(maxsize=8)
def _measured(content: bytes, periods: frozenset[float]) -> Scales:
    values = np.frombuffer(content)
    present = values[~np.isnan(values)]
    centre = float(np.median(present))
    if present.size < 2:
        return Scales(centre, 0.0, 0.0, 0.0, 0.0)
    candidates = list(_differences(values, periods))
    if present.size < _FEWEST:
        # The values' own spread stands in for that of the steps.
        step, floor = _step_and_floor(present, present)
    else:
        # Ties show best in the differences that leave the fewest moves, whose floor then holds.
        most_tied = min(candidates, key=lambda steps: moves_among(steps, present).size / steps.size)
        step, floor = _step_and_floor(most_tied, present)
        if step and not floor:
            step = min(map(robust_sd, candidates))
    low, high = np.quantile(present, [0.15, 0.85], method="nearest")
    spread = max(robust_sd(present), float(high - low) / _MIDDLE_70_IN_SDS, step)
    drift = max(float(np.median(np.abs(candidates[0]))), step)
    return Scales(centre, spread, step, drift, floor)


def measure_all(values: np.ndarray, periods: Iterable[float] = ()) -> Scales:
    """One set of scales for the columns of `values`, which share their states and so their unit."""
    each = [measure(column, periods) for column in values.T]
    typical = Scales._make(np.median(each, axis=0).tolist())
    return typical._replace(floor=float(np.min([scales.floor for scales in each])))


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """The median of the observed values around each observed one; NaN in gaps."""
    present = ~np.isnan(values)
    medians = np.full(values.shape, np.nan)
    longest_odd = (present.sum() - 1) | 1
    width = min(width, longest_odd)
    medians[present] = ndimage.median_filter(values[present], width, mode="mirror")
    return medians


def pull_in_extremes(values: np.ndarray, step: float) -> np.ndarray:
    """Move absurdly distant points, such as 1e12 among ones, in to where they are merely far."""
    if not np.nanmax(values) - np.nanmin(values) > _FARTHEST * step:
        return values
    pulled = values.copy()
    for column in pulled.T:
        local = running_median(column, _LOCAL_WIDTH)
        reach = _FARTHEST * max(step, robust_sd((column - local)[~np.isnan(column)]))
        np.clip(column, local - reach, local + reach, out=column)
    return pulled
