"""The gradient of the Gaussian log-likelihood, from one backward pass.

With the smoother's r and N, the derivative with respect to a disturbance's covariance is (r r' - N)
/ 2, and that with respect to a coefficient is a score times a smoothed state, less their covariance
(Koopman and Shephard 1992). The diffuse start adds one such term for each extra mean column.
"""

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
    scratch: tuple[np.ndarray, ...],
) -> None:
    moved, work, x, spare, scores, errors, leverage = scratch
    n, p = y.shape
    for t in range(n - 1, -1, -1):
        Z = at(system.Z, t)
        P = gains.probed[t]
        states = means.probed[t]
        half = 0.5 * weight * volatility_at(system, t)
        for e in range(system.free_Q.shape[0]):
            i = system.free_Q[e, 0]
            k = system.free_Q[e, 1]
            at(adjoint.Q, t)[i, k] += (
                0.5 * weight * volatility_at(system, t + 1) * (dot(R[i], R[k]) - N[i, k])
            )
        step_back(system, t, R, N, moved, work)
        for i in range(states.shape[0]):
            weigh_rows(P[i], R, scores)
            add_scaled(states[i], 1.0, scores)
        for e in range(system.free_T.shape[0]):
            i = system.free_T[e, 0]
            k = system.free_T[e, 1]
            at(adjoint.T, t)[i, k] += weight * (dot(moved[i], states[k]) - dot(work[i], P[k]))
        for j in range(p if system.free_Z else 0):
            # How the smoothed state moves with y[t, j].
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
            noise_slope = half * (
                dot(scores, scores) - absorb_information(Z[j], gain, precision, N, spare)
            )
            at(adjoint.d, t)[j] += weight * scores[0]
            at(adjoint.H, t)[j, j] += noise_slope
            for i in range(x.size if system.free_Z else 0):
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
    probes = np.zeros((1, m if system.free_Z or system.free_T.size else 0, m))
    for i in range(probes.shape[1]):
        probes[0, i, i] = 1.0
    gains = covariance_pass(system, y, w, probes, P)
    means, value = resolved_means(system, y, gains, probes, start)
    R = np.zeros((m, c))
    N = np.zeros((m, m))
    scratch = (
        np.empty((m, c)),
        np.empty((m, m)),
        np.empty(m),
        np.empty(m),
        np.empty(c),
        np.empty(p),
        np.empty((p, m)),
    )
    _run_backward(system, y, w, gains, means, weight, adjoint, R, N, scratch)
    for i in range(m):
        for k in range(m):
            N[i, k] = 0.5 * (dot(R[i], R[k]) - N[i, k])
    return value, R[:, 0].copy(), N


@routine
def _slab_gradient(system: System, adjoint: System) -> None:
    """Pass the gradient with respect to `slab` on to the matrices that set the prediction variance.

    On data without surprises, one more observation changes the log-likelihood by -log(variance) /
    2.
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
        for weight in (2.0 * pull, -2.0 * pull):
            P = np.zeros((m, m)) if horizon else system.P0.copy()
            start_slope = general_gradient(
                system, y, np.zeros((horizon + 1, 0)), np.zeros((m, 1)), P, weight, adjoint
            )[2]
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
        value, mean_slope, start_slope = general_gradient(
            system, y, w, start_columns(system), start_covariance(system), 1.0, adjoint
        )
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
