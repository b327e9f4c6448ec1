"""Quantiles of equally weighted mixtures of normals.

The quantile x at a level solves mean(Φ((x - means) / sds)) = level. It lies between the least and
the greatest of the terms' own quantiles.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel

_MOST_STEPS = 100
# Both in x, which is in the kernels' units, and in the level.
_TOLERANCE = 1e-7
# Beyond so many sds, a term has all its mass on one side.
_TAIL = 7.0


@inner
def _quantile(means: np.ndarray, sds: np.ndarray, level: float, z: float) -> float:
    """Newton's method inside a bracket; z is the standard normal's quantile at `level`."""
    low = np.inf
    high = -np.inf
    x = 0.0
    for s in range(means.size):
        own = means[s] + z * sds[s]
        low = min(low, own)
        high = max(high, own)
        x += own / means.size
    for _ in range(_MOST_STEPS):
        if not high - low > _TOLERANCE:
            return 0.5 * (low + high)
        mass = 0.0
        density = 0.0
        for s in range(means.size):
            if x - means[s] >= _TAIL * sds[s]:
                mass += 1.0
            elif not means[s] - x >= _TAIL * sds[s]:
                u = (x - means[s]) / sds[s]
                mass += 0.5 * math.erfc(-u * math.sqrt(0.5))
                density += math.exp(-0.5 * u * u) / sds[s]
        excess = mass - level * means.size
        if abs(excess) < _TOLERANCE * means.size:
            break
        if excess > 0.0:
            high = x
        else:
            low = x
        x -= excess * math.sqrt(2 * math.pi) / density
        if not low < x < high:
            x = 0.5 * (low + high)
    return x


@kernel
def mixture_quantile(means: np.ndarray, sds: np.ndarray, level: float, z: float) -> np.ndarray:
    """One quantile for each row of `means` and `sds`, whose columns are the mixture's terms."""
    out = np.empty(means.shape[0])
    for i in range(out.size):
        out[i] = _quantile(means[i], sds[i], level, z)
    return out
