"""Smoothed states, one-step predictions, and predictions from all other points.

In the letters of `steps`, with a and P filtered at time t, and r and N from the later times,

    E(x[t] | y) = a + P r,    Var(x[t] | y) = P - P N P.

One observation less its prediction from all others is u / D, with the variance 1 / D, where

    u = v / F - gain' r,    D = 1 / F + gain' N gain    (de Jong 1989).

Under a diffuse start, the other columns of a + P r add their outer products to the state's
variance, and those of u take their squares from D. y is (n, p), and w is (n, K).
"""

import numpy as np

from bmem.kernels.jit import inner, kernel
from bmem.kernels.kalman.forward import covariance_pass, mean_pass, resolved_means
from bmem.kernels.kalman.steps import (
    absorb_columns,
    absorb_information,
    noise_variance,
    start_columns,
    start_covariance,
    step_back,
)
from bmem.kernels.linalg.matrices import assign, at, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot, set_scaled
from bmem.kernels.system import System, volatility_at

# In `_rotate_in`, a squared entry counts as rounding error below this share of its pivot, or, where
# there is no pivot yet, below this share of its row's sum of squares.
_NEGLIGIBLE_OF_PIVOT = 1e-32
_NEGLIGIBLE_OF_ROW = 1e-18
# If the diffuse start leaves no more than this share of D, the other points can't predict this one.
_UNPREDICTABLE = 1e-9


@kernel
def smooth(
    system: System, y: np.ndarray, w: np.ndarray, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance, each (n, J), of probes[t] x[t] given y. `probes` is (n or 1, J, m)."""
    n, p = y.shape
    m = system.a0.size
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    means, _ = resolved_means(system, y, gains, probes, start_columns(system))
    c = means.errors.shape[2]
    R = np.zeros((m, c))
    N = np.zeros((m, m))
    column_work = np.empty((m, c))
    work = np.empty((m, m))
    spare = np.empty(m)
    scores = np.empty(c)
    mean = np.empty((n, probes.shape[1]))
    variance = np.empty((n, probes.shape[1]))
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
                z = at(system.Z, t)[j]
                gain = gains.gain[t, j]
                precision = gains.precision[t, j]
                absorb_columns(z, gain, precision, means.errors[t, j], R, scores)
                absorb_information(z, gain, precision, N, spare)
    return mean, variance


@inner
def _rotate_in(
    row: np.ndarray, precision: float, triangle: np.ndarray, pivots: np.ndarray, old: np.ndarray
) -> float:
    """A step of recursive least squares, by Givens rotations without square roots (Gentleman 1973).

    The response is row[0], which becomes its prediction error. Returns that error's precision.
    """
    negligible = _NEGLIGIBLE_OF_ROW * dot(row[1:], row[1:])
    for c in range(row.size - 1, 0, -1):
        x = row[c]
        least = _NEGLIGIBLE_OF_PIVOT * pivots[c] / precision if pivots[c] else negligible
        if x * x > least:
            pivot = pivots[c] + precision * x * x
            kept = pivots[c] / pivot
            taken = precision * x / pivot
            rest = row[:c]
            assign(old, rest)
            add_scaled(rest, -x, triangle[c, :c])
            set_scaled(triangle[c], kept, triangle[c, :c])
            add_scaled(triangle[c], taken, old[:c])
            pivots[c] = pivot
            precision *= kept
            if precision == 0.0:
                break
    return precision


@kernel
def prediction_errors(
    system: System, y: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's error and variance, (n, p), given those before it, in its own row too.

    Both are NaN in gaps and where the observation is the first to tell of a diffuse state.
    """
    n, p = y.shape
    probes = np.zeros((1, 0, system.a0.size))
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    errors = mean_pass(system, y, gains, probes, start_columns(system)).errors
    size = errors.shape[2]
    triangle = np.zeros((size, size))
    pivots = np.zeros(size)
    spare = np.empty(size)
    error = np.full((n, p), np.nan)
    variance = np.full((n, p), np.nan)
    for t in range(n):
        for j in range(p):
            if not np.isnan(y[t, j]):
                precision = _rotate_in(errors[t, j], gains.precision[t, j], triangle, pivots, spare)
                if precision > 0.0:
                    error[t, j] = errors[t, j, 0]
                    variance[t, j] = 1.0 / precision
    return error, variance


@kernel
def deletion_errors(system: System, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each observation less its prediction from all others, and that error's variance.

    The variance leaves out the observation's own additive shock. Both are (n, p), with NaN in gaps
    and where the others can't predict it.
    """
    n, p = y.shape
    m = system.a0.size
    probes = np.zeros((1, 0, m))
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    means, _ = resolved_means(system, y, gains, probes, start_columns(system))
    errors = means.errors
    c = errors.shape[2]
    R = np.zeros((m, c))
    N = np.zeros((m, m))
    column_work = np.empty((m, c))
    work = np.empty((m, m))
    spare = np.empty(m)
    scores = np.empty(c)
    error = np.full((n, p), np.nan)
    variance = np.full((n, p), np.nan)
    for t in range(n - 1, -1, -1):
        step_back(system, t, R, N, column_work, work)
        for j in range(p - 1, -1, -1):
            if np.isnan(y[t, j]):
                continue
            z = at(system.Z, t)[j]
            gain = gains.gain[t, j]
            precision = gains.precision[t, j]
            absorb_columns(z, gain, precision, errors[t, j], R, scores)
            known_start = absorb_information(z, gain, precision, N, spare)
            precision = known_start - dot(scores[1:], scores[1:])
            if precision > _UNPREDICTABLE * known_start:
                clean_noise = at(system.H, t)[j, j] * volatility_at(system, t)
                own_shock = noise_variance(system, w[t], t, j) - clean_noise
                error[t, j] = scores[0] / precision
                variance[t, j] = 1.0 / precision - own_shock
    return error, variance
