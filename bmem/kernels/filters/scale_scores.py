"""Bounded scores of the Gaussian likelihood with respect to its variances (Tan 1990, chapter 4).

With u the standardised prediction error and F its variance, a point's score for one variance,
divided by the slope of log F, is 1 - u² - 2 u g. The slope of the prediction, g, depends on the
past alone and is N(0, spread²) under the model. Tan bounds the pair (2 (1 - u²), 1 - u² - 2 u g)
after shifting it by two constants, which restore its mean of zero and depend only on the spread.

The slopes come from the Kalman filter's derivative in that variance. With the error e, the gain
K = P z / F, L = I - K z', and C the variance of da, an update is

    dF = z' dP z + dH,    dK = (dP z - K dF) / F,
    da = L da + dK e,     dP = L dP L' + K dH K',    C = L C L' + F dK dK'.

Before it, g = z' da sqrt(F) / dF and spread² = z' C z F / dF². y is (n, 1).
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, kernel
from bmem.kernels.kalman.start import realise
from bmem.kernels.kalman.steps import condition_covariance
from bmem.kernels.linalg.matrices import add_outer, at, move_covariance, move_vector, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import Packed, System

# The variance of an unknown start, and the prediction variance beyond which a point only tells of
# that start, both as multiples of the disturbances' variance.
_UNKNOWN = 1e8
_UNPREDICTABLE = 1e5


class Psi(NamedTuple):
    bound: float
    redescending: bool
    shifts: np.ndarray  # (3, nodes): rising spreads, and the two constants at each


@inner
def bounded_pair(
    u: float, g: float, c1: float, c2: float, bound: float, redescending: bool
) -> tuple[float, float]:
    """The two-dimensional Huber or Andrews function, divided by the bound where that is below 1."""
    first = 2.0 * (1.0 - u * u) - c1
    second = 1.0 - u * u - 2.0 * u * g - c2
    length = np.sqrt(first * first + second * second) + 1e-300
    if not redescending:
        weight = min(1.0, bound / length)
    elif length < bound:
        weight = np.sin(np.pi * length / bound) * bound / (np.pi * length)
    else:
        weight = 0.0
    weight /= min(bound, 1.0)
    return weight * first, weight * second


@kernel
def expected_pair(
    shift: np.ndarray,
    spread: float,
    bound: float,
    redescending: bool,
    u_rule: np.ndarray,
    g_rule: np.ndarray,
) -> tuple[float, float]:
    """The mean of `bounded_pair`, by two rules (nodes, weights) for |u| and for g / spread."""
    first = 0.0
    second = 0.0
    for i in range(u_rule.shape[1]):
        for j in range(g_rule.shape[1]):
            g = spread * g_rule[0, j]
            pair = bounded_pair(u_rule[0, i], g, shift[0], shift[1], bound, redescending)
            weight = u_rule[1, i] * g_rule[1, j]
            first += weight * pair[0]
            second += weight * pair[1]
    return first, second


@inner
def _shifts_at(shifts: np.ndarray, spread: float) -> tuple[float, float]:
    """The two constants, interpolated linearly."""
    low = 0
    high = shifts.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if shifts[0, middle] <= spread:
            low = middle
        else:
            high = middle
    part = min((spread - shifts[0, low]) / (shifts[0, high] - shifts[0, low]), 1.0)
    return (
        shifts[1, low] + part * (shifts[1, high] - shifts[1, low]),
        shifts[2, low] + part * (shifts[2, high] - shifts[2, low]),
    )


@inner
def _through_update(
    z: np.ndarray, gain: np.ndarray, matrix: np.ndarray, product: np.ndarray
) -> float:
    """matrix = L matrix L', with L = I - gain z'.

    Returns the old z' matrix z, and leaves the old matrix z in `product`.
    """
    weigh_rows(z, matrix, product)
    along = dot(z, product)
    for i in range(z.size):
        for j in range(z.size):
            matrix[i, j] += along * gain[i] * gain[j] - gain[i] * product[j] - product[i] * gain[j]
    return along


@inner
def _follow(
    system: System,
    y: np.ndarray,
    change: np.ndarray,
    psi: Psi,
    size: float,
    space: np.ndarray,
    out: np.ndarray,
) -> None:
    """Run the filter beside its derivative.

    `change` holds that of H, Q and P0 in turn, each as (m, m).
    """
    P = space[0]
    dP = space[1]
    C = space[2]
    work = space[3]
    a = space[4, 0]
    da = space[5, 0]
    gain = space[6, 0]
    product = space[7, 0]
    spare = space[8, 0]
    for i in range(a.size):
        a[i] = system.a0[i]
        for j in range(a.size):
            P[i, j] = system.P0[i, j]
            dP[i, j] = change[2, i, j]
    for state in system.diffuse:
        P[state, state] += _UNKNOWN * size
    for t in range(y.shape[0]):
        if t:
            T = at(system.T, t - 1)
            move_vector(T, system.rows, system.cols, False, a, spare)
            move_vector(T, system.rows, system.cols, False, da, spare)
            for i in range(3):  # P, dP and C
                move_covariance(T, system.rows, system.cols, False, space[i], work)
            for i in range(a.size):
                add_scaled(P[i], 1.0, at(system.Q, t - 1)[i])
                add_scaled(dP[i], 1.0, change[1, i])
        if np.isnan(y[t, 0]):
            continue
        z = at(system.Z, t)[0]
        F = condition_covariance(z, at(system.H, t)[0, 0], P, gain)
        error = y[t, 0] - at(system.d, t)[0] - dot(z, a)
        slope = dot(z, da)
        slope_variance = _through_update(z, gain, C, product)
        dF = _through_update(z, gain, dP, product) + change[0, 0, 0]
        add_outer(dP, change[0, 0, 0], gain, gain)
        # F times the derivative of the gain.
        add_scaled(product, -dF, gain)
        add_outer(C, 1.0 / F, product, product)
        add_scaled(da, error / F, product)
        add_scaled(da, -slope, gain)
        add_scaled(a, error, gain)
        if F < _UNPREDICTABLE * size:
            unit = np.sqrt(F) / dF if dF > 0.0 else 0.0
            c1, c2 = _shifts_at(psi.shifts, unit * np.sqrt(max(slope_variance, 0.0)))
            u = error / np.sqrt(F)
            first, second = bounded_pair(u, unit * slope, c1, c2, psi.bound, psi.redescending)
            out[0, t] = 0.5 * first
            out[1, t] = second - 0.5 * first
            out[2, t] = dF / F


@kernel
def variance_scores(
    packed: Packed, system_values: np.ndarray, y: np.ndarray, psi: Psi
) -> np.ndarray:
    """(3, k, n): for k variances, the bounded 1 - u², the bounded -2 u g and the slope of log F.

    Row 0 of `system_values` is the system's, and in row 1 + j variance j is larger. The matrices
    are linear in a variance, so any such step gives their exact derivative, up to a factor. Gaps
    and a diffuse start get zeros.
    """
    system = realise(packed, system_values[0])
    m = system.a0.size
    size = system.H[0, 0, 0]
    for i in range(m):
        size += system.Q[0, i, i]
    out = np.zeros((3, system_values.shape[0] - 1, y.shape[0]))
    change = np.empty((3, m, m))
    for k in range(out.shape[1]):
        raised = realise(packed, system_values[1 + k])
        change[0, 0, 0] = raised.H[0, 0, 0] - system.H[0, 0, 0]
        for i in range(m):
            for j in range(m):
                change[1, i, j] = raised.Q[0, i, j] - system.Q[0, i, j]
                change[2, i, j] = raised.P0[i, j] - system.P0[i, j]
        _follow(system, y, change, psi, size, np.zeros((9, m, m)), out[:, k])
    return out
