"""Records that say only which interval a latent Gaussian value lies in, as counts and floors do.

A value that is N(μ, σ²) lies between two limits with the probability Φ(high) - Φ(low), where each
limit is measured from μ in units of σ. Given that it does, it is μ + σ Φ⁻¹(U), with U uniform
between those two probabilities. `bounds` is (n, 2), or (0, 2) if every value is exact.
"""

import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from bmem.kernels.jit import inner, routine, step
from bmem.kernels.shocks.slabs import log_mixture_density, variance_grid

# With no more precision than this, the other values say nothing of a latent one, and it stays.
LEAST_PRECISION = 1e-14

binding.add_symbol(
    "bmem_ndtri", get_cython_function_address("scipy.special.cython_special", "ndtri")
)
_ndtri: Any = types.ExternalFunction("bmem_ndtri", types.float64(types.float64, types.intc))


@step
def _ndtr(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@inner
def normal_mass(low: float, high: float) -> float:
    """P(low < a standard normal < high), accurate in both tails."""
    return _ndtr(-low) - _ndtr(-high) if low > 0.0 else _ndtr(high) - _ndtr(low)


@inner
def draw_truncated(mean: float, sd: float, lower: float, upper: float) -> float:
    """A normal draw between two limits.

    It is made by inversion in the lower tail, where probabilities keep their digits.
    """
    signed = -sd if lower > mean else sd
    first = _ndtr((lower - mean) / signed)
    second = _ndtr((upper - mean) / signed)
    value = mean + signed * _ndtri(first + (second - first) * np.random.random(), 0)
    # Beyond 38 sds both probabilities are zero, and the draw is the nearer limit.
    if not np.isfinite(value):
        value = mean
    return min(max(value, lower), upper)


@step
def reach(bounds: np.ndarray, y: np.ndarray, t: int) -> tuple[float, float]:
    """The limits of time t's interval less its value; NaN if the value is exact."""
    if not bounds.size:
        return np.nan, np.nan
    return bounds[t, 0] - y[t, 0], bounds[t, 1] - y[t, 0]


@routine
def log_record_density(
    family: int, rate: float, slab: float, error: float, sd: float, around: tuple[float, float]
) -> float:
    """The log density of a prediction's error, which is N(0, sd²) plus a spike-and-slab draw.

    Unless `around` is NaN, it is the log probability of the interval that reaches so far from that
    error.
    """
    width = math.sqrt(slab) / sd
    if np.isnan(around[0]):
        return log_mixture_density(family, rate, error / sd, width) - math.log(sd)
    low = (error + around[0]) / sd
    high = (error + around[1]) / sd
    mass = (1.0 - rate) * normal_mass(low, high)
    nodes, masses = variance_grid(family, max(-low, high) / width)
    for i in range(nodes.size):
        spread = math.sqrt(1.0 + nodes[i] * width * width)
        mass += rate * math.exp(masses[i]) * normal_mass(low / spread, high / spread)
    return math.log(max(mass, 1e-300))
