"""The gradient of the Gaussian log-likelihood, from one backward pass (Koopman and Shephard 1992).

With the smoother's r and N for the disturbance that follows time t, the u and D of `smoother`, and
x̂ the smoothed state, time t adds to the derivatives with respect to

    Q:  (r r' - N) / 2          T:  r x̂' - N T P,  with P the filtered covariance
    H:  (u² - D) / 2            z:  u x̂ - ∂x̂ / ∂y
    d:  u

The volatility multiplies those of Q and H. A shock's variance is part of Q or of H, which gives the
derivative with respect to `slab`. The diffuse start adds one product like r r' for each further
mean column. The derivatives are summed in `adjoint`, a system of the same shape as the model's.
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.kalman.forward import Gains, Means, covariance_pass, resolved_means
from bmem.kernels.kalman.likelihood import is_scalar
from bmem.kernels.kalman.scalar_gradient import scalar_gradient
from bmem.kernels.kalman.start import complete, complete_gradient, scale_stationary
from bmem.kernels.kalman.steps import (
    absorb_columns,
    absorb_information,
    start_columns,
    start_covariance,
    step_back,
    trace_shock,
)
from bmem.kernels.linalg.matrices import assign, at, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System, volatility_at


class _Scratch(NamedTuple):
    moved: np.ndarray  # (m, c) r before its step back
    work: np.ndarray  # (m, m) N T
    x: np.ndarray  # (m,)
    spare: np.ndarray  # (m,)
    scores: np.ndarray  # (c,)
    errors: np.ndarray  # (p,)
    leverage: np.ndarray  # (p, m) ∂x̂ / ∂y


@inner
def _run_backward(
    system: System,
    y: np.ndarray,
    w: np.ndarray,
    gains: Gains,
    means: Means,
    weight: float,
    adjoint: System,
    R: np.ndarray,
    N: np.ndarray,
    scratch: _Scratch,
) -> None:
    moved, work, x, spare, scores, errors, leverage = scratch
    n, p = y.shape
    for t in range(n - 1, -1, -1):
        Z = at(system.Z, t)
        P = gains.probed[t]
        states = means.probed[t]
        half = 0.5 * weight * volatility_at(system, t)
        next_half = 0.5 * weight * volatility_at(system, t + 1)
        for e in range(system.free_Q.shape[0]):
            i = system.free_Q[e, 0]
            k = system.free_Q[e, 1]
            at(adjoint.Q, t)[i, k] += next_half * (dot(R[i], R[k]) - N[i, k])
        step_back(system, t, R, N, moved, work)
        # The filtered states become the smoothed ones.
        for i in range(states.shape[0]):
            weigh_rows(P[i], R, scores)
            add_scaled(states[i], 1.0, scores)
        for e in range(system.free_T.shape[0]):
            i = system.free_T[e, 0]
            k = system.free_T[e, 1]
            at(adjoint.T, t)[i, k] += weight * (dot(moved[i], states[k]) - dot(work[i], P[k]))
        if system.free_Z:
            for j in range(p):
                trace_shock(Z, gains.gain[t], x, j, x, errors)
                weigh_rows(x, N, spare)
                weigh_rows(spare, P, leverage[j])
                add_scaled(leverage[j], -1.0, x)
        for j in range(p - 1, -1, -1):
            if np.isnan(y[t, j]):
                continue
            gain = gains.gain[t, j]
            precision = gains.precision[t, j]
            absorb_columns(Z[j], gain, precision, means.errors[t, j], R, scores)
            curvature = absorb_information(Z[j], gain, precision, N, spare)
            noise_slope = half * (dot(scores, scores) - curvature)
            at(adjoint.d, t)[j] += weight * scores[0]
            at(adjoint.H, t)[j, j] += noise_slope
            if system.free_Z:
                for i in range(x.size):
                    at(adjoint.Z, t)[j, i] += weight * (dot(scores, states[i]) - leverage[j, i])
            for k in range(w.shape[1]):
                if system.additive[k] and np.int64(system.series[k]) == j:
                    adjoint.slab[k] += w[t, k] * noise_slope
        for k in range(w.shape[1]):
            if w[t, k] > 0.0 and not system.additive[k]:
                weigh_rows(system.G[k], R, scores)
                weigh_rows(system.G[k], N, spare)
                adjoint.slab[k] += half * w[t, k] * (dot(scores, scores) - dot(system.G[k], spare))


@routine
def general_gradient(
    system: System,
    y: np.ndarray,
    w: np.ndarray,
    start: np.ndarray,
    P: np.ndarray,
    weight: float,
    adjoint: System,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Add `weight` times the gradient to `adjoint`, for a filter begun at `start` and P.

    Returns the log-likelihood and its derivatives with respect to the starting mean and covariance.
    """
    p = y.shape[1]
    m, c = start.shape
    # Only the derivatives with respect to Z and T need the states.
    followed = m if system.free_Z or system.free_T.size else 0
    probes = np.zeros((1, followed, m))
    for i in range(followed):
        probes[0, i, i] = 1.0
    gains = covariance_pass(system, y, w, probes, P)
    means, value = resolved_means(system, y, gains, probes, start)
    R = np.zeros((m, c))
    N = np.zeros((m, m))
    scratch = _Scratch(
        moved=np.empty((m, c)),
        work=np.empty((m, m)),
        x=np.empty(m),
        spare=np.empty(m),
        scores=np.empty(c),
        errors=np.empty(p),
        leverage=np.empty((p, m)),
    )
    _run_backward(system, y, w, gains, means, weight, adjoint, R, N, scratch)
    for i in range(m):
        for k in range(m):
            N[i, k] = 0.5 * (dot(R[i], R[k]) - N[i, k])
    return value, R[:, 0].copy(), N


@routine
def _slab_gradient(system: System, adjoint: System) -> None:
    """Pass the gradient with respect to `slab` on to the matrices that set the prediction variance.

    On data without surprises, one more observation changes the log-likelihood by -log(F) / 2. So
    log F has twice the gradient of the log-likelihood without it, less twice that with it.
    """
    p, m = system.Z.shape[1:]
    horizon = system.horizon
    for j in range(p):
        pull = 0.0
        for k in range(system.slab.size):
            if np.int64(system.series[k]) == j:
                pull += adjoint.slab[k] * system.slab[k]
                adjoint.scale[k] += 2.0 * adjoint.slab[k] * system.slab[k] / system.scale[k]
        y = np.full((horizon + 1, p), np.nan)
        for t in range(1, horizon):
            for i in range(p):
                y[t, i] = at(system.d, t)[i]
        no_shocks = np.zeros((horizon + 1, 0))
        start = np.zeros((m, 1))
        for weight in (2.0 * pull, -2.0 * pull):
            P = np.zeros((m, m)) if horizon else system.P0.copy()
            _, _, start_slope = general_gradient(system, y, no_shocks, start, P, weight, adjoint)
            if not horizon:
                add_scaled(adjoint.P0.reshape(-1), weight, start_slope.reshape(-1))
            y[horizon, j] = at(system.d, horizon)[j]


@kernel
def log_likelihood_gradient(system: System, y: np.ndarray, w: np.ndarray, adjoint: System) -> float:
    """The log-likelihood. Its gradient is added to `adjoint`, a system of the same shape."""
    if not complete(system):
        return -np.inf
    if is_scalar(system):
        value = scalar_gradient(system, y, w, adjoint)
    else:
        start = start_columns(system)
        P = start_covariance(system)
        value, mean_slope, start_slope = general_gradient(system, y, w, start, P, 1.0, adjoint)
        add_scaled(adjoint.a0, 1.0, mean_slope)
        add_scaled(adjoint.P0.reshape(-1), 1.0, start_slope.reshape(-1))
    # `complete` works at unit volatility.
    volatility = system.volatility.copy()
    scale_stationary(system.P0, system.stationary, 1.0 / volatility[0])
    scale_stationary(adjoint.P0, system.stationary, volatility[0])
    system.volatility.fill(1.0)
    if system.slab.size:
        _slab_gradient(system, adjoint)
    complete_gradient(system, adjoint)
    assign(system.volatility, volatility)
    return value if np.isfinite(value) else -np.inf
