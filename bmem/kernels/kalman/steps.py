"""The steps that filters and smoothers are made of, one observation at a time.

The series of one time are taken in turn, so F is a number. With z a row of Z, (m,), the filter is

    v = y - d - z' a,    F = z' P z + H,    gain = P z / F
    a ← a + gain v,      P ← P - F gain gain'

and then a ← T a and P ← T P T' + Q. Durbin and Koopman's K is T gain. The smoother runs backwards:

    r ← z v / F + L' r,    N ← z z' / F + L' N L,    L = I - gain z'

for each observation, and r ← T' r and N ← T' N T between times. P and N are (m, m). H and Q stand
for the variances with their shocks and volatility; see `kernels.system`.

A diffuse start makes a and r into (m, c) matrices of columns: the first follows the data, and each
other the effect of one diffuse state (de Jong 1991).
"""

import numpy as np

from bmem.kernels.jit import routine, step
from bmem.kernels.linalg.matrices import (
    add_outer,
    assign,
    at,
    move_columns,
    move_covariance,
    weigh_rows,
)
from bmem.kernels.linalg.vectors import add_scaled, clear, dot, set_scaled
from bmem.kernels.system import DIFFUSE_PADDING, System, volatility_at

LOG_2PI = float(np.log(2 * np.pi))
_HUGE = 2.0**500
_LOG_HUGE = float(np.log(_HUGE))


@step
def times(product: float, log_factor: float, variance: float) -> tuple[float, float]:
    """Multiply a product that is kept clear of overflow, as `product * exp(log_factor)`.

    One logarithm at the end then serves all variances.
    """
    product *= variance
    if product > _HUGE:
        return product / _HUGE, log_factor + _LOG_HUGE
    if product < 1.0 / _HUGE:
        return product * _HUGE, log_factor - _LOG_HUGE
    return product, log_factor


@routine
def start_covariance(system: System) -> np.ndarray:
    """P0, with `DIFFUSE_PADDING` on the diffuse states."""
    P = system.P0.copy()
    for i in system.diffuse:
        P[i, i] += DIFFUSE_PADDING
    return P


@routine
def start_columns(system: System) -> np.ndarray:
    """(m, 1 + diffuse states): the mean of x[0], then a unit column for each diffuse state."""
    columns = np.zeros((system.a0.size, 1 + system.diffuse.size))
    for i in range(system.a0.size):
        columns[i, 0] = system.a0[i]
    for c in range(system.diffuse.size):
        columns[system.diffuse[c], 1 + c] = 1.0
    return columns


@step
def predict_covariance(system: System, t: int, P: np.ndarray, work: np.ndarray) -> None:
    """Carry P from time t to t + 1."""
    move_covariance(at(system.T, t), system.rows, system.cols, False, P, work)
    add_scaled(P, volatility_at(system, t + 1), at(system.Q, t))


@step
def add_state_shocks(system: System, w: np.ndarray, t: int, P: np.ndarray) -> None:
    """Add to P the variance of time t's shocks to the state. w is that time's row, (K,)."""
    for k in range(w.size):
        if w[k] > 0.0 and not system.additive[k]:
            variance = w[k] * system.slab[k] * volatility_at(system, t)
            add_outer(P, variance, system.G[k], system.G[k])


@step
def noise_variance(system: System, w: np.ndarray, t: int, j: int) -> float:
    """The variance of series j's noise at time t, with its additive shock."""
    variance = at(system.H, t)[j, j]
    for k in range(w.size):
        if w[k] > 0.0 and system.additive[k] and np.int64(system.series[k]) == j:
            variance += w[k] * system.slab[k]
    return variance * volatility_at(system, t)


@step
def condition_covariance(z: np.ndarray, noise: float, P: np.ndarray, gain: np.ndarray) -> float:
    """Condition P on one observation, write the gain, and return the prediction variance."""
    weigh_rows(z, P, gain)
    variance = dot(z, gain) + noise
    precision = 1.0 / variance
    add_outer(P, -precision, gain, gain)
    set_scaled(gain, precision, gain)
    return variance


@step
def condition_columns(
    z: np.ndarray, datum: float, gain: np.ndarray, columns: np.ndarray, errors: np.ndarray
) -> None:
    """Condition mean columns on one observation. The first sees `datum`; the others see zero."""
    weigh_rows(z, columns, errors)
    set_scaled(errors, -1.0, errors)
    errors[0] += datum
    add_outer(columns, 1.0, gain, errors)


@step
def absorb_information(
    z: np.ndarray, gain: np.ndarray, precision: float, N: np.ndarray, work: np.ndarray
) -> float:
    """The smoother's N = z z' / F + L' N L, with L = I - gain z'. Returns 1 / F + gain' N gain."""
    weigh_rows(gain, N, work)
    curvature = precision + dot(gain, work)
    add_scaled(work, -0.5 * curvature, z)
    add_outer(N, -1.0, z, work)
    add_outer(N, -1.0, work, z)
    return curvature


@step
def absorb_columns(
    z: np.ndarray,
    gain: np.ndarray,
    precision: float,
    errors: np.ndarray,
    R: np.ndarray,
    scores: np.ndarray,
) -> None:
    """The smoother's r = z v / F + L' r for each column; `scores` gets v / F - gain' r."""
    weigh_rows(gain, R, scores)
    set_scaled(scores, -1.0, scores)
    add_scaled(scores, precision, errors)
    add_outer(R, 1.0, z, scores)


@step
def trace_shock(
    Z: np.ndarray,
    gains: np.ndarray,
    direction: np.ndarray,
    series: int,
    x: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Follow a unit shock through one time's observations.

    It enters at `series`, or along `direction` if that is negative. `errors` gets the prediction
    errors that it causes, and x what is left of it in the error of the filtered state.
    """
    if series < 0:
        assign(x, direction)
    else:
        clear(x)
    for j in range(errors.size):
        errors[j] = dot(Z[j], x) + (1.0 if j == series else 0.0)
        add_scaled(x, -errors[j], gains[j])


@step
def step_back(
    system: System, t: int, R: np.ndarray, N: np.ndarray, moved: np.ndarray, work: np.ndarray
) -> None:
    """Carry the smoother's r and N from time t + 1 to t.

    Leaves the old r in `moved`, and N T in `work`.
    """
    move_columns(at(system.T, t), system.rows, system.cols, True, R, moved)
    move_covariance(at(system.T, t), system.rows, system.cols, True, N, work)
