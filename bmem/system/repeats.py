"""Where one series repeats a value, and so may be stuck; see `kernels.episodes`.

A Gaussian model knows nothing of ties. So a run can be stuck only if the series' other ties don't
account for it, and if its value is no floor, ceiling or part of a season.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.data import Observations
from bmem.kernels.episodes.prior import COLUMNS, SHORTEST, STUCK, Episode
from bmem.system.identification import is_identified
from bmem.system.layout import Layout

# Faults are rare. A value that comes back more often than once in so many steps is the series' own.
_STEPS_BETWEEN = 12
# A series comes close to a bound that it rests on: closer than the span of so many next values.
_NEIGHBOURS = 10
# How often a series' ordinary ties may make a run that passes for stuck.
_SELDOM = 0.1
# About the prior chance that a stuck episode of a given length begins at a given time.
_EVIDENT = 1e-5
# The log density of a run that no draw may doubt.
_CERTAIN = 1e6


class Run(NamedTuple):
    times: np.ndarray  # the observed ones: a run goes on across a gap
    evident: bool


class Repeats(NamedTuple):
    """For a stuck episode that begins at each time, in the kernels' units."""

    lengths: np.ndarray  # 0 where none can
    log_density: np.ndarray  # of all its values
    each: np.ndarray  # that of a value that is sure to be repeated: one over the resolution
    evident: np.ndarray  # the rows of the episodes that a chain starts with


def _recurs(values: np.ndarray, times: np.ndarray, periods: Iterable[float]) -> bool:
    """Whether the value comes back a season away, as the zeros of a night do."""
    middle = times[times.size // 2]
    others = [middle + side * round(period) for period in periods for side in (-1, 1)]
    outside = [t for t in others if 0 <= t < values.size and not times[0] <= t <= times[-1]]
    return bool((values[outside] == values[middle]).any())


def _stands_apart(inwards: np.ndarray) -> bool:
    """Whether the first of these sorted, distinct values is far from the others."""
    near = inwards[1 : _NEIGHBOURS + 1]
    return bool(near.size and abs(near[0] - inwards[0]) > np.ptp(near))


def odd_runs(values: np.ndarray, periods: Iterable[float]) -> list[Run]:
    """The runs of one value that chance would seldom give in a series like this."""
    seen = np.flatnonzero(~np.isnan(values))
    starts = np.flatnonzero(np.diff(values[seen], prepend=np.nan) != 0)
    repeats = np.diff(starts, append=seen.size) - 1
    distinct, which = np.unique(values[seen[starts]], return_inverse=True)
    visits = np.bincount(which)
    own_ties = np.bincount(which, repeats)
    rare = seen.size - visits - own_ties >= _STEPS_BETWEEN * visits
    # The chance of a tie is learned from the other values, or for a common one from its other runs.
    ties = np.where(rare[which], repeats.sum() - own_ties[which], own_ties[which] - repeats)
    breaks = np.where(rare[which], starts.size - visits[which], visits[which] - 1)
    log_chance = special.betaln(ties + 1 + repeats, breaks + 1)
    log_chance -= special.betaln(ties + 1, breaks + 1)
    bound = np.zeros(distinct.size, bool)
    bound[0] = not (rare[0] and _stands_apart(distinct))
    bound[-1] = not (rare[-1] and _stands_apart(distinct[::-1]))
    found = []
    for i in np.flatnonzero((log_chance < np.log(_SELDOM / starts.size)) & ~bound[which]):
        times = seen[starts[i] : starts[i] + repeats[i] + 1]
        if not _recurs(values, times, periods):
            found.append(Run(times, bool(log_chance[i] < np.log(_EVIDENT))))
    return found


def without_stuck_runs(data: Observations, periods: Iterable[float]) -> Observations:
    """One series with gaps where it is evidently stuck. Those values say nothing of its noise."""
    values = data.values.copy()
    for run in odd_runs(data.values[:, 0], periods):
        if run.evident:
            values[run.times] = np.nan
    return replace(data, values=values)


def repeats_of(layout: Layout) -> Repeats:
    """A stuck episode takes a whole run.

    It is as likely to hold the last good value, which then begins the run, as to bring one of its
    own, which is Cauchy about the series' centre. Counts and values on a bound have no density to
    set against that, so a run of them is stuck in every draw if that is evident, and else in none.
    """
    values = layout.recorded.values[:, 0]
    observed = layout.data.observed.copy()
    last = np.flatnonzero(observed)[-1]
    resolution = np.diff(np.unique(values[observed[:, 0]])).min(initial=np.inf)
    each = -np.log(resolution) - layout.log_slopes[:, 0]
    each[layout.latent.cells] = 0.0
    spread = max(layout.scales.spread / layout.units.scale, 1.0)
    lengths = np.zeros(values.size, np.int64)
    log_density = np.zeros(values.size)
    evident = []
    for run in odd_runs(values, layout.model.periods):
        first, second = run.times[:2]
        latent = first in layout.latent.cells
        if latent and not run.evident:
            continue
        observed[run.times] = False
        # An Event may have no other data.
        if not is_identified(layout.blocks, observed):
            observed[run.times] = True
            continue
        stop = values.size if run.times[-1] == last else run.times[-1] + 1
        distance = (layout.values[first, 0] - layout.scales.centre) / layout.units.scale
        own = -np.log(np.pi * spread * (1 + (distance / spread) ** 2))
        held = np.log(0.5) + (run.times.size - 1) * each[first]
        lengths[first] = stop - first
        log_density[first] = _CERTAIN if latent else held + own
        if not latent and (stop - second >= SHORTEST or stop == values.size):
            lengths[second] = stop - second
            log_density[second] = held
        if run.evident:
            evident.append(Episode(first, stop - first, STUCK, 0, 0.0, 1.0, 0.0))
    return Repeats(lengths, log_density, each, np.array(evident, float).reshape(-1, len(COLUMNS)))
