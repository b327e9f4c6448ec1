"""Cipra's M-filter for several series at once, and its update's adjoint.

With R the symmetric root of the noise covariance and u = inverse(R) e, the prediction covariance F
becomes S = F + R D R, where D = max(|u| / threshold - 1, 0) is diagonal. A missing series is given no
error, no design and unit noise, so that it drops out.
"""

import math

import numpy as np

from bmem.kernels.filters.common import (
    DISTANCE,
    ERROR,
    LOG_DENSITY,
    OBJECTIVE,
    SHARE,
    VARIANCE,
    Workspace,
    blind_variance,
    table_place,
)
from bmem.kernels.filters.rules import huber_log_density, huber_loss
from bmem.kernels.filters.settings import LOSS_BEND, LOSS_COLUMNS, LOSS_CONSISTENCY, LOSS_CUTOFF, NOISY, THRESHOLD
from bmem.kernels.jit import inner, routine
from bmem.kernels.kalman.steps import LOG_2PI, predict_covariance
from bmem.kernels.linalg.matrices import add_outer, at, cholesky, move_vector, solve_lower, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System

# The slabs of `Workspace.spare`: Z P, F, S, the matrix whose root is R, its eigenvectors (as rows), R, scratch.
SLABS = 7
_SPREAD, _CLEAN, _INFLATED, _BASE, _AXES, _ROOT, _WORK = range(SLABS)
# The rows of `Workspace.notes`: e, u, D, the eigenvalues of R, scratch.
_E, _U, _EXCESS, _SIZES, _SPARE = range(5)


@inner
def _diagonalise(A: np.ndarray, axes: np.ndarray, p: int) -> None:
    """Jacobi's method: A[:p, :p] becomes diagonal, and the rows of `axes` its eigenvectors."""
    for i in range(p):
        for j in range(p):
            axes[i, j] = i == j
    for _ in range(30):
        turned = False
        for i in range(p):
            for j in range(i):
                if A[i, j] ** 2 > 1e-30 * abs(A[i, i] * A[j, j]):
                    angle, turned = 0.5 * math.atan2(2.0 * A[i, j], A[i, i] - A[j, j]), True
                    c, s = math.cos(angle), math.sin(angle)
                    for k in range(p):
                        A[i, k], A[j, k] = c * A[i, k] + s * A[j, k], c * A[j, k] - s * A[i, k]
                        axes[i, k], axes[j, k] = c * axes[i, k] + s * axes[j, k], c * axes[j, k] - s * axes[i, k]
                    for k in range(p):
                        A[k, i], A[k, j] = c * A[k, i] + s * A[k, j], c * A[k, j] - s * A[k, i]
                    A[i, j] = A[j, i] = 0.0
        if not turned:
            return


@inner
def _refresh_root(workspace: Workspace, p: int) -> None:
    work, axes, root, sizes = (
        workspace.spare[_WORK],
        workspace.spare[_AXES],
        workspace.spare[_ROOT],
        workspace.notes[_SIZES],
    )
    for i in range(p):
        for j in range(p):
            work[i, j], root[i, j] = workspace.spare[_BASE, i, j], 0.0
    _diagonalise(work, axes, p)
    for k in range(p):
        sizes[k] = np.sqrt(work[k, k])
        add_outer(root, sizes[k], axes[k, :p], axes[k, :p])


@inner
def _inflate(system: System, y: np.ndarray, t: int, term: np.ndarray, workspace: Workspace) -> tuple[int, float, float]:
    """Fill the workspace for time t. Returns the number of series seen, and the loss's bend and factor."""
    p, m = system.Z.shape[1:]
    Z, H, spare, notes = at(system.Z, t), at(system.H, t), workspace.spare, workspace.notes
    seen, widest, changed = 0, 0.0, False
    for i in range(p):
        present = not np.isnan(y[t, i])
        seen += present
        notes[_E, i] = y[t, i] - at(system.d, t)[i] - dot(Z[i], term[m]) if present else 0.0
        notes[_U, i] = notes[_EXCESS, i] = 0.0
        for k in range(m):
            spare[_SPREAD, i, k] = dot(Z[i], term[k]) if present else 0.0
        for j in range(i + 1):
            clean = base = 1.0 * (i == j)
            if present and not np.isnan(y[t, j]):
                noise = 0.5 * (H[i, j] + H[j, i])
                clean = dot(Z[j], spare[_SPREAD, i, :m]) + noise
                base = noise if system.settings[NOISY] else clean
            changed |= base != spare[_BASE, i, j]
            spare[_CLEAN, i, j] = spare[_CLEAN, j, i] = spare[_INFLATED, i, j] = spare[_INFLATED, j, i] = clean
            spare[_BASE, i, j] = spare[_BASE, j, i] = base
        widest = max(widest, spare[_CLEAN, i, i])
    if changed:
        _refresh_root(workspace, p)
    if not seen or widest >= blind_variance(system):
        return seen, np.inf, 0.0
    for k in range(p):
        axis = spare[_AXES, k, :p]
        add_scaled(notes[_U], dot(axis, notes[_E]) / notes[_SIZES, k], axis)
    for k in range(p):
        excess = abs(notes[_U, k]) / system.settings[THRESHOLD] - 1.0
        if not excess <= 0.0:
            notes[_EXCESS, k] = excess
            add_outer(spare[_INFLATED], excess, spare[_ROOT, k, :p], spare[_ROOT, k, :p])
    place = table_place(system, LOSS_COLUMNS * (seen - 1))
    return seen, system.settings[place + LOSS_BEND], system.settings[place + LOSS_CONSISTENCY]


@inner
def _describe(system: System, y: np.ndarray, t: int, workspace: Workspace, trace: np.ndarray) -> None:
    """Each series' error given those before it. The product of their Huber densities is normalised."""
    p, factor, e = y.shape[1], workspace.spare[_CLEAN], workspace.notes[_E, : y.shape[1]]
    for j in range(p):
        trace[t, j, SHARE] = factor[j, j] / workspace.spare[_INFLATED, j, j]
    cholesky(factor, p)
    solve_lower(factor, e)
    for j in range(p):
        if not np.isnan(y[t, j]):
            error, variance = e[j] * factor[j, j], factor[j, j] ** 2
            trace[t, j, ERROR], trace[t, j, VARIANCE] = error, variance
            trace[t, j, LOG_DENSITY] = huber_log_density(system.settings, e[j] ** 2, math.log(variance))


@inner
def joint_sweep(system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray) -> float:
    p, m = system.Z.shape[1:]
    term, spread, factor = workspace.terms[0], workspace.spare[_SPREAD], workspace.spare[_INFLATED]
    white, work, total = workspace.notes[_SPARE, :p], workspace.terms[1], 0.0
    for t in range(first, last):
        if t:
            # The second term has no weight, and serves as scratch of the states' size.
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, term[m], work[m])
            predict_covariance(system, t - 1, term[:m], work[:m])
        seen, bend, consistency = _inflate(system, y, t, term, workspace)
        if not seen:
            continue
        for j in range(p):
            white[j] = workspace.notes[_E, j]
        if trace.size:
            _describe(system, y, t, workspace, trace)
        log_det = cholesky(factor, p)
        if np.isnan(log_det):
            return -np.inf
        solve_lower(factor, white)
        for j in range(p):
            row = spread[j, :m]
            for k in range(j):
                add_scaled(row, -factor[j, k], spread[k, :m])
            for k in range(m):
                row[k] /= factor[j, j]
            add_scaled(term[m], white[j], row)
            add_outer(term, -1.0, row, row)
        distance = dot(white, white)
        share = -0.5 * (seen * LOG_2PI + log_det) - (consistency or 1.0) * huber_loss(distance, bend)
        total += share
        if trace.size:
            cutoff = system.settings[table_place(system, LOSS_COLUMNS * (seen - 1) + LOSS_CUTOFF)]
            trace[t, 0, OBJECTIVE], trace[t, 0, DISTANCE] = share, distance / cutoff if consistency else np.nan
    return total


@routine
def _product(A: np.ndarray, B: np.ndarray, rows: int, between: int, columns: int) -> np.ndarray:
    """A' B, for the leading (between, rows) of A and (between, columns) of B."""
    out = np.zeros((rows, columns))
    for k in range(between):
        add_outer(out, 1.0, A[k, :rows], B[k, :columns])
    return out


@routine
def _root_adjoint(workspace: Workspace, p: int, threshold: float, S_pull: np.ndarray, e_pull: np.ndarray) -> np.ndarray:
    """The gradient with respect to the matrix whose root is R; that with respect to e is added to `e_pull`."""
    root, axes, notes = workspace.spare[_ROOT], workspace.spare[_AXES], workspace.notes
    pulled, u_pull, through = _product(root, S_pull, p, p, p), np.zeros(p), np.zeros(p)
    for k in range(p):
        if notes[_EXCESS, k] > 0.0:
            u_pull[k] = dot(pulled[k], root[k]) * math.copysign(1.0 / threshold, notes[_U, k])
        for j in range(p):
            pulled[k, j] *= 2.0 * notes[_EXCESS, k]
    for k in range(p):
        add_scaled(through, dot(u_pull, axes[k]) / notes[_SIZES, k], axes[k, :p])
    add_scaled(e_pull, 1.0, through)
    add_outer(pulled, -1.0, through, notes[_U, :p])
    # R dR + dR R = dB is diagonal in the eigenvectors' frame.
    base_pull = np.zeros((p, p))
    for i in range(p):
        weigh_rows(axes[i, :p], pulled, through)
        for j in range(p):
            size = 0.5 * dot(through, axes[j]) / (notes[_SIZES, i] + notes[_SIZES, j])
            add_outer(base_pull, size, axes[i, :p], axes[j, :p])
            add_outer(base_pull, size, axes[j, :p], axes[i, :p])
    return base_pull


@routine
def joint_adjoint(
    system: System, y: np.ndarray, t: int, term: np.ndarray, pull: np.ndarray, workspace: Workspace, adjoint: System
) -> None:
    """As `single.single_adjoint`."""
    p, m = system.Z.shape[1:]
    seen, bend, consistency = _inflate(system, y, t, term, workspace)
    if not seen:
        return
    Z, spread, e, unwind = at(system.Z, t), workspace.spare[_SPREAD], workspace.notes[_E, :p], np.zeros((p, p))
    cholesky(workspace.spare[_INFLATED], p)
    for j in range(p):
        unwind[j, j] = 1.0
        solve_lower(workspace.spare[_INFLATED], unwind[j])
    inverse, score, e_pull = np.empty((p, p)), np.empty(p), np.empty(p)
    for i in range(p):
        for j in range(p):
            inverse[i, j] = dot(unwind[i], unwind[j])
        score[i] = dot(inverse[i], e)
    slope = (consistency or 1.0) * min(1.0, bend / math.sqrt(dot(e, score)))
    gain = _product(inverse, spread, p, p, m)
    spread_pull, S_pull = np.empty((p, m)), np.empty((p, p))
    for i in range(p):
        e_pull[i] = dot(gain[i], pull[m])
        weigh_rows(gain[i], pull, spread_pull[i])
        for j in range(p):
            S_pull[i, j] = dot(spread_pull[i], gain[j]) + 0.5 * (slope * score[i] * score[j] - inverse[i, j])
        for k in range(m):
            spread_pull[i, k] = score[i] * pull[m, k] - 2.0 * spread_pull[i, k]
    add_outer(S_pull, -0.5, e_pull, score)
    add_outer(S_pull, -0.5, score, e_pull)
    add_scaled(e_pull, -slope, score)
    base_pull = _root_adjoint(workspace, p, system.settings[THRESHOLD], S_pull, e_pull)
    for i in range(p):
        if np.isnan(y[t, i]):
            continue
        at(adjoint.d, t)[i] -= e_pull[i]
        for j in range(p):
            if not np.isnan(y[t, j]):
                at(adjoint.H, t)[i, j] += S_pull[i, j] + base_pull[i, j]
                F_pull = S_pull[i, j] + (0.0 if system.settings[NOISY] else base_pull[i, j])
                add_scaled(spread_pull[i], F_pull, Z[j])
                add_scaled(at(adjoint.Z, t)[i], F_pull, spread[j, :m])
        for k in range(m):
            at(adjoint.Z, t)[i, k] += dot(term[k], spread_pull[i]) - e_pull[i] * term[m, k]
        add_outer(pull, 0.5, spread_pull[i], Z[i])
        add_outer(pull, 0.5, Z[i], spread_pull[i])
        add_scaled(pull[m], -e_pull[i], Z[i])
