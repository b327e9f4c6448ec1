"""A stretch of time during which a series was out of order."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bmem.system.layout import Layout

# An episode may last the series' length divided by this, and in a short series so many steps.
_LENGTH_DIVISOR = 5
_ALWAYS_ALLOWED = 5


def longest_episode(length: int) -> int:
    """A shift that lasts more steps is a change of level, even if it is undone later."""
    return max(length // _LENGTH_DIVISOR, _ALWAYS_ALLOWED)


class Episode(NamedTuple):
    """Times are positions. Cells are time * K + k, for the k-th of K shock types."""

    series: int
    first: int
    last: int
    # "additive" for a run, "shift" if it ends at once, "transient" if it fades after `last`
    kind: str
    onset: float  # the size of its first shock, in the kernels' units
    cells: tuple[int, ...]  # the shocks that begin, continue and end it, with their rivals
    span: tuple[int, int]  # the range of times that holds those, and the time after `last`
    probability: float


def bridged(
    layout: Layout, episodes: Iterable[Episode], y: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A draw's y and w with each episode as a gap, and without the shocks that cancel across it."""
    y = y.copy()
    w = w.copy()
    for episode in episodes:
        y[episode.first : episode.last + 1, episode.series] = np.nan
        cancelling = ("shift",) if episode.kind == "transient" else ("shift", "transient")
        columns = [
            k
            for k, shock_type in enumerate(layout.shock_types)
            if shock_type.series == episode.series and shock_type.shock.kind in cancelling
        ]
        span = slice(*episode.span)
        # One alone has nothing to cancel it: in this draw, the series didn't come back.
        if np.count_nonzero(w[span, columns]) > 1:
            w[span, columns] = 0.0
    return y, w
