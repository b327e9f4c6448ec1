"""The three slabs, each a scale mixture of normals: a shock is N(0, w * slab), with w random.

Normal: w = 1. Laplace of variance `slab`: w ~ Exponential(1). Cauchy of half-width sqrt(slab):
1 / w ~ ChiSquared(1).

What the data say of one shock's size x, given all others, is its cavity: the likelihood
exp(score x - precision x² / 2). With x integrated out, a variance λ = w * slab has against none the
log-likelihood ratio

    (λ score² / (1 + λ precision) - log(1 + λ precision)) / 2.

See docs/methods/derivations.md.
"""

import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from bmem.kernels.jit import inner, kernel, routine, step

NORMAL = 0
LAPLACE = 1
CAUCHY = 2
FAMILIES = {"normal": NORMAL, "laplace": LAPLACE, "cauchy": CAUCHY}
# Larger variances would swamp the filter's arithmetic. The Cauchy mixture loses 3e-6 of its mass
# here.
LARGEST_W = 1e11

# The inverse of a w so wide that a shock's size is nearly what the data alone say.
_RIDGE = 1e-2
# Under a Laplace slab, the proposal of log w has this variance, over `typical_w`.
_LAPLACE_SPREAD = 0.6
# From this argument on, erfc nears underflow, and its asymptotic series takes over.
_ERFC_LIMIT = 25.0
# A Cauchy this wide is smooth on the normal's scale, so Gauss-Hermite is accurate to 1e-7, and much
# quicker than the Voigt profile.
_SMOOTH_WIDTH = 4.0
# With less precision than this, times the slab, the data say nothing of a shock.
_UNINFORMED = 1e-12

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS /= _WEIGHTS.sum()

binding.add_symbol(
    "bmem_voigt", get_cython_function_address("scipy.special.cython_special", "voigt_profile")
)
_voigt: Any = types.ExternalFunction(
    "bmem_voigt", types.float64(types.float64, types.float64, types.float64, types.intc)
)


@step
def log_gain(precision: float, score: float, variance: float) -> float:
    """The log-likelihood ratio of a shock with this variance against no shock."""
    spread = 1.0 + variance * precision
    return 0.5 * (score * score * variance / spread - math.log(spread))


@inner
def draw_prior(family: int) -> float:
    """w, given that there is a shock."""
    if family == NORMAL:
        return 1.0
    if family == LAPLACE:
        return -math.log(1.0 - np.random.random())
    return 1.0 / max(np.random.standard_normal() ** 2, 1e-300)


@step
def typical_size(precision: float, score: float, slab: float) -> float:
    """About the size of a shock with this cavity, in slab scales."""
    return score * math.sqrt(slab) / (precision * slab + _RIDGE)


@step
def typical_w(family: int, size: float) -> float:
    """About where w's posterior lies for a shock of this size, in slab scales."""
    if family == NORMAL:
        return 1.0
    if family == LAPLACE:
        return 0.5 + abs(size) * math.sqrt(0.5)
    return 1.0 + size * size


@inner
def propose(family: int, size: float, prior_share: float) -> float:
    """Draw w from a mixture of its prior and a guess at its posterior for a shock of this size."""
    if family == NORMAL or np.random.random() < prior_share:
        return draw_prior(family)
    centre = typical_w(family, size)
    if family == LAPLACE:
        return centre * math.exp(np.random.standard_normal() * math.sqrt(_LAPLACE_SPREAD / centre))
    return 0.5 * centre / max(-math.log(1.0 - np.random.random()), 1e-300)


@inner
def log_prior_over_proposal(family: int, size: float, prior_share: float, w: float) -> float:
    """The log importance weight of a draw from `propose`; at most -log(prior_share)."""
    if family == NORMAL:
        return 0.0
    if not 0.0 < w < LARGEST_W:
        return -np.inf
    centre = typical_w(family, size)
    if family == CAUCHY:
        ratio = 0.5 * centre * math.sqrt(2 * math.pi / w) * math.exp(0.5 * (1.0 - centre) / w)
        return -math.log(prior_share + (1.0 - prior_share) * ratio)
    variance = _LAPLACE_SPREAD / centre
    exponent = 0.5 * math.log(w / centre) ** 2 / variance
    log_ratio = w - exponent - math.log(w * math.sqrt(variance)) - _HALF_LOG_2PI
    top = max(log_ratio, 0.0)
    mixture = prior_share * math.exp(-top) + (1.0 - prior_share) * math.exp(log_ratio - top)
    return -top - math.log(mixture)


@inner
def _log_laplace_side(x: float, width: float) -> float:
    """log(exp(width² / 2 - x width) erfc((width - x) / √2)), safe from over- and underflow."""
    u = (width - x) * math.sqrt(0.5)
    if u < _ERFC_LIMIT:
        return width * (0.5 * width - x) + math.log(math.erfc(u))
    series = 1.0 - 0.5 / u**2 + 0.75 / u**4 - 1.875 / u**6
    return -0.5 * x * x + math.log(series / (u * math.sqrt(math.pi)))


@inner
def slab_density(family: int, x: float, width: float) -> float:
    """The density at x of a standard normal plus a slab draw of scale `width`."""
    if family != CAUCHY:
        return math.exp(log_slab_density(family, x, width))
    if width < _SMOOTH_WIDTH:
        return _voigt(x, 1.0, width, 0)
    total = 0.0
    for i in range(_NODES.size):
        total += _WEIGHTS[i] / (width * width + (x - _NODES[i]) ** 2)
    return total * width / math.pi


@inner
def log_slab_density(family: int, x: float, width: float) -> float:
    """The logarithm of `slab_density`, for the normal and Laplace slabs, whose tails underflow."""
    if family == NORMAL:
        variance = 1.0 + width * width
        return -0.5 * (x * x / variance + math.log(variance)) - _HALF_LOG_2PI
    rate = math.sqrt(2.0) / width
    left = _log_laplace_side(x, rate)
    right = _log_laplace_side(-x, rate)
    return math.log(0.25 * rate) + max(left, right) + math.log1p(math.exp(-abs(left - right)))


@inner
def shock_probability(
    family: int, rate: float, slab: float, precision: float, score: float
) -> float:
    """P(shock | everything else)."""
    if precision * slab < _UNINFORMED:
        return rate
    root = math.sqrt(precision)
    x = score / root
    width = math.sqrt(slab) * root
    if family == CAUCHY:
        against = math.exp(-0.5 * x * x - _HALF_LOG_2PI) / slab_density(family, x, width)
    else:
        against = math.exp(-0.5 * x * x - _HALF_LOG_2PI - log_slab_density(family, x, width))
    return rate / (rate + (1.0 - rate) * against) if rate > 0.0 else 0.0


@kernel
def log_mixture_density(family: int, rate: float, x: float, width: float) -> float:
    """The log density at x of a standard normal plus a spike-and-slab draw."""
    spike = math.log1p(-rate) - 0.5 * x * x - _HALF_LOG_2PI
    if rate == 0.0:
        return spike
    if family == CAUCHY:
        slab = math.log(slab_density(family, x, width))
    else:
        slab = log_slab_density(family, x, width)
    slab += math.log(rate)
    return max(spike, slab) + math.log1p(math.exp(-abs(spike - slab)))


@routine
def variance_grid(family: int, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Values of w, even in their logarithm, and their log prior masses.

    They reach past a shock of this size.
    """
    if family == NORMAL:
        return np.ones(1), np.zeros(1)
    if family == CAUCHY:
        low = -3.0
        high = math.log1p(min(size * size, LARGEST_W)) + 6.0
        gap = 1.2
    else:
        low = -6.0
        high = math.log1p(min(size, 1e6)) + 2.0
        gap = 0.6
    count = 2 + int((high - low) / gap)
    nodes = np.empty(count)
    masses = np.empty(count)
    for i in range(count):
        u = low + gap * i
        w = math.exp(u)
        if family == LAPLACE:
            log_density = u - w
        else:
            log_density = -0.5 * (u + 1.0 / w + math.log(2 * math.pi))
        nodes[i] = w
        masses[i] = math.log(gap) + log_density
    return nodes, masses


def draw_shock_variances(
    family: int, rates: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """w, (steps, K), from its prior."""
    shape = (steps, rates.size)
    if family == CAUCHY:
        slab = rng.standard_normal(shape) ** -2.0
    else:
        # The normal slab draws too, as a seed's later numbers depend on it.
        slab = rng.exponential(size=shape)
        if family == NORMAL:
            slab = np.ones(shape)
    return np.where(rng.random(shape) < rates, np.minimum(slab, LARGEST_W), 0.0)
