"""A point's density given all others, where a shock to the state begins at that point or the next.

Without the point, the shock might have begun a step away, or not at all. With it, a chain never
goes there, so no mean over its draws can find those explanations. Here they are summed: no such
shock in the two times, any one, or any two, with their variances on a grid. With c running over
those explanations,

    p(y[t] | other y) = Σ p(c) p(other y | c) p(y[t] | other y, c) / Σ p(c) p(other y | c).

Each term comes from the S and q of a `window` on the two times, with those shocks taken out. If a
is the cell of the point's additive shock, leaving the point out takes S[a] S[a]' / S[a, a] from S.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.shocks.conditionals import begin_windows, extend
from bmem.kernels.shocks.intervals import log_record_density, reach
from bmem.kernels.shocks.slabs import typical_size, variance_grid
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.shocks.window import Window, copy_to_empty, downdate
from bmem.kernels.system import System

# Terms this far below a sum, in its logarithm, are left out.
_NEGLIGIBLE = 12.0


@inner
def _term(
    window: Window, a: int, i: int, j: int, v: float, other_v: float
) -> tuple[float, float, float]:
    """The terms of one explanation, in which shocks i and j have the variances v and `other_v`.

    Returns the other points' log-likelihood ratio, and point a's error and variance given them.
    """
    S = window.empty_S
    q = window.empty_q
    # The two shocks' S and q without the point.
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
    from_sizes = b * b * c + 2.0 * b * other_b * both + other_b * other_b * other_c
    variance = 1.0 / S[a, a] + max(from_sizes, 0.0)
    error = q[a] / S[a, a] - b * mean - other_b * other_mean
    gain = 0.5 * (mean * score + other_mean * other_score - math.log(spread))
    return gain, error, variance


@routine
def _summed_density(
    system: System,
    window: Window,
    a: int,
    w: np.ndarray,
    allowed: np.ndarray,
    around: tuple[float, float],
) -> float:
    """The log density of the point whose additive shock is cell `a` of the window."""
    S = window.empty_S
    q = window.empty_q
    cells = np.empty(w.size, np.int64)
    count = 0
    copy_to_empty(window, w.size)
    for i in range(w.size):
        lasting = allowed[i] and not system.additive[i % system.slab.size]
        if (lasting or i == a) and w[i] > 0.0:
            downdate(S, q, window.row, w.size, i, -w[i] * window.slab[i])
        # Written in any case, so that `cells[0]` is a valid cell even if none is lasting.
        cells[count] = i
        if lasting:
            count += 1
    size = abs(q[a]) / (S[a, a] * math.sqrt(window.slab[a]))
    for i in cells[:count]:
        size = max(size, typical_size(S[i, i], abs(q[i]), window.slab[i]))
    nodes, masses = variance_grid(system.family, size)

    rate = system.rate[a]
    slab = window.slab[a]
    with_point = -np.inf
    without = -np.inf
    # Place -1 stands for no shock.
    for first in range(-1, count):
        for second in range(-1, max(first, 0)):
            i = cells[max(first, 0)]
            j = cells[max(second, 0)]
            first_nodes = nodes.size if first >= 0 else 1
            second_nodes = nodes.size if second >= 0 else 1
            for g in range(first_nodes):
                for h in range(second_nodes):
                    v = nodes[g] * window.slab[i] if first >= 0 else 0.0
                    other_v = nodes[h] * window.slab[j] if second >= 0 else 0.0
                    weight, error, variance = _term(window, a, i, j, v, other_v)
                    if first >= 0:
                        weight += window.log_odds[i] + masses[g]
                    if second >= 0:
                        weight += window.log_odds[j] + masses[h]
                    sd = math.sqrt(variance)
                    if weight > without - _NEGLIGIBLE:
                        without = np.logaddexp(without, weight)
                    # A density is below 1 / sd, and a probability below 1.
                    ceiling = weight - math.log(sd) if np.isnan(around[0]) else weight
                    if ceiling > with_point - _NEGLIGIBLE:
                        density = log_record_density(system.family, rate, slab, error, sd, around)
                        with_point = np.logaddexp(with_point, weight + density)
    return with_point - without


@kernel
def shift_densities(system: System, y: np.ndarray, shocks: Shocks, times: np.ndarray) -> np.ndarray:
    """log p(y[t, j] | all other y, the shocks at other times), (n, p).

    It is NaN except where `times`, (n,), is true.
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
            is_whole = place == 1 or t == n - 1
            if not (times[start] and start % 2 == parity and is_whole):
                continue
            span = slice(start * kinds, (t + 1) * kinds)
            window_w = w.reshape(-1)[span]
            window_allowed = allowed.reshape(-1)[span]
            around = reach(shocks.bounds, y, start)
            for k in range(kinds):
                if system.additive[k] and allowed[start, k]:
                    density = _summed_density(system, window, k, window_w, window_allowed, around)
                    found[start, system.series[k]] = density
    return found
