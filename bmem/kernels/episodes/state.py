"""A chain's episodes. Their effects are kept off its y, and their roughness in a column of w."""

from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.prior import COLUMNS, FIRST, LENGTH, STUCK, course, read, stop_of
from bmem.kernels.jit import inner
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.sweep import Shocks

# What a chain does in turn. While it WATCHES it has no new episodes, and learns which shocks would
# stand in for them. While it SEARCHES, an episode may swallow others, which is not reversible. It
# learns until its proposals are FIXED.
WATCHES, SEARCHES, LEARNS, FIXED = range(4)
# The places in `Episodes.tally`.
COUNT, STAGE, ROUNDS = range(3)


@by_reference
class Episodes(NamedTuple):
    """For one series of n times, with K kinds of shock. Without episodes, n is zero."""

    kind: int  # their column of w
    rows: np.ndarray  # (room, columns), of which the first `tally[COUNT]` are in use
    tally: np.ndarray
    effect: np.ndarray  # (n,) what has been taken off y
    inside: np.ndarray  # (n,)
    values: np.ndarray  # (n,) the series before anything was taken off
    allowed: np.ndarray  # (n, K) where shocks may happen unless the series is stuck
    # A stuck episode from time t must have `repeats[t]` steps, or may have more if the data end
    # there. With 0, none can begin. `repeat_density[t]` is the log density of its values.
    repeats: np.ndarray
    repeat_density: np.ndarray
    # Sums over the rounds of tuning, for the proposals.
    free: np.ndarray  # (n,) the rounds in which no episode held the time or ended there
    chances: np.ndarray  # (n, K) each shock's probability in those
    sizes: np.ndarray  # (n, K) that times its size, in slab scales
    edges: np.ndarray  # (n,) the rounds in which an episode began or ended there


def new_episodes(
    kind: int,
    allowed: np.ndarray,
    values: np.ndarray,
    repeats: np.ndarray,
    repeat_density: np.ndarray,
) -> Episodes:
    n, kinds = allowed.shape
    return Episodes(
        kind=kind,
        rows=np.zeros((n // 2 + 2, len(COLUMNS))),
        tally=np.zeros(3, np.int64),
        effect=np.zeros(n),
        inside=np.zeros(n, bool),
        values=np.array(values),
        allowed=allowed,
        repeats=repeats,
        repeat_density=repeat_density,
        free=np.zeros(n),
        chances=np.zeros((n, kinds)),
        sizes=np.zeros((n, kinds)),
        edges=np.zeros(n),
    )


def no_episodes() -> Episodes:
    return new_episodes(-1, np.zeros((0, 0), bool), np.zeros(0), np.zeros(0, np.int64), np.zeros(0))


def begin_with(episodes: Episodes, rows: np.ndarray, y: np.ndarray, shocks: Shocks) -> None:
    """Give a chain these episodes, and take their effects off y and its latent values' bounds."""
    effect, rough = course(rows, len(y))
    stuck = np.isnan(effect)
    shocks.w[:, episodes.kind] = rough
    y[:, 0] -= effect
    episodes.effect[:] = np.nan_to_num(effect)
    shocks.bounds[:] -= effect[: len(shocks.bounds), None]
    shocks.allowed[stuck] = False
    shocks.w[stuck] = 0.0
    episodes.rows[: len(rows)] = rows
    episodes.tally[COUNT] = len(rows)
    episodes.inside[:] = False
    for first, length in rows[:, [FIRST, LENGTH]].astype(int):
        episodes.inside[first : first + length] = True


@inner
def trials(episodes: Episodes) -> int:
    """At how many times an episode began or could have."""
    total = episodes.tally[COUNT]
    for t in range(episodes.values.size):
        if not (episodes.inside[t] or np.isnan(episodes.values[t])):
            total += 1
    return total


@inner
def size_moments(episodes: Episodes) -> tuple[int, float]:
    """How many have a size, and the sum of size² / w: all that the slab's scale needs."""
    count = 0
    squares = 0.0
    for i in range(episodes.tally[COUNT]):
        episode = read(episodes.rows[i])
        if episode.form != STUCK:
            count += 1
            squares += episode.size**2 / episode.w
    return count, squares


@inner
def mark_inside(episodes: Episodes, y: np.ndarray, allowed: np.ndarray) -> None:
    """Bring `inside` and `allowed` up to date with the rows.

    A stuck value is a gap, in which no shock could be dated.
    """
    for t in range(episodes.inside.size):
        episodes.inside[t] = False
        for k in range(allowed.shape[1]):
            allowed[t, k] = episodes.allowed[t, k] and not np.isnan(y[t, 0])
    for i in range(episodes.tally[COUNT]):
        episode = read(episodes.rows[i])
        for t in range(episode.first, min(stop_of(episode), episodes.inside.size)):
            episodes.inside[t] = True


@inner
def drop(episodes: Episodes, i: int) -> None:
    """Remove row i. The last row takes its place."""
    episodes.tally[COUNT] -= 1
    assign(episodes.rows[i], episodes.rows[episodes.tally[COUNT]])
