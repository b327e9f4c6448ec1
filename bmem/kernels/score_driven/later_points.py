"""How the later points of a score-driven filter depend on one point's score.

Each trial puts a score of its own in place of u[t], runs the recursion of `filtering` on from
x[t + 1] = T x[t] + k u[t], and sums the part of the log density that can change:

    -(nu + 1) / 2 times the sum over s > t of log(1 + v[s]² / (nu H)).

The trials run side by side, as the columns of an (m, trials) matrix X, until all of them have
rejoined the actual states, which are (n, m).
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel
from bmem.kernels.linalg.matrices import add_product, at, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, clear
from bmem.kernels.score_driven.filtering import LARGEST_PRODUCT, NU
from bmem.kernels.system import System

# A point is forgotten once no trial moves any state by this many scales.
_FORGOTTEN = 1e-5
_CHECK_EVERY = 4


@inner
def _follow(
    system: System, y: np.ndarray, states: np.ndarray, t: int, space: np.ndarray, out: np.ndarray
) -> None:
    """Run all trials side by side from time t, where their scores are `space[0]`."""
    n, m = states.shape
    nu = system.settings[NU]
    H = system.H[0, 0, 0]
    u = space[0]
    excess = space[1]
    X = space[2 : 2 + m]
    moved = space[2 + m :]
    precision = 1.0 / (nu * H)
    tolerance = _FORGOTTEN * math.sqrt(H)
    for i in range(m):
        for j in range(u.size):
            X[i, j] = states[t, i]
    clear(excess)
    for s in range(t + 1, n):
        clear(moved)
        add_product(system.T[0], system.rows, system.cols, False, X, moved)
        X, moved = moved, X
        for i in range(m):
            add_scaled(X[i], system.Q[0, i, i], u)
        if (s - t) % _CHECK_EVERY == 0:
            # Counting needs no branch in the loops over the trials.
            apart = 0
            large = 0
            for i in range(m):
                for j in range(u.size):
                    apart += abs(X[i, j] - states[s, i]) > tolerance
            if not apart:
                break
            for j in range(u.size):
                large += excess[j] > LARGEST_PRODUCT
            if large:
                for j in range(u.size):
                    out[j] += math.log1p(excess[j])
                    excess[j] = 0.0
        if np.isnan(y[s, 0]):
            clear(u)
            continue
        weigh_rows(at(system.Z, s)[0], X, u)
        datum = y[s, 0] - system.d[0, 0]
        for j in range(u.size):
            v = datum - u[j]
            ratio = v * v * precision
            excess[j] += ratio + excess[j] * ratio
            u[j] = v / (1.0 + ratio)
    for j in range(u.size):
        out[j] = -0.5 * (nu + 1.0) * (out[j] + math.log1p(excess[j]))


@kernel
def future_log_density(
    system: System,
    y: np.ndarray,
    states: np.ndarray,
    times: np.ndarray,
    scores: np.ndarray,
    actual: np.ndarray,
) -> np.ndarray:
    """(times, scores): the change in the later points' log density if t had that score."""
    count = scores.size
    space = np.empty((2 + 2 * states.shape[1], count + 1))
    found = np.zeros((times.size, count + 1))
    for row in range(times.size):
        for j in range(count):
            space[0, j] = scores[j]
        space[0, count] = actual[times[row]]
        _follow(system, y, states, times[row], space, found[row])
        for j in range(count):
            found[row, j] -= found[row, count]
    return found[:, :count]
