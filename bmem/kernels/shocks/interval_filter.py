"""One-step predictions of latent values from the earlier records, by assumed-density filtering.

A value with prediction N(μ, F) and gain k is known only to lie in an interval. Cut to that, it has
the mean μ + √F m and the variance F v. The state is taken to be normal with the moments that
follow:

    a ← a + k √F m,    P ← P - (1 - v) F k k'
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel
from bmem.kernels.kalman.steps import (
    add_state_shocks,
    condition_covariance,
    noise_variance,
    predict_covariance,
)
from bmem.kernels.linalg.matrices import add_outer, at, move_vector
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.shocks.intervals import normal_mass
from bmem.kernels.system import System

# The variance that stands for a flat prior.
_VAGUE = 1e8
# An interval with no more mass than this counts as its nearer end.
_LEAST_MASS = 1e-200


@inner
def _cut_moments(low: float, high: float) -> tuple[float, float]:
    """The mean m and the variance v of a standard normal that is cut to this interval."""
    mass = math.sqrt(2 * math.pi) * normal_mass(low, high)
    if not mass > _LEAST_MASS:
        return min(max(0.0, low), high), 0.0
    at_low = math.exp(-0.5 * low * low) / mass
    at_high = math.exp(-0.5 * high * high) / mass
    mean = at_low - at_high
    return mean, max(1.0 + low * at_low - high * at_high - mean * mean, 0.0)


@kernel
def interval_errors(system: System, y: np.ndarray, w: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """(2, n): y - μ and F for one series. y is read only where `bounds`, (n, 2), are NaN."""
    a = system.a0.copy()
    P = system.P0.copy()
    for i in system.diffuse:
        P[i, i] += _VAGUE
    work = np.empty_like(P)
    gain = np.empty_like(a)
    found = np.empty((2, len(y)))
    for t in range(len(y)):
        if t:
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, a, gain)
            predict_covariance(system, t - 1, P, work)
        add_state_shocks(system, w[t], t, P)
        z = at(system.Z, t)[0]
        mean = at(system.d, t)[0] + dot(z, a)
        error = y[t, 0] - mean
        found[0, t] = error
        found[1, t] = np.nan
        if np.isnan(error):
            continue
        variance = condition_covariance(z, noise_variance(system, w[t], t, 0), P, gain)
        found[1, t] = variance
        if not np.isnan(bounds[t, 0]):
            sd = math.sqrt(variance)
            m, v = _cut_moments((bounds[t, 0] - mean) / sd, (bounds[t, 1] - mean) / sd)
            error = sd * m
            add_outer(P, v * variance, gain, gain)
        add_scaled(a, error, gain)
    return found
