"""Outliers that are too many, or too bunched, to be outliers: they show what the model lacks."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.components.base import Component
from bmem.components.volatility import Volatility, noise_factor_of
from bmem.io.timeindex.index import iso_time, season_candidates
from bmem.methods.problem import Problem
from bmem.results.diagnostics.restarts import restart_notice
from bmem.scaling import measure_all, running_median

# Every fit is tested in several ways, so a usual level would warn of many sound ones.
_SIGNIFICANT = 1e-3
# Events are many when they number more than this, and this share of the points besides.
_MANY = 10
_MANY_SHARE = 0.05
# Fewer events than this show no bunch. A long list is thinned to about `_MOST_COMPARED`.
_FEWEST = 5
_MOST_COMPARED = 500
# Outliers that return after more steps than this are holidays sooner than a season.
_LONGEST_SEASON = 200
# The top of a growing series is also a stretch of time, and a transform is the simpler cure. So a
# bunch at the top ranks as if its p-value were this many times smaller.
_TOP_PREFERENCE = 1e3
# The level at a point is the median of so many points around it.
_LEVEL_WIDTH = 5
# Events are compared by season only if it has come round so many times.
_FEWEST_CYCLES = 3


class _Bunch(NamedTuple):
    p_value: float
    low: float
    high: float
    events: int


class _Finding(NamedTuple):
    rank: float  # the least is reported
    p_value: float
    where: str
    advice: str


def _bunch(keys: np.ndarray, chosen: np.ndarray, at_top: bool = False) -> _Bunch:
    """The range of `keys` in which the chosen points are most crowded."""
    order = np.sort(keys)
    own = np.sort(keys[chosen])
    first, last = np.triu_indices(own.size, _FEWEST - 2)
    if at_top:
        first = first[last == own.size - 1]
        last = last[last == own.size - 1]
    stop = order.size if at_top else np.searchsorted(order, own[last], "right")
    share = (stop - np.searchsorted(order, own[first])) / order.size
    # A range is defined by events at its ends, which therefore count for nothing.
    ends = 1 if at_top else 2
    chances = special.bdtrc(last - first - ends, own.size - ends, share)
    best = int(chances.argmin())
    p_value = chances[best] * first.size**0.5
    return _Bunch(p_value, own[first[best]], own[last[best]], int(last[best] - first[best] + 1))


def _seasonal_advice(period: int, model: Component, volatility: Volatility | None) -> str:
    if period > _LONGEST_SEASON:
        return "Add Calendar terms for what happens then."
    cures = []
    if period not in map(round, model.periods):
        cures.append(f"Seasonal({period})")
    if not volatility or volatility.period != period:
        cures.append(f"Volatility(period={period})")
    if not cures:
        return "Add a Regression on what happens then."
    return f"Add {' or '.join(cures)}."


def _bunching(problem: Problem, times: np.ndarray) -> _Finding | None:
    """Where the events crowd, if beyond chance, and what would describe that."""
    if times.size < _FEWEST:
        return None
    data = problem.data
    model = problem.model
    volatility = next((part for part in model.parts if isinstance(part, Volatility)), None)
    seen = np.flatnonzero(data.observed.any(axis=1))
    chosen = np.isin(seen, times[:: 1 + times.size // _MOST_COMPARED])
    of_all = f"of {times.size} events"
    found = []

    least = np.nanmin(data.values)
    if least >= 0 and not data.multivariate and not problem.layout.transform.logarithmic:
        level = running_median(data.values[:, 0], _LEVEL_WIDTH)[seen]
        bunch = _bunch(level, chosen, at_top=True)
        where = f"{bunch.events} {of_all} come where the series is above {bunch.low:.4g}"
        scale = "Log(model)" if least > 0 else "Counts(model) or BoxCox(model, 0.5)"
        advice = f"If its noise grows with its level, use {scale}."
        found.append(_Finding(bunch.p_value / _TOP_PREFERENCE, bunch.p_value, where, advice))

    candidates = [*model.periods, *season_candidates(data.index)]
    for period in {round(p) for p in candidates if _FEWEST_CYCLES * p <= seen.size}:
        # Turned by half a period, a bunch across the season's end lies in one piece.
        bunch = min(_bunch((seen + turn) % period, chosen) for turn in (0, period // 2))
        where = f"{bunch.events} {of_all} fall in one part of the season of {period} steps"
        advice = _seasonal_advice(period, model, volatility)
        found.append(_Finding(bunch.p_value, bunch.p_value, where, advice))

    bunch = _bunch(seen, chosen)
    start = iso_time(data.index[int(bunch.low)])
    end = iso_time(data.index[int(bunch.high)])
    where = f"{bunch.events} {of_all} come between {start!s} and {end!s}"
    if volatility:
        advice = "Model that stretch apart."
    else:
        advice = "If the noise is larger then, add Volatility()."
    found.append(_Finding(bunch.p_value, bunch.p_value, where, advice))

    return min((each for each in found if each.p_value < _SIGNIFICANT), default=None)


def misfit(problem: Problem, times: np.ndarray) -> tuple[str, ...]:
    """Doubts about a model under which there are outliers at these positions."""
    layout = problem.layout
    count = int(problem.data.observed.any(axis=1).sum())
    notice = restart_notice(problem.data)
    if notice:
        return (notice,)
    if layout.scales.floor and not measure_all(layout.data.values, layout.model.periods).step:
        return (
            "No noise was seen: the series follows its pattern exactly. Forecasts continue it, "
            "with intervals that allow for no surprise.",
        )
    many = times.size > _MANY + _MANY_SHARE * count
    # Among few outliers, neighbours are one episode, which is no sign of a wrong model.
    separate = times if many else times[np.diff(times, prepend=-3) > 2]
    finding = _bunching(problem, separate)
    if finding:
        return (
            "The outliers are bunched, which suggests that the model lacks something: "
            f"{finding.where}. {finding.advice}",
        )
    if many:
        cure = "a season or a regressor"
        if not noise_factor_of(problem.model):
            cure = "a season, a regressor, Volatility() or HeavyTails()"
        return (
            f"{times.size} of {count} points are outliers. Unless errors are really that common, "
            f"the model lacks something, such as {cure}. If they are, forecast with "
            "future_outliers=True.",
        )
    return ()
