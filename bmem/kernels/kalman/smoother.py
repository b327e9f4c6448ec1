"""Smoothed states, and one-step predictions."""

import numpy as np

from bmem.kernels.jit import kernel
from bmem.kernels.kalman.forward import covariance_pass, mean_pass, resolved_means
from bmem.kernels.kalman.steps import (
    absorb_columns,
    absorb_information,
    noise_variance,
    start_columns,
    start_covariance,
    step_back,
)
from bmem.kernels.linalg.matrices import at, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System, volatility_at


@kernel
def smooth(system: System, y: np.ndarray, w: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance, each (n, J), of probes[t] x[t] given all of y. `probes` is (n or 1, J, m)."""
    (n, p), m = y.shape, system.a0.size
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    means, _ = resolved_means(system, y, gains, probes, start_columns(system))
    c = means.errors.shape[2]
    R, N = np.zeros((m, c)), np.zeros((m, m))
    column_work, work, spare, scores = np.empty((m, c)), np.empty((m, m)), np.empty(m), np.empty(c)
    mean, variance = np.empty((n, probes.shape[1])), np.empty((n, probes.shape[1]))
    for t in range(n - 1, -1, -1):
        step_back(system, t, R, N, column_work, work)
        for i in range(probes.shape[1]):
            spread = gains.probed[t, i]
            weigh_rows(spread, R, scores)
            add_scaled(scores, 1.0, means.probed[t, i])
            weigh_rows(spread, N, spare)
            known_start = dot(spread, at(probes, t)[i]) - dot(spread, spare)
            mean[t, i] = scores[0]
            variance[t, i] = max(known_start + dot(scores[1:], scores[1:]), 0.0)
        for j in range(p - 1, -1, -1):
            if not np.isnan(y[t, j]):
                z, gain, precision = at(system.Z, t)[j], gains.gain[t, j], gains.precision[t, j]
                absorb_columns(z, gain, precision, means.errors[t, j], R, scores)
                absorb_information(z, gain, precision, N, spare)
    return mean, variance


@kernel
def prediction_errors(system: System, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's error and variance, (n, p), given those before it, in its own row too.

    Both are NaN in gaps and where the observation is the first to tell of a diffuse state.
    """
    n, p = y.shape
    probes = np.zeros((1, 0, system.a0.size))
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    errors = mean_pass(system, y, gains, probes, start_columns(system)).errors
    size = errors.shape[2]
    # Recursive least squares for the start, by Givens rotations; column 0 is the response.
    triangle = np.zeros((size, size))
    error, variance = np.full((n, p), np.nan), np.full((n, p), np.nan)
    for t in range(n):
        for j in range(p):
            if np.isnan(y[t, j]):
                continue
            row = errors[t, j]
            negligible = 1e-9 * np.sqrt(dot(row[1:], row[1:]))
            root = shrink = np.sqrt(gains.precision[t, j])
            for c in range(size):
                row[c] *= root
            for c in range(1, size):
                if triangle[c, c] == 0.0 and abs(row[c]) <= negligible * root:
                    continue
                length = np.hypot(triangle[c, c], row[c])
                cosine, sine = triangle[c, c] / length, row[c] / length
                for k in range(size):
                    kept = triangle[c, k]
                    triangle[c, k] = cosine * kept + sine * row[k]
                    row[k] = cosine * row[k] - sine * kept
                shrink *= cosine
                if shrink == 0.0:
                    break
            if shrink > 0.0:
                error[t, j], variance[t, j] = row[0] / shrink, 1.0 / shrink**2
    return error, variance


@kernel
def deletion_errors(system: System, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each observation less its prediction from all others, and the variance of that without its own shock.

    Both are (n, p), with NaN in gaps and where the others can't predict it (de Jong 1989).
    """
    (n, p), m = y.shape, system.a0.size
    probes = np.zeros((1, 0, m))
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    errors = resolved_means(system, y, gains, probes, start_columns(system))[0].errors
    c = errors.shape[2]
    R, N = np.zeros((m, c)), np.zeros((m, m))
    column_work, work, spare, scores = np.empty((m, c)), np.empty((m, m)), np.empty(m), np.empty(c)
    error, variance = np.full((n, p), np.nan), np.full((n, p), np.nan)
    for t in range(n - 1, -1, -1):
        step_back(system, t, R, N, column_work, work)
        for j in range(p - 1, -1, -1):
            if np.isnan(y[t, j]):
                continue
            z, gain, precision = at(system.Z, t)[j], gains.gain[t, j], gains.precision[t, j]
            absorb_columns(z, gain, precision, errors[t, j], R, scores)
            known_start = absorb_information(z, gain, precision, N, spare)
            precision = known_start - dot(scores[1:], scores[1:])
            if precision > 1e-9 * known_start:
                own_shock = noise_variance(system, w[t], t, j) - at(system.H, t)[j, j] * volatility_at(system, t)
                error[t, j], variance[t, j] = scores[0] / precision, 1.0 / precision - own_shock
    return error, variance
