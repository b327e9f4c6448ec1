"""The Gaussian sum filter (Sorenson and Alspach 1971), with a bounded number of terms.

Each term grows the four branches of `branches`, and each branch gets its own Kalman update. Pairs
are then merged, by matching moments, until TERMS are left. If a branch of weight w predicts the
next point as N(mu, F), the pair to go first is that with the least

    w_i w_k / (w_i + w_k) ((mu_i - mu_k)² / S + (F_i - F_k)² / S²),    S = F_i + F_k.

y is (n, 1), and the terms are (TERMS, m + 2, m).
"""

import numpy as np

from bmem.kernels.filters.branches import (
    ERRORS,
    FIRST_FREE_VECTOR,
    MERGED_INTO,
    PRECISIONS,
    SHARES,
    complete_contaminated,
    conclude_mixture,
    merge,
    move_terms,
    quadratic,
    record_branches,
    weigh_branches,
)
from bmem.kernels.filters.common import Workspace, new_workspace, no_trace, screened
from bmem.kernels.filters.settings import INNOVATION_FACTOR, TERMS
from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.linalg.matrices import add_outer, assign, at, move_vector, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System

# By branch: its weight, what it predicts of the next point, and the cost of merging it with its
# cheapest mate.
_WEIGHT, _MEAN, _VARIANCE, _COST, _MATE = range(FIRST_FREE_VECTOR, FIRST_FREE_VECTOR + 5)


@inner
def _grow(system: System, seen: bool, t: int, workspace: Workspace) -> None:
    """Put the filtered term of branch c in `workspace.matrices[1 + c]`."""
    m = system.a0.size
    vectors = workspace.vectors
    spread = workspace.matrices[0, 0]
    for c in range(vectors.shape[1]):
        vectors[MERGED_INTO, c] = c
        vectors[_WEIGHT, c] = vectors[SHARES, c]
        if vectors[SHARES, c] > 0.0:
            branch = workspace.matrices[1 + c]
            assign(branch, workspace.terms[c >> 2])
            if t:
                factor = system.settings[INNOVATION_FACTOR] if c & 2 else 1.0
                for i in range(m):
                    add_scaled(branch[i], factor, at(system.Q, t - 1)[i])
            if seen:
                weigh_rows(at(system.Z, t)[0], branch, spread)
                add_scaled(branch[m], vectors[ERRORS, c >> 2] * vectors[PRECISIONS, c], spread)
                add_outer(branch, -vectors[PRECISIONS, c], spread, spread)
            branch[m + 1, 0] = vectors[SHARES, c]


@step
def _cost(vectors: np.ndarray, i: int, k: int) -> float:
    """Roughly the information that merging two terms loses about the next point."""
    scale = 1.0 / (vectors[_VARIANCE, i] + vectors[_VARIANCE, k])
    mean_gap = vectors[_MEAN, i] - vectors[_MEAN, k]
    variance_gap = vectors[_VARIANCE, i] - vectors[_VARIANCE, k]
    unlike = mean_gap**2 + variance_gap**2 * scale
    both = vectors[_WEIGHT, i] + vectors[_WEIGHT, k]
    return unlike * scale * vectors[_WEIGHT, i] * vectors[_WEIGHT, k] / both


@step
def _predict_next(
    workspace: Workspace, c: int, ahead: np.ndarray, noise: float, work: np.ndarray
) -> None:
    """Note what branch c predicts of the next point, which is ahead' x plus noise."""
    branch = workspace.matrices[1 + c]
    workspace.vectors[_MEAN, c] = dot(ahead, branch[ahead.size])
    workspace.vectors[_VARIANCE, c] = max(quadratic(ahead, branch, work), 0.0) + noise


@inner
def _find_mate(vectors: np.ndarray, i: int) -> None:
    """Among the heavier branches only: those stay longest, so few searches need repeating."""
    vectors[_COST, i] = np.inf
    vectors[_MATE, i] = -1.0
    for k in range(vectors.shape[1]):
        if vectors[_WEIGHT, k] >= vectors[_WEIGHT, i] and k != i:
            cost = _cost(vectors, i, k)
            if cost < vectors[_COST, i]:
                vectors[_COST, i] = cost
                vectors[_MATE, i] = k


@inner
def _reduce(system: System, t: int, workspace: Workspace) -> None:
    """Merge the cheapest pair of branches until few enough are left."""
    m = system.a0.size
    vectors = workspace.vectors
    count = vectors.shape[1]
    alive = 0
    for c in range(count):
        if vectors[_WEIGHT, c] > 0.0:
            alive += 1
    if alive <= workspace.terms.shape[0]:
        return
    ahead = workspace.matrices[0, m]
    work = workspace.matrices[0, m + 1]
    assign(ahead, at(system.Z, t + 1)[0])
    noise = quadratic(ahead, at(system.Q, t), work) + at(system.H, t + 1)[0, 0] + 1e-12
    move_vector(at(system.T, t), system.rows, system.cols, True, ahead, work)
    for c in range(count):
        if vectors[_WEIGHT, c] > 0.0:
            _predict_next(workspace, c, ahead, noise, work)
    for c in range(count):
        if vectors[_WEIGHT, c] > 0.0:
            _find_mate(vectors, c)
    for _ in range(alive - workspace.terms.shape[0]):
        gone = -1
        least = np.inf
        for c in range(count):
            if vectors[_WEIGHT, c] > 0.0 and vectors[_COST, c] < least:
                gone = c
                least = vectors[_COST, c]
        if gone < 0:
            return
        kept = int(vectors[_MATE, gone])
        merge(workspace.matrices[1 + kept], workspace.matrices[1 + gone])
        vectors[_WEIGHT, kept] = workspace.matrices[1 + kept, m + 1, 0]
        vectors[_WEIGHT, gone] = 0.0
        _predict_next(workspace, kept, ahead, noise, work)
        for c in range(count):
            if vectors[MERGED_INTO, c] == gone:
                vectors[MERGED_INTO, c] = kept
            if vectors[_WEIGHT, c] > 0.0:
                if c == kept or vectors[_MATE, c] == gone:
                    _find_mate(vectors, c)
                elif vectors[_MATE, c] == kept:
                    vectors[_COST, c] = _cost(vectors, c, kept)


@inner
def _keep(workspace: Workspace) -> None:
    """Move the surviving branches into the terms, and renumber MERGED_INTO to match."""
    vectors = workspace.vectors
    used = 0
    for k in range(workspace.terms.shape[0]):
        workspace.terms[k, -1, 0] = 0.0
    # The mates are no use after the merging, so their row takes each branch's new number.
    for c in range(vectors.shape[1]):
        if vectors[_WEIGHT, c] > 0.0 and used < workspace.terms.shape[0]:
            assign(workspace.terms[used], workspace.matrices[1 + c])
            vectors[_MATE, c] = used
            used += 1
        else:
            vectors[_MATE, c] = 0.0
    for c in range(vectors.shape[1]):
        vectors[MERGED_INTO, c] = vectors[_MATE, int(vectors[MERGED_INTO, c])]


@kernel
def sum_workspace(system: System) -> Workspace:
    terms = int(system.settings[TERMS])
    return new_workspace(system, terms, 1 + 4 * terms, system.a0.size, 4 * terms)


@kernel
def sum_filter(
    system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray
) -> float:
    total = 0.0
    for t in range(first, last):
        move_terms(system, t, workspace.terms, workspace.matrices[0])
        total += weigh_branches(system, y[t, 0], t, workspace, trace)
        if not np.isfinite(total):
            return -np.inf
        _grow(system, not np.isnan(y[t, 0]), t, workspace)
        _reduce(system, t, workspace)
        _keep(workspace)
        if trace.size:
            record_branches(t, workspace, trace)
    return total


@kernel
def sum_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete_contaminated(system):
        return -np.inf
    workspace = sum_workspace(system)
    total = sum_filter(system, screened(system, y), np.int64(0), y.shape[0], workspace, no_trace())
    return conclude_mixture(system, workspace.terms, total)
