"""The Gaussian log-likelihood, with gaps and an exact diffuse start.

One value at a time, with z its row of Z and h its noise variance, additive shocks included:

    v = y - d - z a,    F = z P z' + h,    a += P z' v / F,    P -= P z' z P / F

and between times a = T a and P = T P T' + Q, plus the shocks to the state. The log-likelihood is
-Σ (log 2π + log F + v² / F) / 2. y is (n, p), w is (n, K), a is (m,) and P is (m, m).

The unknown part of x[0] is carried as extra mean columns and integrated out by least squares (de
Jong 1991) once the data pin it down. Unlike the exact initial filter, this stays accurate when the
first observations are nearly collinear, as they are for yearly harmonics on daily data.
"""

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.kalman.start import complete
from bmem.kernels.kalman.steps import (
    LOG_2PI,
    add_state_shocks,
    condition_columns,
    condition_covariance,
    noise_variance,
    predict_covariance,
    start_columns,
    start_covariance,
    times,
)
from bmem.kernels.linalg.matrices import (
    add_outer,
    assign,
    at,
    cholesky,
    move_columns,
    move_vector,
    solve_lower,
)
from bmem.kernels.linalg.vectors import add_scaled, clear, dot
from bmem.kernels.system import System

# Diffuse states are folded into P once no variance of their estimate exceeds this.
_PINNED_DOWN = 1e5
# A gain or a variance that changes by less than this has settled.
_STEADY = 1e-14
# A system of so many states is held in registers. Without that, sampling an AR(1) takes 2.4 times
# as long, and fitting a local level 8 times (`benchmarks.speed.ablation`).
_SCALAR_STATES = 1


@routine
def integrate_diffuse(moments: np.ndarray, columns: np.ndarray, limit: float) -> float:
    """Integrate out the unknown start, given the weighted cross-products of the columns' errors.

    On return the first column is the mean, and the outer products of the others add up to the
    variance that the start contributes. Returns the log-likelihood's share, or NaN, with `columns`
    untouched, if a variance of the start's estimate exceeds `limit`.
    """
    size = moments.shape[0] - 1
    factor = moments[1:, 1:].copy()
    score = moments[0, 1:].copy()
    log_det = cholesky(factor, size)
    if np.isnan(log_det):
        return np.nan
    if limit < np.inf:
        unit = np.empty(size)
        for c in range(size):
            clear(unit)
            unit[c] = 1.0
            solve_lower(factor, unit)
            if dot(unit, unit) > limit:
                return np.nan
    solve_lower(factor, score)
    for i in range(columns.shape[0]):
        solve_lower(factor, columns[i, 1:])
        columns[i, 0] -= dot(columns[i, 1:], score)
    return -0.5 * (log_det + moments[0, 0] - dot(score, score))


@routine
def diffuse_phase(system: System, y: np.ndarray, w: np.ndarray) -> tuple[int, float]:
    """Filter until the start is known. Returns the number of times used, and their log-likelihood.

    The filtered state at the last of them is left in `system.state` and `system.cov`.
    """
    n, p = y.shape
    P = system.cov
    columns = start_columns(system)
    assign(P, start_covariance(system))
    m, width = columns.shape
    work = np.empty((m, m))
    column_work = np.empty((m, width))
    gain = np.empty(m)
    errors = np.empty(width)
    moments = np.zeros((width, width))
    total = 0.0
    seen = 0
    next_try = width - 1
    for t in range(n):
        if t:
            predict_covariance(system, t - 1, P, work)
            move_columns(at(system.T, t - 1), system.rows, system.cols, False, columns, column_work)
        add_state_shocks(system, w[t], t, P)
        for j in range(p):
            if not np.isnan(y[t, j]):
                z = at(system.Z, t)[j]
                variance = condition_covariance(z, noise_variance(system, w[t], t, j), P, gain)
                condition_columns(z, y[t, j] - at(system.d, t)[j], gain, columns, errors)
                add_outer(moments, 1.0 / variance, errors, errors)
                total -= 0.5 * (LOG_2PI + np.log(variance))
                seen += 1
        if seen >= next_try or t == n - 1:
            share = integrate_diffuse(moments, columns, np.inf if t == n - 1 else _PINNED_DOWN)
            if not np.isnan(share):
                for i in range(m):
                    system.state[i] = columns[i, 0]
                    for k in range(m):
                        P[i, k] += dot(columns[i, 1:], columns[k, 1:])
                return t + 1, total + share
            next_try = seen + 1 + seen // 4
    return n, np.nan


@inner
def _is_plain(y: np.ndarray, w: np.ndarray, t: int) -> bool:
    for k in range(w.shape[1]):
        if w[t, k] > 0.0:
            return False
    return not np.isnan(y[t, 0])


@inner
def general_phase(
    system: System, y: np.ndarray, w: np.ndarray, first: int, space: np.ndarray
) -> float:
    """Filter from time `first` on, from the state in `system`; `space` is (m + 3, m) scratch."""
    n, p = y.shape
    a = system.state
    P = system.cov
    m = a.size
    work = space[:m]
    gain = space[m]
    last_gain = space[m + 1]
    spare = space[m + 2]
    fixed = len(system.Z) == len(system.H) == len(system.T) == len(system.Q) == 1
    constant = fixed and p == 1 and system.volatility.size == 1
    log_det = 0.0
    product = 1.0
    squares = 0.0
    seen = 0
    variance = 0.0
    precision = 0.0
    unchanged = 0
    for t in range(first, n):
        if not (constant and _is_plain(y, w, t)):
            unchanged = -1
        # P is left alone once the gain has stood still for longer than a change can hide.
        steady = unchanged > m
        if t:
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, a, spare)
        if not steady:
            if t:
                predict_covariance(system, t - 1, P, work)
            add_state_shocks(system, w[t], t, P)
        for j in range(p):
            if np.isnan(y[t, j]):
                continue
            z = at(system.Z, t)[j]
            if not steady:
                last_variance = variance
                variance = condition_covariance(z, noise_variance(system, w[t], t, j), P, gain)
                if not variance > 0.0:
                    return -np.inf
                precision = 1.0 / variance
                change = abs(variance - last_variance) * precision
                for i in range(m):
                    change += abs(gain[i] - last_gain[i])
                    last_gain[i] = gain[i]
                unchanged = unchanged + 1 if change < _STEADY else 0
            error = y[t, j] - at(system.d, t)[j] - dot(z, a)
            add_scaled(a, error, gain)
            squares += error * error * precision
            product, log_det = times(product, log_det, variance)
            seen += 1
    return -0.5 * (seen * LOG_2PI + log_det + np.log(product) + squares)


@inner
def scalar_phase(system: System, y: np.ndarray, w: np.ndarray, first: int) -> float:
    """`general_phase` for one constant state and one series, held in registers."""
    z = system.Z[0, 0, 0]
    d = system.d[0, 0]
    H = system.H[0, 0, 0]
    T = system.T[0, 0, 0]
    Q = system.Q[0, 0, 0]
    a = system.state[0]
    P = system.cov[0, 0]
    log_det = 0.0
    product = 1.0
    squares = 0.0
    seen = 0
    last_P = -1.0
    last_noise = -1.0
    variance = 0.0
    precision = 0.0
    gain = 0.0
    filtered = 0.0
    for t in range(first, y.shape[0]):
        if t:
            a = T * a
            P = T * T * P + Q
        if np.isnan(y[t, 0]):
            continue
        noise = H + w[t, 0] * system.slab[0] if w.shape[1] else H
        if abs(P - last_P) > _STEADY * P or noise != last_noise:
            last_P = P
            last_noise = noise
            variance = z * z * P + noise
            if not variance > 0.0:
                return -np.inf
            precision = 1.0 / variance
            gain = P * z * precision
            filtered = P * noise * precision
        error = y[t, 0] - d - z * a
        a = a + gain * error
        P = filtered
        squares += error * error * precision
        product, log_det = times(product, log_det, variance)
        seen += 1
    system.state[0] = a
    system.cov[0, 0] = P
    return -0.5 * (seen * LOG_2PI + log_det + np.log(product) + squares)


@inner
def is_scalar(system: System) -> bool:
    """Whether there is one constant state, one series, and no shock but an additive one."""
    if system.a0.size != _SCALAR_STATES or system.volatility.size > 1:
        return False
    if system.Z.size * system.d.size * system.H.size * system.T.size * system.Q.size > 1:
        return False
    return system.slab.size == 0 or (system.slab.size == 1 and system.additive[0] == 1)


@kernel
def log_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    """log p(y | system, shock variances w), or -inf. y is (n, p) with NaN in gaps; w is (n, K)."""
    if not complete(system):
        return -np.inf
    first = 0
    total = 0.0
    if system.diffuse.size:
        first, total = diffuse_phase(system, y, w)
    else:
        assign(system.state, system.a0)
        assign(system.cov, system.P0)
    if is_scalar(system):
        total += scalar_phase(system, y, w, first)
    else:
        total += general_phase(system, y, w, first, np.zeros((system.a0.size + 3, system.a0.size)))
    return total if np.isfinite(total) else -np.inf
