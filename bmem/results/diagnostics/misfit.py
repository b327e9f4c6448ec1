"""Outliers that are too many, or too bunched, to be outliers: they show what the model lacks."""

import numpy as np
from scipy import special

from bmem.components.volatility import Volatility, noise_factor_of
from bmem.io.timeindex.index import iso_time, season_candidates
from bmem.methods.problem import Problem
from bmem.results.diagnostics.restarts import restart_notice
from bmem.scaling import measure_all, running_median

_SIGNIFICANT = 1e-3
# Events are many when they number more than this, and this share of the points besides.
_MANY = 10
_MANY_SHARE = 0.05
_FEWEST = 5
# Outliers that return after more steps than this are holidays sooner than a season.
_LONGEST_SEASON = 200


def _bunch(
    keys: np.ndarray, chosen: np.ndarray, at_top: bool = False
) -> tuple[float, float, float, int]:
    """The range of `keys` in which the chosen points are most crowded: a p-value, its ends, and
    their number in it.
    """
    order = np.sort(keys)
    own = np.sort(keys[chosen])
    first, last = np.triu_indices(own.size, _FEWEST - 2)
    if at_top:
        first = first[last == own.size - 1]
        last = last[last == own.size - 1]
    stop = order.size if at_top else np.searchsorted(order, own[last], "right")
    share = (stop - np.searchsorted(order, own[first])) / order.size
    # A range is defined by events at its ends, which therefore count for nothing.
    chances = special.bdtrc(last - first - 2 + at_top, own.size - 2 + at_top, share)
    best = int(chances.argmin())
    return (
        chances[best] * first.size**0.5,
        own[first[best]],
        own[last[best]],
        int(last[best] - first[best] + 1),
    )


def _bunching(problem: Problem, times: np.ndarray) -> tuple[str, str] | None:
    """Where the events crowd, if beyond chance, and what would describe that."""
    data = problem.data
    model = problem.model
    volatility = next((part for part in model.parts if isinstance(part, Volatility)), None)
    seen = np.flatnonzero(data.observed.any(axis=1))
    if times.size < _FEWEST:
        return None
    chosen = np.isin(seen, times[:: 1 + times.size // 500])
    of = f"of {times.size} events"
    found = []
    if (
        np.nanmin(data.values) >= 0
        and not data.multivariate
        and not problem.layout.transform.logarithmic
    ):
        level = running_median(data.values[:, 0], 5)[seen]
        chance, low, _, count = _bunch(level, chosen, at_top=True)
        scale = (
            "Log(model)" if np.nanmin(data.values) > 0 else "Counts(model) or BoxCox(model, 0.5)"
        )
        # The top of a growing series is also a stretch of time, and a transform is the simpler
        # cure.
        found.append(
            (
                chance / 1e3,
                chance,
                f"{count} {of} come where the series is above {low:.4g}",
                f"If its noise grows with its level, use {scale}.",
            )
        )
    for period in {
        round(p) for p in [*model.periods, *season_candidates(data.index)] if 3 * p <= seen.size
    }:
        chance, _, _, count = min(
            _bunch((seen + turn) % period, chosen) for turn in (0, period // 2)
        )
        cures = [f"Seasonal({period})"] * (period not in map(round, model.periods)) + [
            f"Volatility(period={period})"
        ] * (not volatility or volatility.period != period)
        cures = ["Calendar terms for what happens then"] if period > _LONGEST_SEASON else cures
        advice = f"Add {' or '.join(cures or ['a Regression on what happens then'])}."
        found.append(
            (
                chance,
                chance,
                f"{count} {of} fall in one part of the season of {period} steps",
                advice,
            )
        )
    chance, start, end, count = _bunch(seen, chosen)
    span = " and ".join(str(iso_time(data.index[int(t)])) for t in (start, end))
    advice = (
        "Model that stretch apart."
        if volatility
        else "If the noise is larger then, add Volatility()."
    )
    found.append((chance, chance, f"{count} {of} come between {span}", advice))
    significant = [row for row in found if row[1] < _SIGNIFICANT]
    return min(significant)[2:] if significant else None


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
    if bunch := _bunching(problem, times if many else times[np.diff(times, prepend=-3) > 2]):
        return (
            "The outliers are bunched, which suggests that the model lacks something: "
            f"{bunch[0]}. {bunch[1]}",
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
