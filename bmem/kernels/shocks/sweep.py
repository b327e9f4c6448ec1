"""One collapsed Gibbs sweep over all shocks, in O(n m²), with states and shock sizes integrated
out.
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
            for k in range(kinds):
                if system.additive[k] and not np.isnan(flat.bounds[t, 0]):
                    cell = (t - start) * kinds + k
                    y[t, 0] = update_value(
                        window, w.size, cell, y[t, 0], flat.bounds[t, 0], flat.bounds[t, 1]
                    )
        if width > 1:
            update_patterns(window, system.family, w, allowed, system.additive)
        update_shocks(
            window, system.family, w, allowed, flat.precision[low:high], flat.score[low:high]
        )
        start = stop
        stop = stop + width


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
    """A random width for a sweep.

    Pattern moves matter most among several kinds; their cost grows with the cells.
    """
    if np.random.random() > (0.04 if kinds == 1 else 0.8):
        return 1
    return 2 + int(np.random.random() * max(1, min(7, 21 // kinds - 1)))


def new_shocks(
    allowed: np.ndarray, w: np.ndarray | None = None, bounds: np.ndarray | None = None
) -> Shocks:
    w = np.zeros(allowed.shape) if w is None else np.array(w, order="C")
    return Shocks(
        w,
        allowed,
        np.zeros(allowed.shape),
        np.zeros(allowed.shape),
        np.zeros((0, 2)) if bounds is None else bounds,
    )
