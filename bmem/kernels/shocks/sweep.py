"""One collapsed Gibbs sweep over all shocks, in O(n m²).

It leaves p(w | y, parameters) invariant, with the states and the shocks' sizes integrated out. y is
(n, p), and w is (n, K). The times are cut into windows, the first of a random length. For each,
`conditionals` gives the joint likelihood of its shocks. Its latent values are then drawn,
`patterns` offers another explanation, and `birth_death` updates each shock. See
docs/methods/derivations.md.
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.kalman.forward import Gains
from bmem.kernels.kalman.likelihood import is_scalar
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.conditionals import Smoothed, begin_windows, extend
from bmem.kernels.shocks.patterns import update_patterns
from bmem.kernels.shocks.scalar_sweep import scalar_sweep
from bmem.kernels.shocks.window import Window, update_shocks, update_value
from bmem.kernels.system import System

# The share of sweeps that have pattern moves, which matter most among several kinds of shock.
_PATTERN_SHARE_ONE_KIND = 0.04
_PATTERN_SHARE = 0.8
# The cost of those moves grows with a window's cells, so a window of over two times has no more
# times and cells than these.
_WIDEST = 8
_MOST_CELLS = 21


@by_reference
class Shocks(NamedTuple):
    """A chain's shocks, each array (n, K), and the intervals that its latent values lie in."""

    w: np.ndarray  # variance over `slab`; zero on the spike
    allowed: np.ndarray
    precision: np.ndarray  # the cavity that each shock saw in the last sweep
    score: np.ndarray
    bounds: np.ndarray  # (n or 0, 2) for one series; NaN where the value is exact or missing


@inner
def _run_forward(
    system: System,
    y: np.ndarray,
    gains: Gains,
    old: Smoothed,
    flat: Shocks,
    width: int,
    window: Window,
    work: np.ndarray,
    spare: np.ndarray,
) -> None:
    n, kinds = old.q.shape
    start = 0
    stop = 1 + int(width * np.random.random())
    while start < n:
        stop = min(stop, n)
        for t in range(start, stop):
            extend(system, t, (t - start) * kinds, gains, old, window, work, spare)
        low = start * kinds
        high = stop * kinds
        w = flat.w[low:high]
        allowed = flat.allowed[low:high]
        for t in range(start, min(stop, len(flat.bounds))):
            lower = flat.bounds[t, 0]
            upper = flat.bounds[t, 1]
            for k in range(kinds):
                if system.additive[k] and not np.isnan(lower):
                    cell = (t - start) * kinds + k
                    y[t, 0] = update_value(window, w.size, cell, y[t, 0], lower, upper)
        if width > 1:
            update_patterns(window, system.family, w, allowed, system.additive)
        precisions = flat.precision[low:high]
        scores = flat.score[low:high]
        update_shocks(window, system.family, w, allowed, precisions, scores)
        start = stop
        stop += width


@kernel
def sweep(system: System, y: np.ndarray, shocks: Shocks, width: int) -> float:
    """Update every shock of a completed system, in windows of `width` times. Returns 0.

    A width of 1 updates single shocks only, and is the quickest. Latent values in y are drawn anew,
    in place.
    """
    m = system.a0.size
    flat = Shocks(
        shocks.w.reshape(-1),
        shocks.allowed.reshape(-1),
        shocks.precision.reshape(-1),
        shocks.score.reshape(-1),
        shocks.bounds,
    )
    if width == 1 and is_scalar(system) and not shocks.bounds.size:
        scalar_sweep(system, y, flat.w, flat.allowed, flat.precision, flat.score)
        return 0.0
    gains, old, window = begin_windows(system, y, shocks.w, width)
    _run_forward(system, y, gains, old, flat, width, window, np.empty((m, m)), np.empty(m))
    return 0.0


@step
def window_width(kinds: int) -> int:
    """A random width for a sweep."""
    share = _PATTERN_SHARE_ONE_KIND if kinds == 1 else _PATTERN_SHARE
    if np.random.random() > share:
        return 1
    widest = max(2, min(_WIDEST, _MOST_CELLS // kinds))
    return 2 + int(np.random.random() * (widest - 1))


def new_shocks(
    allowed: np.ndarray, w: np.ndarray | None = None, bounds: np.ndarray | None = None
) -> Shocks:
    w = np.zeros(allowed.shape) if w is None else np.array(w, order="C")
    if bounds is None:
        bounds = np.zeros((0, 2))
    return Shocks(w, allowed, np.zeros(allowed.shape), np.zeros(allowed.shape), bounds)
