"""What the system values imply: the stationary start, and the slab's scale in the data's unit.

    P0 = T P0 T' + Q    on the stationary states, with the T and Q of time 0
    slab[k] = scale[k]² F

F is the prediction variance of shock k's series, `horizon` steps after a known state, without
shocks and at unit volatility. For one series and constant matrices, F comes from the array form of
the Chandrasekhar recursions (Morf and Kailath 1975). With P[t + 1] - P[t] = L L' and
K = T P Z' / √F, rotations of the columns take

    [ √F  Z L ]       [ √F  0 ]
    [ K   T L ]   to  [ K   L ]   of the next time.

L has a column for each disturbance, so a step costs far less than one of P.

For the gradient, let B be the derivative with respect to P0, and solve W = T' W T + B. The
derivative with respect to Q is then W, and that to T is 2 W T P0.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.kalman.steps import condition_covariance
from bmem.kernels.linalg.matrices import (
    assign,
    at,
    move_covariance,
    move_vector,
    multiply,
    square_root,
    weigh_rows,
)
from bmem.kernels.linalg.vectors import add_scaled, dot, set_scaled
from bmem.kernels.system import Packed, System, filled

# `solve_lyapunov` sums up to 2^48 terms. It stops once the squared norm of A's power is outside
# these limits.
_MOST_DOUBLINGS = 48
_CONVERGED = 1e-18
_DIVERGED = 1e30
# A filtered variance below this share of the disturbances' is rounding error.
_REVEALED = 1e-14


@routine
def block_of(matrix: np.ndarray, states: np.ndarray, transposed: bool) -> np.ndarray:
    block = np.empty((states.size, states.size))
    for i in range(states.size):
        for j in range(states.size):
            if transposed:
                block[i, j] = matrix[states[j], states[i]]
            else:
                block[i, j] = matrix[states[i], states[j]]
    return block


@routine
def solve_lyapunov(A: np.ndarray, P: np.ndarray) -> bool:
    """Replace P by the sum of A^k P A'^k, doubling the terms each round. False if that diverges."""
    size = A.shape[0]
    if size == 1:
        P[0, 0] /= 1.0 - A[0, 0] ** 2
        return abs(A[0, 0]) < 1.0
    work = np.empty_like(A)
    for _ in range(_MOST_DOUBLINGS):
        multiply(A, P, work)
        for i in range(size):
            for j in range(size):
                P[i, j] += dot(work[i], A[j])
        multiply(A, A, work)
        assign(A, work)
        norm = 0.0
        for value in A.flat:
            norm += value * value
        if norm < _CONVERGED:
            return True
        if not norm < _DIVERGED:
            break
    return False


@inner
def _chandrasekhar(
    system: System, horizon: int, columns: np.ndarray, gain: np.ndarray, spare: np.ndarray
) -> float:
    """F. The rows of `columns` start as those of Q's square root, and `gain` as zeros."""
    z = system.Z[0, 0]
    count = 0
    for i in range(len(columns)):
        if columns[i, i] != 0.0:
            assign(columns[count], columns[i])
            count += 1
    variance = system.H[0, 0, 0]
    sd = math.sqrt(variance)
    for _ in range(horizon):
        left = 0.0
        for c in range(count):
            column = columns[c]
            seen = dot(z, column)
            move_vector(system.T[0], system.rows, system.cols, False, column, spare)
            variance += seen * seen
            if variance > 0.0:
                new_sd = math.sqrt(variance)
                cosine = sd / new_sd
                sine = seen / new_sd
                set_scaled(spare, -sine, gain)
                set_scaled(gain, cosine, gain)
                add_scaled(gain, sine, column)
                add_scaled(spare, cosine, column)
                assign(column, spare)
                sd = new_sd
            left += dot(column, column)
        # Where observing reveals the state, as in an ARIMA model, P stops changing at once.
        if left == 0.0:
            break
    return variance


@routine
def prediction_variances(system: System, horizon: int) -> np.ndarray:
    """Each series' prediction variance at unit volatility, `horizon` steps after a known state.

    With a horizon of 0, it is the variance at the start.
    """
    p, m = system.Z.shape[1:]
    variances = np.empty(p)
    constant = len(system.Z) == len(system.H) == len(system.T) == len(system.Q) == 1
    if horizon and constant and p == 1:
        columns = square_root(system.Q[0])
        variances[0] = _chandrasekhar(system, horizon, columns, np.zeros(m), np.empty(m))
        return variances
    P = np.zeros((m, m)) if horizon else system.P0.copy()
    work = np.empty((m, m))
    gain = np.empty(m)
    for t in range(horizon):
        if t:
            for j in range(p):
                Z = at(system.Z, t)
                H = at(system.H, t)
                weigh_rows(Z[j], P, gain)
                if dot(Z[j], gain) + H[j, j] > 0.0:
                    condition_covariance(Z[j], H[j, j], P, gain)
            left = 0.0
            added = 0.0
            for i in range(m):
                left += abs(P[i, i])
                added += system.Q[0, i, i]
            # Where observing reveals the state, as in an ARIMA model, every step repeats the first.
            if left <= _REVEALED * added and system.T.shape[0] == system.Q.shape[0] == 1:
                assign(P, system.Q[0])
                break
        move_covariance(at(system.T, t), system.rows, system.cols, False, P, work)
        add_scaled(P, 1.0, at(system.Q, t))
    for j in range(p):
        z = at(system.Z, horizon)[j]
        weigh_rows(z, P, gain)
        variances[j] = dot(z, gain) + at(system.H, horizon)[j, j]
    return variances


@inner
def scale_stationary(P: np.ndarray, states: np.ndarray, factor: float) -> None:
    """Before the first time, the volatility is taken to have been what it is then."""
    for i in states:
        for j in states:
            P[i, j] *= factor


@routine
def complete(system: System) -> bool:
    """Fill in `P0` and `slab`. False if the states called stationary are not."""
    states = system.stationary
    if states.size:
        P = block_of(system.Q[0], states, False)
        if not solve_lyapunov(block_of(system.T[0], states, False), P):
            return False
        for i in range(states.size):
            for j in range(states.size):
                system.P0[states[i], states[j]] = 0.5 * (P[i, j] + P[j, i])
    if system.slab.size:
        variances = prediction_variances(system, system.horizon)
        for k in range(system.slab.size):
            system.slab[k] = system.scale[k] ** 2 * variances[system.series[k]]
    scale_stationary(system.P0, states, system.volatility[0])
    return True


@routine
def complete_gradient(system: System, adjoint: System) -> None:
    """Pass the gradient with respect to the stationary part of `P0` on to `T` and `Q`."""
    states = system.stationary
    if not states.size:
        return
    W = block_of(adjoint.P0, states, False)
    solve_lyapunov(block_of(system.T[0], states, True), W)
    left = np.empty_like(W)
    product = np.empty_like(W)
    multiply(W, block_of(system.T[0], states, False), left)
    multiply(left, block_of(system.P0, states, False), product)
    for i in range(states.size):
        for j in range(states.size):
            adjoint.Q[0, states[i], states[j]] += W[i, j]
            adjoint.T[0, states[i], states[j]] += 2.0 * product[i, j]


@kernel
def realise(packed: Packed, system_values: np.ndarray) -> System:
    """The completed system for these system values. `P0` is NaN if it has no stationary start."""
    system = filled(packed, system_values)
    if not complete(system):
        system.P0.fill(np.nan)
    return system
