"""Shocks that are rival explanations of one event."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bmem.results.fitted import Fitted
from bmem.system.layout import Layout

# Shocks less likely than this are never rivals.
_NEGLIGIBLE = 0.004
# An event grows from a shock whose own probability is at least the threshold divided by this.
_MOST_SPREAD = 25
# Rivals lie within this many steps of their row's time. A change of slope starts gently, so its
# date is far less sure.
REACH = 3
_SLOPE_REACH = 24
# A rival would share at least so many draws with the event by chance, and shares so many times
# fewer.
_FEWEST_EXPECTED = 4
_TIMES_RARER = 3
# It stands alone in this share of the draws with the event or without, whichever are fewer, and in
# so many more.
_ALONE_SHARE = 0.02
_ALONE_EXTRA = 2


class Rivals(NamedTuple):
    """Cells are time * K + k, for the k-th of K shock types; the first is the likeliest."""

    cells: list[int]
    probability: float


def size_draws(fitted: Fitted) -> sparse.csc_array:
    """(kept draws, cells) sizes in the kernels' units, zero where there is no outlier."""
    shocks = fitted.trace.shocks
    shape = (len(shocks.draws), fitted.layout.allowed.size)
    sizes = sparse.csr_array((shocks.sizes, shocks.cells, shocks.bounds), shape=shape).tocsc()
    sizes.eliminate_zeros()
    return sizes


def column(sizes: sparse.csc_array, cell: int | np.integer) -> tuple[np.ndarray, np.ndarray]:
    """The draws in which a cell is an outlier, and its sizes in them."""
    span = slice(sizes.indptr[cell], sizes.indptr[cell + 1])
    return sizes.indices[span], sizes.data[span]


def group_rivals(fitted: Fitted, sizes: sparse.csc_array, threshold: float) -> list[Rivals]:
    """Group shocks that are rival explanations: near in time, and seldom in the same draw."""
    layout = fitted.layout
    marginal = fitted.trace.probability.mean(axis=0).ravel()
    # Distance is counted in observed times, so that rivals may lie on both sides of a gap.
    clock = np.cumsum(layout.data.observed.any(axis=1))
    untaken = layout.allowed.ravel() & (marginal >= min(_NEGLIGIBLE, threshold))
    seeds = np.flatnonzero(untaken & (marginal >= threshold / _MOST_SPREAD))
    events = []
    for seed in seeds[np.argsort(-marginal[seeds], kind="stable")]:
        if not untaken[seed]:
            continue
        untaken[seed] = False
        cells = [int(seed)]
        count = np.zeros(sizes.shape[0])
        count[column(sizes, seed)[0]] = 1
        near = _within_reach(layout, clock, int(seed))
        near = near[marginal[near] >= _NEGLIGIBLE]
        # Its own kind comes first. Where two shocks move together, each row then keeps one kind,
        # and no shock is listed once for each of its dates.
        other_kind = (near - seed) % len(layout.shock_types) != 0
        near = near[np.lexsort((-marginal[near], other_kind))]
        while True:
            rival = _next_rival(near[untaken[near]], count, sizes)
            if rival is None:
                break
            untaken[rival] = False
            cells.append(rival)
            count[column(sizes, rival)[0]] += 1
        # The marginals can't be added, since rivals do occur together at times.
        probability = max(marginal[seed], np.mean(count > 0) if len(cells) > 1 else 0.0)
        if probability >= threshold:
            events.append(Rivals(cells, float(probability)))
    return sorted(events, key=lambda event: event.cells[0])


def _within_reach(layout: Layout, clock: np.ndarray, cell: int) -> np.ndarray:
    """The cells of the same series that are near enough to be its rivals."""
    time, own = divmod(cell, len(layout.shock_types))
    lead = layout.shock_types[own]
    found = []
    for k, other in enumerate(layout.shock_types):
        if other.series != lead.series:
            continue
        reach = _SLOPE_REACH if k == own and lead.shock.kind == "slope" else REACH
        times = np.arange(*np.searchsorted(clock, [clock[time] - reach, clock[time] + reach + 1]))
        if k == own and lead.shock.kind == "seasonal" and layout.shock_period:
            # The same season may have changed a period earlier or later.
            times = np.union1d(times, time + layout.shock_period * np.array([-1, 1]))
        found.append(times[(times >= 0) & (times < clock.size)] * len(layout.shock_types) + k)
    return np.sort(np.concatenate(found))


def _next_rival(near: np.ndarray, count: np.ndarray, sizes: sparse.csc_array) -> int | None:
    """The first of these cells that stands in for an event, which `count` marks in each draw."""
    present = int(np.count_nonzero(count))
    absent = len(count) - present
    for cell in near:
        draws = column(sizes, cell)[0]
        together = np.count_nonzero(count[draws])
        alone = len(draws) - together
        # A rival is several times likelier where the event is otherwise unexplained, and not just
        # by chance.
        expected = alone * present / max(absent, 1)
        avoids_it = expected >= _FEWEST_EXPECTED and together < expected / _TIMES_RARER
        if avoids_it and alone >= _ALONE_SHARE * min(present, absent) + _ALONE_EXTRA:
            return int(cell)
    return None
