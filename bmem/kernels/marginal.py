"""The likelihood at several sets of system values, with the fixed effects integrated out.

With X the design, β ~ N(0, V), and Σ⁻¹ the precision of y once the diffuse start is integrated out:

    A = X' Σ⁻¹ X + V⁻¹,    s = X' Σ⁻¹ y
    log p(y) = log p(y | β = 0) + (s' A⁻¹ s - log |A| - log |V|) / 2
"""

import math

import numpy as np

from bmem.kernels.jit import call_at, kernel, routine
from bmem.kernels.kalman.fixed_effects import FixedEffects, effect_variance
from bmem.kernels.kalman.start import complete
from bmem.kernels.linalg.matrices import cholesky
from bmem.kernels.system import Packed, unpack, write_values


@routine
def _gain(moments: np.ndarray, effects: FixedEffects, values: np.ndarray) -> float:
    """The second term, all of which one Cholesky factor holds."""
    k = effects.beta.size
    factor = moments.copy()
    total = 0.0
    for j in range(k):
        variance = effect_variance(effects, values, j)
        factor[j, j] += 1.0 / variance
        # A flat prior has no normalising constant.
        if variance < np.inf:
            total -= 0.5 * math.log(variance)
    # Only the last row is read, and not its diagonal, which must merely stay positive.
    factor[k, k] = 2.0 * abs(factor[k, k]) + 1.0
    if np.isnan(cholesky(factor, k + 1)):
        return -np.inf
    for j in range(k):
        total += 0.5 * factor[k, j] ** 2 - math.log(factor[j, j])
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
    k = effects.beta.size
    moments = np.empty((k + 1, k + 1))
    for i in range(len(points)):
        changed = i == 0
        for source in packed.sources:
            changed = changed or points[i, source] != points[i - 1, source]
        if changed:
            write_values(packed, points[i], buffer)
            if not k:
                plain = call_at(likelihood, (system, y, w))
            elif complete(system):
                plain = call_at(whitening, (system, y, w, effects.design, moments))
            else:
                plain = -np.inf
        found[i] = plain
        if k and np.isfinite(plain):
            found[i] += _gain(moments, effects, points[i])
    return found
