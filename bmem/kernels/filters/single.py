"""The Kalman recursion for one series, with its update left to a rule; and the update's adjoint.

    predict:  a = T a,    P = T P T' + Q
    update:   e = y - d - z' a,    M = P z,    F = z' M + H,
              a += M step,    P -= M M' reduction

A rule of `rules` turns e and F into the step, the reduction and a share of the objective. While F
rests on a diffuse state, the rule is the Kalman filter's own. y is (n, 1); a, z and M are (m,).
"""

import math

import numpy as np

from bmem.kernels.filters.common import (
    DISTANCE,
    ERROR,
    LOG_DENSITY,
    OBJECTIVE,
    PROBABILITY,
    SHARE,
    VARIANCE,
    Workspace,
    diffuse_threshold,
)
from bmem.kernels.filters.rules import (
    CIPRA,
    GAUSSIAN,
    MIXTURE,
    contamination,
    huber_log_density,
    update,
)
from bmem.kernels.filters.settings import NOISY, RULE
from bmem.kernels.jit import inner, step
from bmem.kernels.kalman.steps import LOG_2PI, predict_covariance, times
from bmem.kernels.linalg.matrices import add_outer, at, move_vector, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System

# A complex step subtracts nothing, so it can be small enough to leave no truncation error.
_COMPLEX_STEP = 1e-30


@step
def _describe(
    rule: int,
    settings: np.ndarray,
    e: float,
    F: float,
    h: float,
    found: tuple[float, ...],
    point: np.ndarray,
) -> None:
    move, _, spread, rest = found
    point[ERROR] = e
    point[VARIANCE] = F
    point[SHARE] = move * F / e if e else 1.0
    log_spread = math.log(spread)
    point[LOG_DENSITY] = point[OBJECTIVE] = rest - 0.5 * (LOG_2PI + log_spread)
    point[PROBABILITY] = contamination(settings, e, F, h)[0] if rule == MIXTURE else 0.0
    point[DISTANCE] = -rest if rule == CIPRA else np.nan
    if rule == CIPRA:
        log_F = log_spread if spread == F else math.log(F)
        point[LOG_DENSITY] = huber_log_density(settings, e * e / F, log_F)


@inner
def single_filter(
    system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray
) -> float:
    m = system.a0.size
    settings = system.settings
    P = workspace.terms[0, :m]
    a = workspace.terms[0, m]
    work = workspace.matrices[0, :m]
    M = workspace.matrices[0, m]
    own_rule = int(settings[RULE])
    noisy = settings[NOISY] > 0.0
    diffuse_from = diffuse_threshold(system)
    total = 0.0
    product = 1.0
    log_det = 0.0
    for t in range(first, last):
        if t:
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, a, M)
            predict_covariance(system, t - 1, P, work)
        if np.isnan(y[t, 0]):
            continue
        z = at(system.Z, t)[0]
        noise = at(system.H, t)[0, 0]
        weigh_rows(z, P, M)
        e = y[t, 0] - at(system.d, t)[0] - dot(z, a)
        F = dot(z, M) + noise
        rule = own_rule if F < diffuse_from else GAUSSIAN
        h = noise if noisy else F
        if not min(F, h) > 0.0:
            return -np.inf
        found = update(rule, settings, e, F, h)
        move, reduction, spread, rest = found
        add_scaled(a, move, M)
        add_outer(P, -reduction, M, M)
        total += rest - 0.5 * LOG_2PI
        product, log_det = times(product, log_det, spread)
        if trace.size:
            _describe(rule, settings, e, F, h, found, trace[t, 0])
    return total - 0.5 * (log_det + math.log(product))


@inner
def single_adjoint(
    system: System,
    y: np.ndarray,
    t: int,
    term: np.ndarray,
    grad: np.ndarray,
    work: np.ndarray,
    adjoint: System,
) -> None:
    """Turn `grad`, the gradient in the filtered term, into that in the predicted `term`."""
    if np.isnan(y[t, 0]):
        return
    m = system.a0.size
    settings = system.settings
    P = term[:m]
    a = term[m]
    P_grad = grad[:m]
    a_grad = grad[m]
    M = work[0]
    M_grad = work[1]
    work_row = work[2]
    z = at(system.Z, t)[0]
    noise = at(system.H, t)[0, 0]
    noisy = settings[NOISY] > 0.0
    weigh_rows(z, P, M)
    e = y[t, 0] - at(system.d, t)[0] - dot(z, a)
    F = dot(z, M) + noise
    rule = int(settings[RULE]) if F < diffuse_threshold(system) else GAUSSIAN
    h = noise if noisy else F
    weigh_rows(M, P_grad, work_row)
    step_grad = dot(a_grad, M)
    reduction_grad = -dot(M, work_row)
    e_grad = F_grad = noise_grad = move = reduction = 0.0
    # Each turn differentiates the rule by one of e, F and h. Without noise, h is F itself.
    for turn in range(3):
        complex_e = complex(e, _COMPLEX_STEP if turn == 0 else 0.0)
        complex_F = complex(F, _COMPLEX_STEP if turn == 1 else 0.0)
        complex_h = complex(h, _COMPLEX_STEP if turn == 2 else 0.0)
        if not noisy:
            complex_h = complex_F
        moved, reduced, spread, rest = update(rule, settings, complex_e, complex_F, complex_h)
        move = moved.real
        reduction = reduced.real
        change = step_grad * moved.imag + reduction_grad * reduced.imag
        slope = (change + rest.imag - 0.5 * spread.imag / spread.real) / _COMPLEX_STEP
        if turn == 0:
            e_grad = slope
        elif turn == 1:
            F_grad = slope
        else:
            noise_grad = slope
    at(adjoint.d, t)[0] -= e_grad
    at(adjoint.H, t)[0, 0] += F_grad + noise_grad
    for i in range(m):
        M_grad[i] = move * a_grad[i] - 2.0 * reduction * work_row[i] + F_grad * z[i]
    if system.free_Z:
        for i in range(m):
            at(adjoint.Z, t)[0, i] += F_grad * M[i] + dot(P[i], M_grad) - e_grad * a[i]
    add_outer(P_grad, 0.5, M_grad, z)
    add_outer(P_grad, 0.5, z, M_grad)
    add_scaled(a_grad, -e_grad, z)
