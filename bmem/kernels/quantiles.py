"""Quantiles of equally weighted mixtures of normals."""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel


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
        x = x + own / means.size
    for _ in range(100):
        if not high - low > 1e-7:
            return 0.5 * (low + high)
        mass = 0.0
        density = 0.0
        for s in range(means.size):
            if abs(x - means[s]) >= 7.0 * sds[s]:
                mass += x >= means[s]
            else:
                u = (x - means[s]) / sds[s]
                mass += 0.5 * math.erfc(-u * math.sqrt(0.5))
                density += math.exp(-0.5 * u * u) / sds[s]
        excess = mass - level * means.size
        if abs(excess) < 1e-7 * means.size:
            break
        low, high = (low, x) if excess > 0.0 else (x, high)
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
