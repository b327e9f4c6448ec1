"""Where one series repeats a value, and so may be stuck; see `kernels.episodes`."""

from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.prior import SHORTEST
from bmem.scaling import runs_of
from bmem.system.layout import Layout


class Repeats(NamedTuple):
    """For a stuck episode that begins at each time, in the kernels' units."""

    lengths: np.ndarray  # 0 where none can
    log_density: np.ndarray  # of all its values
    each: np.ndarray  # the log density of a value that is sure to be repeated: one over the record's resolution


def _recurs(values: np.ndarray, times: np.ndarray, periods: set[int]) -> bool:
    """Whether the value comes back a season away, as the zeros of a night do. It then belongs to the series."""
    middle = times[times.size // 2]
    others = [middle + side * period for period in periods for side in (-1, 1)]
    outside = [t for t in others if 0 <= t < values.size and not times[0] <= t <= times[-1]]
    return bool((values[outside] == values[middle]).any())


def repeats_of(layout: Layout) -> Repeats:
    """A stuck episode takes a whole run of equal values.

    It is as likely to hold the last good value, which then begins the run, as to bring one of its own, which is Cauchy
    about the series' centre. A latent value is not known to be repeated.
    """
    values = layout.recorded.values[:, 0].copy()
    seen = np.flatnonzero(~np.isnan(values))
    gaps = np.diff(np.unique(values[seen]))
    each = -np.log(gaps.min() if gaps.size else np.inf) - layout.log_slopes[:, 0]
    found = Repeats(np.zeros(values.size, np.int64), np.zeros(values.size), each)
    periods = {round(period) for period in layout.model.periods}
    spread = max(layout.scales.spread / layout.units.scale, 1.0)
    latent = np.zeros(values.size, bool)
    latent[layout.latent.cells] = True
    for times in runs_of(values):
        if not gaps.size or latent[times[0]] or _recurs(values, times, periods):
            continue
        stop = values.size if times[-1] == seen[-1] else times[-1] + 1
        distance = (layout.values[times[0], 0] - layout.scales.centre) / layout.units.scale
        own = -np.log(np.pi * spread * (1 + (distance / spread) ** 2))
        held = np.log(0.5) + (times.size - 1) * each[times[0]]
        for first, density in ((times[0], held + own), (times[1], held)):
            if stop - first >= SHORTEST:
                found.lengths[first] = stop - first
                found.log_density[first] = density
    return found
