"""Cipra's M-filter for several series at once, and its update's adjoint.

With e = y - d - Z a, F = Z P Z' + H, R the symmetric root of H and u = inverse(R) e,

    S = F + R D R,    where D = max(|u| / threshold - 1, 0) is diagonal,
    a += P Z' inverse(S) e,    P -= P Z' inverse(S) Z P,
    objective -= log det(2 pi S) / 2 + c rho(sqrt(e' inverse(S) e)).

This is the objective of Crevits and Croux: rho is Huber's loss, and c its consistency factor. In a
model without observation noise, R is the root of F. y is (n, p). A missing series is given no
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
    diffuse_threshold,
    table_place,
)
from bmem.kernels.filters.rules import huber_log_density, huber_loss
from bmem.kernels.filters.settings import (
    LOSS_BEND,
    LOSS_COLUMNS,
    LOSS_CONSISTENCY,
    LOSS_CUTOFF,
    NOISY,
    THRESHOLD,
)
from bmem.kernels.jit import inner, routine, step
from bmem.kernels.kalman.steps import LOG_2PI, predict_covariance
from bmem.kernels.linalg.matrices import (
    add_outer,
    at,
    cholesky,
    move_vector,
    solve_lower,
    weigh_rows,
)
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System

# `Workspace.matrices` holds Z P, F, S, the matrix whose root is R, its eigenvectors (as rows), R,
# scratch.
MATRICES = 7
_ZP, _CLEAN, _INFLATED, _BASE, _AXES, _ROOT, _WORK = range(MATRICES)
# The rows of `Workspace.vectors`: e, u, D, the eigenvalues of R, scratch.
_E, _U, _EXCESS, _SIZES, _SPARE = range(5)

# Jacobi's method converges quadratically, so this only guards against an endless loop.
_MOST_SWEEPS = 30


@step
def _rotated(x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * x + sin * y, cos * y - sin * x


@inner
def _diagonalise(A: np.ndarray, axes: np.ndarray, p: int) -> None:
    """Jacobi's method: A[:p, :p] becomes diagonal, and the rows of `axes` its eigenvectors."""
    for i in range(p):
        for j in range(p):
            axes[i, j] = 1.0 if i == j else 0.0
    for _ in range(_MOST_SWEEPS):
        turned = False
        for i in range(p):
            for j in range(i):
                if A[i, j] ** 2 > 1e-30 * abs(A[i, i] * A[j, j]):
                    angle = 0.5 * math.atan2(2.0 * A[i, j], A[i, i] - A[j, j])
                    turned = True
                    c = math.cos(angle)
                    s = math.sin(angle)
                    for k in range(p):
                        A[i, k], A[j, k] = _rotated(A[i, k], A[j, k], c, s)
                        axes[i, k], axes[j, k] = _rotated(axes[i, k], axes[j, k], c, s)
                    for k in range(p):
                        A[k, i], A[k, j] = _rotated(A[k, i], A[k, j], c, s)
                    A[i, j] = A[j, i] = 0.0
        if not turned:
            return


@inner
def _refresh_root(workspace: Workspace, p: int) -> None:
    work = workspace.matrices[_WORK]
    axes = workspace.matrices[_AXES]
    root = workspace.matrices[_ROOT]
    sizes = workspace.vectors[_SIZES]
    for i in range(p):
        for j in range(p):
            work[i, j] = workspace.matrices[_BASE, i, j]
            root[i, j] = 0.0
    _diagonalise(work, axes, p)
    for k in range(p):
        sizes[k] = np.sqrt(work[k, k])
        add_outer(root, sizes[k], axes[k, :p], axes[k, :p])


@inner
def _inflate(
    system: System, y: np.ndarray, t: int, term: np.ndarray, workspace: Workspace
) -> tuple[int, float, float]:
    """Fill the workspace for time t.

    Returns the number of series seen, and the loss's bend and factor. The factor is 0 where the
    time can't be judged.
    """
    p, m = system.Z.shape[1:]
    Z = at(system.Z, t)
    H = at(system.H, t)
    matrices = workspace.matrices
    vectors = workspace.vectors
    seen = 0
    widest = 0.0
    changed = False
    for i in range(p):
        present = not np.isnan(y[t, i])
        if present:
            seen += 1
        vectors[_E, i] = y[t, i] - at(system.d, t)[i] - dot(Z[i], term[m]) if present else 0.0
        vectors[_U, i] = vectors[_EXCESS, i] = 0.0
        for k in range(m):
            matrices[_ZP, i, k] = dot(Z[i], term[k]) if present else 0.0
        for j in range(i + 1):
            clean = base = 1.0 if i == j else 0.0
            if present and not np.isnan(y[t, j]):
                noise = 0.5 * (H[i, j] + H[j, i])
                clean = dot(Z[j], matrices[_ZP, i, :m]) + noise
                base = noise if system.settings[NOISY] else clean
            if base != matrices[_BASE, i, j]:
                changed = True
            matrices[_CLEAN, i, j] = matrices[_CLEAN, j, i] = clean
            matrices[_INFLATED, i, j] = matrices[_INFLATED, j, i] = clean
            matrices[_BASE, i, j] = matrices[_BASE, j, i] = base
        widest = max(widest, matrices[_CLEAN, i, i])
    if changed:
        _refresh_root(workspace, p)
    if not seen or widest >= diffuse_threshold(system):
        return seen, np.inf, 0.0
    for k in range(p):
        axis = matrices[_AXES, k, :p]
        add_scaled(vectors[_U], dot(axis, vectors[_E]) / vectors[_SIZES, k], axis)
    for k in range(p):
        excess = abs(vectors[_U, k]) / system.settings[THRESHOLD] - 1.0
        if not excess <= 0.0:
            vectors[_EXCESS, k] = excess
            add_outer(matrices[_INFLATED], excess, matrices[_ROOT, k, :p], matrices[_ROOT, k, :p])
    place = table_place(system, LOSS_COLUMNS * (seen - 1))
    return seen, system.settings[place + LOSS_BEND], system.settings[place + LOSS_CONSISTENCY]


@inner
def _describe(
    system: System, y: np.ndarray, t: int, workspace: Workspace, trace: np.ndarray
) -> None:
    """Each series' error given those before it.

    The product of their Huber densities is normalised.
    """
    p = y.shape[1]
    factor = workspace.matrices[_CLEAN]
    e = workspace.vectors[_E, :p]
    for j in range(p):
        trace[t, j, SHARE] = factor[j, j] / workspace.matrices[_INFLATED, j, j]
    cholesky(factor, p)
    solve_lower(factor, e)
    for j in range(p):
        if not np.isnan(y[t, j]):
            error = e[j] * factor[j, j]
            variance = factor[j, j] ** 2
            trace[t, j, ERROR] = error
            trace[t, j, VARIANCE] = variance
            trace[t, j, LOG_DENSITY] = huber_log_density(
                system.settings, e[j] ** 2, math.log(variance)
            )


@inner
def joint_filter(
    system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray
) -> float:
    p, m = system.Z.shape[1:]
    term = workspace.terms[0]
    ZP = workspace.matrices[_ZP]
    factor = workspace.matrices[_INFLATED]
    white = workspace.vectors[_SPARE, :p]
    work = workspace.terms[1]
    total = 0.0
    for t in range(first, last):
        if t:
            # The second term has no weight, and serves as scratch of the states' size.
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, term[m], work[m])
            predict_covariance(system, t - 1, term[:m], work[:m])
        seen, bend, consistency = _inflate(system, y, t, term, workspace)
        if not seen:
            continue
        for j in range(p):
            white[j] = workspace.vectors[_E, j]
        if trace.size:
            _describe(system, y, t, workspace, trace)
        log_det = cholesky(factor, p)
        if np.isnan(log_det):
            return -np.inf
        solve_lower(factor, white)
        for j in range(p):
            row = ZP[j, :m]
            for k in range(j):
                add_scaled(row, -factor[j, k], ZP[k, :m])
            for k in range(m):
                row[k] /= factor[j, j]
            add_scaled(term[m], white[j], row)
            add_outer(term, -1.0, row, row)
        distance = dot(white, white)
        loss = huber_loss(distance, bend)
        if consistency:
            loss *= consistency
        share = -0.5 * (seen * LOG_2PI + log_det) - loss
        total += share
        if trace.size:
            cutoff = system.settings[table_place(system, LOSS_COLUMNS * (seen - 1) + LOSS_CUTOFF)]
            trace[t, 0, OBJECTIVE] = share
            trace[t, 0, DISTANCE] = distance / cutoff if consistency else np.nan
    return total


@routine
def _product(A: np.ndarray, B: np.ndarray, rows: int, between: int, columns: int) -> np.ndarray:
    """A' B, for the leading (between, rows) of A and (between, columns) of B."""
    out = np.zeros((rows, columns))
    for k in range(between):
        add_outer(out, 1.0, A[k, :rows], B[k, :columns])
    return out


@routine
def _root_adjoint(
    workspace: Workspace, p: int, threshold: float, S_grad: np.ndarray, e_grad: np.ndarray
) -> np.ndarray:
    """The gradient in the matrix whose root is R. That in e is added to `e_grad`."""
    root = workspace.matrices[_ROOT]
    axes = workspace.matrices[_AXES]
    vectors = workspace.vectors
    root_grad = _product(root, S_grad, p, p, p)
    u_grad = np.zeros(p)
    through = np.zeros(p)
    for k in range(p):
        if vectors[_EXCESS, k] > 0.0:
            u_grad[k] = dot(root_grad[k], root[k]) * math.copysign(1.0 / threshold, vectors[_U, k])
        for j in range(p):
            root_grad[k, j] *= 2.0 * vectors[_EXCESS, k]
    for k in range(p):
        add_scaled(through, dot(u_grad, axes[k]) / vectors[_SIZES, k], axes[k, :p])
    add_scaled(e_grad, 1.0, through)
    add_outer(root_grad, -1.0, through, vectors[_U, :p])
    # R dR + dR R = dB is diagonal in the eigenvectors' frame.
    base_grad = np.zeros((p, p))
    for i in range(p):
        weigh_rows(axes[i, :p], root_grad, through)
        for j in range(p):
            size = 0.5 * dot(through, axes[j]) / (vectors[_SIZES, i] + vectors[_SIZES, j])
            add_outer(base_grad, size, axes[i, :p], axes[j, :p])
            add_outer(base_grad, size, axes[j, :p], axes[i, :p])
    return base_grad


@routine
def joint_adjoint(
    system: System,
    y: np.ndarray,
    t: int,
    term: np.ndarray,
    grad: np.ndarray,
    workspace: Workspace,
    adjoint: System,
) -> None:
    """As `single.single_adjoint`."""
    p, m = system.Z.shape[1:]
    seen, bend, consistency = _inflate(system, y, t, term, workspace)
    if not seen:
        return
    Z = at(system.Z, t)
    ZP = workspace.matrices[_ZP]
    e = workspace.vectors[_E, :p]
    unwind = np.zeros((p, p))
    cholesky(workspace.matrices[_INFLATED], p)
    for j in range(p):
        unwind[j, j] = 1.0
        solve_lower(workspace.matrices[_INFLATED], unwind[j])
    inverse = np.empty((p, p))
    score = np.empty(p)
    e_grad = np.empty(p)
    for i in range(p):
        for j in range(p):
            inverse[i, j] = dot(unwind[i], unwind[j])
        score[i] = dot(inverse[i], e)
    slope = min(1.0, bend / math.sqrt(dot(e, score)))
    if consistency:
        slope *= consistency
    gain = _product(inverse, ZP, p, p, m)
    ZP_grad = np.empty((p, m))
    S_grad = np.empty((p, p))
    for i in range(p):
        e_grad[i] = dot(gain[i], grad[m])
        weigh_rows(gain[i], grad, ZP_grad[i])
        for j in range(p):
            of_objective = 0.5 * (slope * score[i] * score[j] - inverse[i, j])
            S_grad[i, j] = dot(ZP_grad[i], gain[j]) + of_objective
        for k in range(m):
            ZP_grad[i, k] = score[i] * grad[m, k] - 2.0 * ZP_grad[i, k]
    add_outer(S_grad, -0.5, e_grad, score)
    add_outer(S_grad, -0.5, score, e_grad)
    add_scaled(e_grad, -slope, score)
    base_grad = _root_adjoint(workspace, p, system.settings[THRESHOLD], S_grad, e_grad)
    for i in range(p):
        if np.isnan(y[t, i]):
            continue
        at(adjoint.d, t)[i] -= e_grad[i]
        for j in range(p):
            if not np.isnan(y[t, j]):
                at(adjoint.H, t)[i, j] += S_grad[i, j] + base_grad[i, j]
                F_grad = S_grad[i, j]
                if not system.settings[NOISY]:
                    F_grad += base_grad[i, j]
                add_scaled(ZP_grad[i], F_grad, Z[j])
                add_scaled(at(adjoint.Z, t)[i], F_grad, ZP[j, :m])
        for k in range(m):
            at(adjoint.Z, t)[i, k] += dot(term[k], ZP_grad[i]) - e_grad[i] * term[m, k]
        add_outer(grad, 0.5, ZP_grad[i], Z[i])
        add_outer(grad, 0.5, Z[i], ZP_grad[i])
        add_scaled(grad[m], -e_grad[i], Z[i])
