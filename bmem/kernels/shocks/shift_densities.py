"""A point's density given all others, where a shock to the state begins at that point or the next.

Without the point, the shock might have begun a step away, or not at all. With it, a chain never
goes there, so no mean over its draws can find those explanations. Here they are summed: no such
shock in the two times, any one, or any two, with their variances on a grid.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.shocks.conditionals import begin_windows, extend
from bmem.kernels.shocks.intervals import log_record_density, reach
from bmem.kernels.shocks.slabs import variance_grid
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.shocks.window import Window, downdate
from bmem.kernels.system import System

# Terms this far below a sum, in its logarithm, are left out.
_NEGLIGIBLE = 12.0


@inner
def _term(
    window: Window, a: int, i: int, j: int, v: float, other_v: float
) -> tuple[float, float, float]:
    """With variances v for shocks i and j: the other points' log-likelihood ratio, and point a's
    error and variance.
    """
    S = window.empty_S
    q = window.empty_q
    b = S[a, i] / S[a, a]
    other_b = S[a, j] / S[a, a]
    own = max(S[i, i] - b * S[a, i], 0.0)
    other = max(S[j, j] - other_b * S[a, j], 0.0)
    cross = S[i, j] - b * S[a, j]
    score = q[i] - b * q[a]
    other_score = q[j] - other_b * q[a]
    spread = 1.0 + v * own + other_v * other + v * other_v * max(own * other - cross * cross, 0.0)
    # The two sizes' covariance and means, given the other points.
    c = v * (1.0 + other_v * other) / spread
    other_c = other_v * (1.0 + v * own) / spread
    both = -v * other_v * cross / spread
    mean = c * score + both * other_score
    other_mean = both * score + other_c * other_score
    variance = 1.0 / S[a, a] + max(
        b * b * c + 2.0 * b * other_b * both + other_b * other_b * other_c, 0.0
    )
    gain = 0.5 * (mean * score + other_mean * other_score - math.log(spread))
    return gain, q[a] / S[a, a] - b * mean - other_b * other_mean, variance


@routine
def _summed_density(
    system: System,
    window: Window,
    a: int,
    w: np.ndarray,
    allowed: np.ndarray,
    around: tuple[float, float],
) -> float:
    """The log density of the point whose additive shock is cell `a` of a window with
    these shocks.
    """
    S = window.empty_S
    q = window.empty_q
    cells = np.empty(w.size, np.int64)
    count = 0
    for i in range(w.size):
        q[i] = window.q[i]
        for j in range(w.size):
            S[i, j] = window.S[i, j]
    for i in range(w.size):
        lasting = allowed[i] and not system.additive[i % system.slab.size]
        if (lasting or i == a) and w[i] > 0.0:
            downdate(S, q, window.row, w.size, i, -w[i] * window.slab[i])
        cells[count] = i
        count = count + lasting
    size = abs(q[a]) / (S[a, a] * math.sqrt(window.slab[a]))
    for i in cells[:count]:
        size = max(size, abs(q[i]) * math.sqrt(window.slab[i]) / (1e-2 + S[i, i] * window.slab[i]))
    nodes, masses = variance_grid(system.family, size)

    with_point = -np.inf
    without = -np.inf
    # Place -1 stands for no shock.
    for first in range(-1, count):
        for second in range(-1, max(first, 0)):
            i = cells[max(first, 0)]
            j = cells[max(second, 0)]
            for g in range(nodes.size if first >= 0 else 1):
                for h in range(nodes.size if second >= 0 else 1):
                    v = (first >= 0) * nodes[g] * window.slab[i]
                    other_v = (second >= 0) * nodes[h] * window.slab[j]
                    weight, error, variance = _term(window, a, i, j, v, other_v)
                    weight += (window.log_odds[i] + masses[g]) if first >= 0 else 0.0
                    weight += (window.log_odds[j] + masses[h]) if second >= 0 else 0.0
                    sd = math.sqrt(variance)
                    if weight > without - _NEGLIGIBLE:
                        without = np.logaddexp(without, weight)
                    # A density is below 1 / sd, and a probability below 1.
                    if (
                        weight - (math.log(sd) if np.isnan(around[0]) else 0.0)
                        > with_point - _NEGLIGIBLE
                    ):
                        density = log_record_density(
                            system.family, system.rate[a], window.slab[a], error, sd, around
                        )
                        with_point = np.logaddexp(with_point, weight + density)
    return with_point - without


@kernel
def shift_densities(system: System, y: np.ndarray, shocks: Shocks, times: np.ndarray) -> np.ndarray:
    """log p(y[t, j] | all other y, the shocks at other times), (n, p); NaN except where `times`,
    (n,), is true.
    """
    w = shocks.w
    allowed = shocks.allowed
    n, kinds = w.shape
    m = system.a0.size
    found = np.full(y.shape, np.nan)
    work = np.empty((m, m))
    spare = np.empty(m)
    # Windows can't overlap, so those that begin at even and at odd times take a pass each.
    for parity in range(2):
        gains, old, window = begin_windows(system, y, w, 2)
        for t in range(n):
            place = (t + parity) % 2 if t else 0
            extend(system, t, place * kinds, gains, old, window, work, spare)
            start = t - place
            if times[start] and start % 2 == parity and (place or t == n - 1):
                span = slice(start * kinds, (t + 1) * kinds)
                for k in range(kinds):
                    if system.additive[k] and allowed[start, k]:
                        around = reach(shocks.bounds, y, start)
                        found[start, system.series[k]] = _summed_density(
                            system,
                            window,
                            k,
                            w.reshape(-1)[span],
                            allowed.reshape(-1)[span],
                            around,
                        )
    return found
