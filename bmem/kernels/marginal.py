"""The likelihood at several sets of system values, with the fixed effects integrated out.

With X the design, β ~ N(0, V), and Σ⁻¹ the precision of y once the diffuse start is integrated out:

    A = X' Σ⁻¹ X + V⁻¹,    s = X' Σ⁻¹ y
    log p(y) = log p(y | β = 0) + (s' A⁻¹ s - log |A| - log |V|) / 2
"""

import math

import numpy as np

from bmem.kernels.jit import call_at, kernel, routine
from bmem.kernels.kalman.fixed_effects import FixedEffects, effect_variance, whitened_moments
from bmem.kernels.linalg.matrices import cholesky
from bmem.kernels.system import Packed, System, unpack, write_values


@routine
def _gain(system: System, moments: np.ndarray, effects: FixedEffects, values: np.ndarray) -> float:
    """The second term. The columns are ordered so that one Cholesky factor holds all of it."""
    starts = system.diffuse.size
    size = starts + effects.beta.size
    last = len(moments) - 1
    order = np.empty(size + 1, np.int64)
    for i in range(size):
        order[i] = last - starts + i if i < starts else i - starts
    order[size] = last
    factor = np.empty((size + 1, size + 1))
    for i in range(size + 1):
        for j in range(size + 1):
            factor[i, j] = moments[order[i], order[j]]
    total = 0.0
    for j in range(effects.beta.size):
        variance = effect_variance(effects, values, j)
        factor[starts + j, starts + j] += 1.0 / variance
        # A flat prior has no normalising constant.
        if variance < np.inf:
            total -= 0.5 * math.log(variance)
    # Only the last row is read, and not its diagonal, which must merely stay positive.
    factor[size, size] *= 2.0
    if np.isnan(cholesky(factor, size + 1)):
        return -np.inf
    for j in range(starts, size):
        total += 0.5 * factor[size, j] ** 2 - math.log(factor[j, j])
    return total


@kernel
def marginal_likelihoods(
    likelihood: int,
    whitening: int,
    packed: Packed,
    points: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    effects: FixedEffects,
) -> np.ndarray:
    """One for each row of `points`. The first two arguments are addresses of kernels."""
    buffer = packed.template.copy()
    system = unpack(packed.shape, buffer)
    found = np.empty(len(points))
    plain = np.nan
    moments = np.empty((0, 0))
    for i in range(len(points)):
        changed = i == 0
        for source in packed.sources:
            changed = changed or points[i, source] != points[i - 1, source]
        if changed:
            write_values(packed, points[i], buffer)
            plain = call_at(likelihood, (system, y, w))
            if effects.beta.size and np.isfinite(plain):
                moments = whitened_moments(whitening, system, y, w, effects.design)
        found[i] = plain
        if effects.beta.size and np.isfinite(plain):
            found[i] += _gain(system, moments, effects, points[i])
    return found
