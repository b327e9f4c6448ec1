"""The Gaussian sum filter (Sorenson and Alspach 1971), with its terms bounded by merging the most alike."""

import numpy as np

from bmem.kernels.filters.branches import (
    ERRORS,
    FIRST_FREE_NOTE,
    HOMES,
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
from bmem.kernels.filters.common import Workspace, new_room, no_trace, screened
from bmem.kernels.filters.settings import INNOVATION_FACTOR, TERMS
from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.linalg.matrices import add_outer, assign, at, move_vector, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System

# By branch: its weight, what it predicts of the next point, and the cost of merging it with its cheapest mate.
_WEIGHT, _MEAN, _VARIANCE, _COST, _MATE = range(FIRST_FREE_NOTE, FIRST_FREE_NOTE + 5)


@inner
def _grow(system: System, seen: bool, t: int, workspace: Workspace) -> None:
    """Put the filtered term of branch c in spare slab 1 + c."""
    m, notes, spread = system.a0.size, workspace.notes, workspace.spare[0, 0]
    for c in range(notes.shape[1]):
        notes[HOMES, c], notes[_WEIGHT, c] = c, notes[SHARES, c]
        if notes[SHARES, c] > 0.0:
            branch = workspace.spare[1 + c]
            assign(branch, workspace.terms[c >> 2])
            for i in range(m if t else 0):
                add_scaled(branch[i], system.settings[INNOVATION_FACTOR] if c & 2 else 1.0, at(system.Q, t - 1)[i])
            if seen:
                weigh_rows(at(system.Z, t)[0], branch, spread)
                add_scaled(branch[m], notes[ERRORS, c >> 2] * notes[PRECISIONS, c], spread)
                add_outer(branch, -notes[PRECISIONS, c], spread, spread)
            branch[m + 1, 0] = notes[SHARES, c]


@step
def _cost(notes: np.ndarray, i: int, k: int) -> float:
    """Roughly the information that merging two terms loses about the next point."""
    scale = 1.0 / (notes[_VARIANCE, i] + notes[_VARIANCE, k])
    unlike = (notes[_MEAN, i] - notes[_MEAN, k]) ** 2 + (notes[_VARIANCE, i] - notes[_VARIANCE, k]) ** 2 * scale
    return unlike * scale * notes[_WEIGHT, i] * notes[_WEIGHT, k] / (notes[_WEIGHT, i] + notes[_WEIGHT, k])


@inner
def _find_mate(notes: np.ndarray, i: int) -> None:
    """Among the heavier branches only: those stay longest, so few searches need repeating."""
    notes[_COST, i], notes[_MATE, i] = np.inf, -1.0
    for k in range(notes.shape[1]):
        if notes[_WEIGHT, k] >= notes[_WEIGHT, i] and k != i:
            cost = _cost(notes, i, k)
            if cost < notes[_COST, i]:
                notes[_COST, i], notes[_MATE, i] = cost, k


@inner
def _reduce(system: System, t: int, workspace: Workspace) -> None:
    """Merge the cheapest pair of branches until few enough are left."""
    m, notes, count = system.a0.size, workspace.notes, workspace.notes.shape[1]
    alive = 0
    for c in range(count):
        alive += notes[_WEIGHT, c] > 0.0
    if alive <= workspace.terms.shape[0]:
        return
    ahead, work = workspace.spare[0, m], workspace.spare[0, m + 1]
    assign(ahead, at(system.Z, t + 1)[0])
    noise = quadratic(ahead, at(system.Q, t), work) + at(system.H, t + 1)[0, 0] + 1e-12
    move_vector(at(system.T, t), system.rows, system.cols, True, ahead, work)
    for c in range(count):
        if notes[_WEIGHT, c] > 0.0:
            notes[_MEAN, c] = dot(ahead, workspace.spare[1 + c, m])
            notes[_VARIANCE, c] = max(quadratic(ahead, workspace.spare[1 + c], work), 0.0) + noise
    for c in range(count):
        if notes[_WEIGHT, c] > 0.0:
            _find_mate(notes, c)
    for _ in range(alive - workspace.terms.shape[0]):
        gone, least = -1, np.inf
        for c in range(count):
            if notes[_WEIGHT, c] > 0.0 and notes[_COST, c] < least:
                gone, least = c, notes[_COST, c]
        if gone < 0:
            return
        kept = int(notes[_MATE, gone])
        merge(workspace.spare[1 + kept], workspace.spare[1 + gone])
        notes[_WEIGHT, kept], notes[_WEIGHT, gone] = workspace.spare[1 + kept, m + 1, 0], 0.0
        notes[_MEAN, kept] = dot(ahead, workspace.spare[1 + kept, m])
        notes[_VARIANCE, kept] = max(quadratic(ahead, workspace.spare[1 + kept], work), 0.0) + noise
        for c in range(count):
            if notes[HOMES, c] == gone:
                notes[HOMES, c] = kept
            if notes[_WEIGHT, c] > 0.0:
                if c == kept or notes[_MATE, c] == gone:
                    _find_mate(notes, c)
                elif notes[_MATE, c] == kept:
                    notes[_COST, c] = _cost(notes, c, kept)


@inner
def _keep(workspace: Workspace) -> None:
    """Move the surviving branches into the terms, and renumber the homes to match."""
    notes, used = workspace.notes, 0
    for k in range(workspace.terms.shape[0]):
        workspace.terms[k, -1, 0] = 0.0
    for c in range(notes.shape[1]):
        if notes[_WEIGHT, c] > 0.0 and used < workspace.terms.shape[0]:
            assign(workspace.terms[used], workspace.spare[1 + c])
            notes[_MATE, c], used = used, used + 1
        else:
            notes[_MATE, c] = 0.0
    for c in range(notes.shape[1]):
        notes[HOMES, c] = notes[_MATE, int(notes[HOMES, c])]


@kernel
def sum_room(system: System) -> Workspace:
    terms = int(system.settings[TERMS])
    return new_room(system, terms, 1 + 4 * terms, system.a0.size, 4 * terms)


@kernel
def sum_sweep(system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray) -> float:
    total = 0.0
    for t in range(first, last):
        move_terms(system, t, workspace.terms, workspace.spare[0])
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
    workspace = sum_room(system)
    total = sum_sweep(system, screened(system, y), np.int64(0), y.shape[0], workspace, no_trace())
    return conclude_mixture(system, workspace.terms, total)
