"""The objectives of the filters that keep one Gaussian term (a, P), and their gradient.

Each time predicts a = T a and P = T P T' + Q, and then updates them as in `single` or, for several
series, `joint`. The objective is the sum of the updates' shares; the trimmed one, of Crevits and
Croux, leaves out the worst-predicted times. y is (n, p).

The gradient runs the recursion backwards. With g and G the gradients in the predicted mean and
covariance, and (a, P) the term before that prediction,

    grad Q += G,    grad T += g a' + 2 G T P,    g = T' g,    G = T' G T.
"""

import numpy as np

from bmem.kernels.filters.common import (
    DISTANCE,
    FIELDS,
    OBJECTIVE,
    Workspace,
    conclude,
    new_workspace,
    no_trace,
    screened,
)
from bmem.kernels.filters.joint import MATRICES, joint_adjoint, joint_filter
from bmem.kernels.filters.settings import TRIM
from bmem.kernels.filters.single import single_adjoint, single_filter
from bmem.kernels.jit import inner, kernel
from bmem.kernels.kalman.start import complete, complete_gradient
from bmem.kernels.kalman.steps import predict_covariance
from bmem.kernels.linalg.matrices import assign, at, move_covariance, move_vector
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System


@kernel
def gaussian_workspace(system: System) -> Workspace:
    p, m = system.Z.shape[1:]
    terms = 2 if p > 1 else 1
    matrices = MATRICES if p > 1 else 1
    return new_workspace(system, terms, matrices, max(m, p), p)


@kernel
def gaussian_filter(
    system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray
) -> float:
    if y.shape[1] == 1:
        return single_filter(system, y, first, last, workspace, trace)
    return joint_filter(system, y, first, last, workspace, trace)


@inner
def _cells(y: np.ndarray, t: int) -> int:
    """How many series are seen at time t."""
    count = 0
    for j in range(y.shape[1]):
        if not np.isnan(y[t, j]):
            count += 1
    return count


@inner
def _trimmed_total(
    trim: float, y: np.ndarray, trace: np.ndarray, total: float, farthest: np.ndarray
) -> float:
    """Drop the farthest times, and scale up the other judged ones to stand for all."""
    judged = 0
    cells = 0
    share = 0.0
    for t in range(y.shape[0]):
        if not np.isnan(trace[t, 0, DISTANCE]):
            judged += 1
            cells += _cells(y, t)
            share += trace[t, 0, OBJECTIVE]
    kept_cells = cells
    kept_share = share
    for t in farthest[: int(trim * judged + 1e-9)]:
        kept_cells -= _cells(y, t)
        kept_share -= trace[t, 0, OBJECTIVE]
    return total - share + kept_share * cells / max(kept_cells, 1)


@kernel
def gaussian_objective(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete(system):
        return -np.inf
    workspace = gaussian_workspace(system)
    kept = screened(system, y)
    total = gaussian_filter(system, kept, np.int64(0), y.shape[0], workspace, no_trace())
    return conclude(system, workspace.terms, total)


@kernel
def trimmed_objective(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete(system):
        return -np.inf
    n, p = y.shape
    workspace = gaussian_workspace(system)
    kept = screened(system, y)
    trace = np.full((n, p, FIELDS), np.nan)
    nearness = np.empty(n)
    total = gaussian_filter(system, kept, np.int64(0), n, workspace, trace)
    for t in range(n):
        nearness[t] = 1.0 if np.isnan(trace[t, 0, DISTANCE]) else -trace[t, 0, DISTANCE]
    trimmed = _trimmed_total(system.settings[TRIM], kept, trace, total, np.argsort(nearness))
    return conclude(system, workspace.terms, trimmed)


@inner
def _prediction_adjoint(
    system: System,
    t: int,
    before: np.ndarray,
    moved: np.ndarray,
    grad: np.ndarray,
    work: np.ndarray,
    adjoint: System,
) -> None:
    """Carry `grad` back over the step from t to t + 1.

    `before` is the term at t, and `moved` is P T'.
    """
    m = system.a0.size
    for e in range(system.free_Q.shape[0]):
        i = system.free_Q[e, 0]
        k = system.free_Q[e, 1]
        at(adjoint.Q, t)[i, k] += grad[i, k]
    for e in range(system.free_T.shape[0]):
        i = system.free_T[e, 0]
        k = system.free_T[e, 1]
        at(adjoint.T, t)[i, k] += grad[m, i] * before[m, k] + 2.0 * dot(grad[i], moved[k])
    move_vector(at(system.T, t), system.rows, system.cols, True, grad[m], work[m])
    move_covariance(at(system.T, t), system.rows, system.cols, True, grad[:m], work[:m])


@kernel
def gaussian_gradient(system: System, y: np.ndarray, w: np.ndarray, adjoint: System) -> float:
    """The objective. Its gradient, from one backward pass, is added to `adjoint`."""
    if not complete(system):
        return -np.inf
    n, p = y.shape
    m = system.a0.size
    workspace = gaussian_workspace(system)
    kept = screened(system, y)
    history = np.empty((n, m + 2, m))
    trace = no_trace()
    total = 0.0
    for t in range(n):
        assign(history[t], workspace.terms[0])
        total += gaussian_filter(system, kept, t, t + 1, workspace, trace)
    value = conclude(system, workspace.terms, total)
    if not np.isfinite(value):
        return value
    term = workspace.terms[0]
    grad = np.zeros((m + 2, m))
    moved = np.empty((m, m))
    work = np.empty((m + 2, m))
    for t in range(n - 1, -1, -1):
        assign(term, history[t])
        if t:
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, term[m], work[m])
            predict_covariance(system, t - 1, term[:m], moved)
        if p == 1:
            single_adjoint(system, kept, t, term, grad, work, adjoint)
        else:
            joint_adjoint(system, kept, t, term, grad, workspace, adjoint)
        if t:
            _prediction_adjoint(system, t - 1, history[t], moved, grad, work, adjoint)
    add_scaled(adjoint.a0, 1.0, grad[m])
    for i in range(m):
        add_scaled(adjoint.P0[i], 1.0, grad[i])
    complete_gradient(system, adjoint)
    return value
