"""The episodes of stored draws, judged again once the data have grown."""

import numpy as np

from bmem.kernels.episodes.prior import FIRST, FORM, LENGTH, STUCK, course
from bmem.kernels.episodes.state import (
    COUNT,
    LEARNS,
    SEARCHES,
    STAGE,
    WATCHES,
    begin_with,
    new_episodes,
)
from bmem.kernels.episodes.update import update_episodes
from bmem.kernels.kalman.fixed_effects import no_effects
from bmem.kernels.selection import whiten_address
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System
from bmem.results.draws import ShockDraws
from bmem.system.layout import Layout
from bmem.system.repeats import repeats_of

# A time is settled if fewer draws than this have an episode across it.
_SETTLED = 0.01
# Each draw gets few rounds, so they try this many times more than a chain's.
_EFFORT = 3
# The first draw only watches the shocks for so many rounds, before it searches for episodes.
_WATCHING = 40


def settled_time(shocks: ShockDraws, latest: int) -> int:
    """The last time up to `latest` from which episodes can be judged apart from earlier ones."""
    firsts = shocks.episodes[:, FIRST].astype(int)
    stops = firsts + shocks.episodes[:, LENGTH].astype(int)
    begun = np.bincount((firsts + 1).clip(max=latest + 1), minlength=latest + 2)
    ended = np.bincount(stops.clip(max=latest + 1), minlength=latest + 2)
    across = np.cumsum(begun - ended)[:-1]
    return int(np.flatnonzero(across < _SETTLED * len(shocks.draws))[-1])


class Revision:
    """The episodes from time `first` on, draw by draw. The last `added` times are new."""

    def __init__(self, layout: Layout, kind: int, first: int, added: int) -> None:
        self._first = first
        self._unseen = len(layout.y) - added - first
        runs = repeats_of(layout)
        self.episodes = new_episodes(
            kind,
            layout.allowed[first:],
            layout.y[first:, 0],
            runs.lengths[first:],
            runs.log_density[first:],
        )
        self._evident = runs.evident[runs.evident[:, FIRST] >= first]
        self._evident[:, FIRST] -= first
        self._earlier = self.episodes.rows[:0]

    def _now(self) -> np.ndarray:
        return self.episodes.rows[: self.episodes.tally[COUNT]].copy()

    def _candidates(self, own: np.ndarray) -> np.ndarray:
        """What the last draw made of the new times, and then the draw's own episodes."""
        last = self._now()
        new = (last[:, FIRST] >= self._unseen) | np.isin(last[:, FIRST], own[:, FIRST])
        if self.episodes.tally[STAGE] == WATCHES:
            # The first draw shows which shocks would stand in for the others.
            return np.vstack([own[own[:, FORM] == STUCK], self._evident])
        return np.vstack([last[new & (last[:, FIRST] + last[:, LENGTH] >= self._unseen)], own])

    def begin(self, rows: np.ndarray, y: np.ndarray, w: np.ndarray, shocks: Shocks) -> None:
        """Start on a draw with these episodes. They enter y and w, which cover all times."""
        first = self._first
        self._earlier = rows[rows[:, FIRST] < first]
        room = first - self._earlier[:, FIRST]
        self._earlier[:, LENGTH] = np.minimum(self._earlier[:, LENGTH], room)
        effect, w[:first, self.episodes.kind] = course(self._earlier, first)
        y[:first, 0] -= effect
        own = rows[rows[:, FIRST] >= first]
        own[:, FIRST] -= first
        taken = np.zeros(len(y) - first, bool)
        kept = []
        for row in self._candidates(own):
            start = int(row[FIRST])
            if row[FORM] == STUCK:
                repeats = self.episodes.repeats[start]
                row[LENGTH] = repeats if start + repeats < taken.size else max(repeats, row[LENGTH])
            span = taken[start : start + int(row[LENGTH])]
            if span.size and not span.any():
                span[:] = True
                kept.append(row)
        begin_with(self.episodes, np.reshape(kept, (-1, rows.shape[1])), y[first:], shocks)

    def move(self, system: System, y: np.ndarray, shocks: Shocks, turn: int) -> None:
        """One round, for the system and y from `first` on."""
        if self.episodes.tally[STAGE] == WATCHES and turn >= _WATCHING:
            self.episodes.tally[STAGE] = SEARCHES
        update_episodes(
            whiten_address(), np.inf, system, y, shocks, self.episodes, no_effects(), _EFFORT
        )

    def finish(self, y: np.ndarray) -> np.ndarray:
        """All the draw's episodes. From `first` on, y gets their effects back."""
        self.episodes.tally[STAGE] = LEARNS
        late = y[self._first :, 0]
        late[:] = np.where(np.isnan(late), self.episodes.values, late + self.episodes.effect)
        rows = self._now()
        rows[:, FIRST] += self._first
        return np.vstack([self._earlier, rows])
