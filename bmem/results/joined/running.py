"""Shocks that are still running at the end of the data.

A shift is as likely to end as to last, and a run of additive outliers is sure to end. The logarithm
of the length of whatever ends is uniform, up to a tenth of the series.
"""

from typing import NamedTuple

import numpy as np

from bmem.results.fitted import Fitted
from bmem.results.joined.episode import Episode

# A shift is recent for the series' length divided by this, and in a short series for so many steps.
_LENGTH_DIVISOR = 10
_ALWAYS_RECENT = 5
# A new shift has this chance of ever being undone.
_SHIFT_ENDS = 0.5


class Effect(NamedTuple):
    """What some shocks add to the last value, and the age of the largest; each (draws, p)."""

    size: np.ndarray
    age: np.ndarray


class RunningShocks(NamedTuple):
    shift: Effect  # of the recent shifts that no episode has undone
    run: Effect  # of an episode of additive outliers that reaches the end
    longest: int

    def _chance_of_ending(self, age: np.ndarray, steps: np.ndarray, ever: float) -> np.ndarray:
        """Within so many more steps, for a shock that began with the chance `ever` to end."""
        longest = np.maximum(self.longest, 2 * age) if ever == 1 else self.longest
        span = np.log(1 + longest)
        now = 1 - ever * np.minimum(np.log(age) / span, 1)
        then = 1 - ever * np.minimum(np.log(age + steps) / span, 1)
        return 1 - then / now

    def change(self, draw: int, steps: int, chance: float) -> np.ndarray:
        """(steps, p) to add to a draw's forecast, at this quantile of its shocks' ends."""
        ahead = np.arange(1, steps + 1)[:, None]
        ended = chance < self._chance_of_ending(self.shift.age[draw], ahead, _SHIFT_ENDS)
        goes_on = chance >= self._chance_of_ending(self.run.age[draw], ahead, 1.0)
        return self.run.size[draw] * goes_on - self.shift.size[draw] * ended


def running_shocks(fitted: Fitted, episodes: tuple[Episode, ...], count: int) -> RunningShocks:
    """For the draws of `fitted.draws(count)`."""
    shocks = fitted.trace.shocks
    shock_types = fitted.layout.shock_types
    n, p = fitted.layout.y.shape
    positions = np.array(shocks.spread(count))
    chosen = np.concatenate([np.arange(*shocks.bounds[i : i + 2]) for i in positions])
    draw = np.repeat(np.arange(positions.size), np.diff(shocks.bounds)[positions])
    times, k = np.divmod(shocks.cells[chosen], len(shock_types))
    kinds = np.array([each.shock.kind for each in shock_types])[k]
    series = np.array([each.series for each in shock_types])[k]
    longest = max(n // _LENGTH_DIVISOR, _ALWAYS_RECENT)

    def effect(counted: np.ndarray, ages: np.ndarray) -> Effect:
        parts = shocks.sizes[chosen] * counted
        found = Effect(np.zeros((positions.size, p)), np.ones((positions.size, p), int))
        np.add.at(found.size, (draw, series), parts)
        order = np.abs(parts).argsort()
        found.age[draw[order], series[order]] = ages[order]  # the largest is written last
        return found

    recent = np.tile(np.arange(n)[:, None] >= n - longest, p)
    began = np.full((n, p), n)
    for episode in episodes:
        if episode.kind == "shift":
            recent[slice(*episode.span), episode.series] = False
        if episode.kind == "additive" and episode.last == n - 1:
            began[-1, episode.series] = episode.first
    ages = n - began[times, series]
    shift = effect((kinds == "shift") & recent[times, series], n - times)
    run = effect((kinds == "additive") & (ages > 0), np.maximum(ages, 1))
    return RunningShocks(shift, run, longest)
