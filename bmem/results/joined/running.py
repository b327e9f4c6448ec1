"""Shocks that are still running at the end of the data.

A shift is taken to be as likely to end as to last, and a run of additive outliers is sure to end. The logarithm of the
length of whatever ends is uniform, up to a tenth of the series. So the older a shift is, the more surely it stays.
"""

from typing import NamedTuple

import numpy as np

from bmem.io.timeindex.index import iso_time
from bmem.results.fitted import Fitted
from bmem.results.joined.episode import Episode

# A shock is worth a notice if it adds this many typical steps to the last value, in this share of the draws ...
_FELT, _LIKELY = 1.0, 0.5
# ... and, if it is a shift, if it ends with a chance that reaches into a 95% interval.
_TAIL = 0.025
_NOTICE_DRAWS = 200


class Effect(NamedTuple):
    """What some shocks add to the last value, in the kernels' units, and the age of the largest; each (draws, p)."""

    size: np.ndarray
    age: np.ndarray


class RunningShocks(NamedTuple):
    shift: Effect  # of the recent shifts that no episode has undone
    run: Effect  # of an episode of additive outliers that reaches the end
    spike: Effect  # of a lone additive outlier at the last time
    transient: Effect
    longest: int

    def _chance_of_ending(self, age: np.ndarray, steps: np.ndarray | int, ever: float) -> np.ndarray:
        """Within so many more steps, for a shock that had the chance `ever` to end when it began."""
        longest = np.maximum(self.longest, 2 * age) if ever == 1 else self.longest
        now, then = (1 - ever * np.minimum(np.log(t) / np.log(longest + 1), 1) for t in (age, age + steps))
        return 1 - then / now

    def change(self, draw: int, steps: int, chance: float) -> np.ndarray:
        """(steps, p): what to add to a draw's forecast, at this quantile of the time at which its shocks end."""
        ahead = np.arange(1, steps + 1)[:, None]
        ended = chance < self._chance_of_ending(self.shift.age[draw], ahead, 0.5)
        goes_on = chance >= self._chance_of_ending(self.run.age[draw], ahead, 1.0)
        return self.run.size[draw] * goes_on - self.shift.size[draw] * ended

    def notices(self, steps: int) -> list[tuple[Effect, np.ndarray, str]]:
        """Each sort of shock, the draws in which it matters within so many steps, and what forecasts make of it."""
        may_end = self._chance_of_ending(self.shift.age, steps, 0.5) >= _TAIL
        doubtful = (np.abs(self.shift.size + self.transient.size) >= _FELT).mean(axis=0) >= _TAIL
        return [
            (effect, matters & (np.abs(effect.size) >= _FELT), text)
            for effect, matters, text in (
                (self.shift, may_end, "It may last or end, so the forecast's interval is wider."),
                (self.run, True, "It may go on for a while, so the forecast's interval is wider."),
                (self.spike, doubtful, "It may be a spike or may last, so the forecast's interval is wider."),
                (self.transient, True, "The forecast lets it fade, and its interval allows for doubt about that."),
            )
        ]


def running_shocks(fitted: Fitted, episodes: tuple[Episode, ...], count: int) -> RunningShocks | None:
    """For the draws of `fitted.draws(count)`; None unless the method is open-ended."""
    layout, shocks = fitted.layout, fitted.trace.shocks
    if not layout.outlier_model.open_ended:
        return None
    (n, p), positions = layout.y.shape, np.array(shocks.spread(count))
    kinds, hit = map(np.array, zip(*((t.shock.kind, t.series) for t in layout.shock_types), strict=True))
    chosen = np.concatenate([np.arange(*shocks.bounds[i : i + 2]) for i in positions])
    draw = np.repeat(np.arange(positions.size), np.diff(shocks.bounds)[positions])
    times, k = np.divmod(shocks.cells[chosen], kinds.size)
    longest, series = max(n // 10, 5), hit[k]

    def effect(kind: str, shares: np.ndarray, ages: np.ndarray) -> Effect:
        parts = shocks.sizes[chosen] * shares * (kinds[k] == kind)
        found, order = Effect(np.zeros((positions.size, p)), np.ones((positions.size, p), int)), np.abs(parts).argsort()
        np.add.at(found.size, (draw, series), parts)
        found.age[draw[order], series[order]] = ages[order]  # the largest is written last
        return found

    recent, began = np.tile(np.arange(n)[:, None] >= n - longest, p), np.full((n, p), n)
    for episode in episodes:
        recent[slice(*episode.span), episode.series] &= episode.kind != "shift"
        if episode.kind == "additive" and episode.last == n - 1:
            began[-1, episode.series] = episode.first
    return RunningShocks(
        effect("shift", recent[times, series], n - times),
        effect("additive", began[times, series] < n, np.maximum(n - began[times, series], 1)),
        effect("additive", (times == n - 1) & (began[times, series] == n), n - times),
        effect("transient", fitted.decays()[shocks.draws[positions]][draw] ** (n - 1 - times), n - times),
        longest,
    )


def running_notice(fitted: Fitted, episodes: tuple[Episode, ...], steps: int) -> str | None:
    """A warning if a shock is likely to be still running, and to matter within so many steps."""
    if (running := running_shocks(fitted, episodes, _NOTICE_DRAWS)) is None:
        return None
    notices = running.notices(steps)
    shares = np.any([felt for _, felt, _ in notices], axis=0).mean(axis=0)
    if shares[j := shares.argmax()] < _LIKELY:
        return None
    effect, felt, text = max(notices, key=lambda notice: notice[1][:, j].sum())
    time = iso_time(fitted.layout.data.index[-np.bincount(effect.age[felt[:, j], j]).argmax()])
    return (
        f"The shock at {time} is still running at the end of the data. {text} If you know its course, describe it "
        "with an Event."
    )
