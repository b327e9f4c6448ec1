"""Gross errors on independent normal data: section 2 of Wang, Stefanski, Genton and Boos (2009).

An observation is mu + sigma (X + tau Z). X is standard normal; Z is drawn from the slab with
probability epsilon, and is otherwise zero. The normal and Laplace slabs have variance 1; the Cauchy
has the normal's mass between -1 and 1.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from bmem.aliases import Data
from bmem.components.parameter import fraction
from bmem.data import numeric_frame
from bmem.errors import InputError, TrustWarning
from bmem.kernels.shocks.slabs import FAMILIES
from bmem.scaling import measure

_CAUCHY_HALF_WIDTH = float(1 / np.tan(np.pi * (special.ndtr(1.0) - 0.5)))
# (epsilon, tau) by efficiency, from the paper's Table 1. Its criterion is nearly flat, so other
# pairs do as well.
_PUBLISHED = {
    "normal": {0.85: (0.484, 1.937), 0.90: (0.486, 1.689), 0.95: (0.500, 1.386)},
    "laplace": {0.85: (0.887, 2.148), 0.90: (0.991, 1.825), 0.95: (0.991, 1.145)},
    "cauchy": {0.85: (0.769, 0.652), 0.90: (0.710, 0.407), 0.95: (0.406, 0.295)},
}
# The integrands are smooth and die off like the normal density, so the trapezoid rule is as good as
# exact.
_NODES = np.linspace(-9, 9, 721)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# The weight that holds a search near the published pair.
_PULL = 2e-3


class Tuning(NamedTuple):
    """A gross-error distribution, and what it does to estimates from clean normal data."""

    slab: str
    epsilon: float
    tau: float
    c: float
    """The scale estimate tends to c times the truth."""
    efficiency_location: float
    efficiency_scale: float

    @property
    def width(self) -> float:
        """The slab's sd, or the Cauchy's half-width, over sigma."""
        return _width(self.slab, self.tau)

    def scores(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The score functions for mu and for sigma at x, where mu = 0 and sigma = 1."""
        x = np.asarray(x, float)
        location = _log_density_and_score(x, self.slab, self.epsilon, self.tau)[1]
        return location, x * location - 1


class LocationScale(NamedTuple):
    """Estimates and their standard errors. `scale` is corrected to be consistent on clean data."""

    location: float
    scale: float
    location_se: float
    scale_se: float


def check_slab(slab: Any) -> None:
    if not isinstance(slab, str) or slab not in FAMILIES:
        raise InputError(f"slab must be 'cauchy', 'laplace' or 'normal', not {slab!r}.")


def _width(slab: str, tau: float) -> float:
    return tau * (_CAUCHY_HALF_WIDTH if slab == "cauchy" else 1.0)


def _slab_part(x: np.ndarray, slab: str, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The log density of a standard normal plus a slab draw, and minus its derivative."""
    if slab == "normal":
        variance = 1 + width**2
        return -0.5 * (x**2 / variance + np.log(2 * np.pi * variance)), x / variance
    if slab == "laplace":
        rate = np.sqrt(2) / width
        right = special.log_ndtr(x - rate) - rate * x
        left = special.log_ndtr(-x - rate) + rate * x
        log_density = np.log(rate / 2) + rate**2 / 2 + np.logaddexp(right, left)
        return log_density, rate * np.tanh((right - left) / 2)
    z = (x + 1j * width) / np.sqrt(2)
    faddeeva = special.wofz(z)
    # Far out, the exact form cancels to nothing, and the Cauchy's own score is as good.
    exact = np.sqrt(2) * (z * faddeeva).real / faddeeva.real
    score = np.where(np.abs(z) < 1e3, exact, x / np.abs(z) ** 2)
    return np.log(faddeeva.real / np.sqrt(2 * np.pi)), score


def _log_density_and_score(
    x: np.ndarray, slab: str, epsilon: float, tau: float
) -> tuple[np.ndarray, np.ndarray]:
    log_slab, slab_score = _slab_part(x, slab, _width(slab, tau))
    spike = np.log1p(-epsilon) - 0.5 * (x**2 + np.log(2 * np.pi))
    total = np.logaddexp(spike, np.log(epsilon) + log_slab)
    clean = np.exp(spike - total)
    return total, clean * x + (1 - clean) * slab_score


def _efficiency(score: np.ndarray, best: np.ndarray) -> float:
    """An M-estimator's: the squared correlation of its score with the normal's own."""
    return float((_WEIGHTS @ (score * best)) ** 2 / (_WEIGHTS @ score**2) / (_WEIGHTS @ best**2))


def _evaluate(slab: str, epsilon: float, tau: float) -> Tuning:
    def scores(c: float) -> tuple[np.ndarray, np.ndarray]:
        return Tuning(slab, epsilon, tau, c, 1.0, 1.0).scores(_NODES / c)

    c = optimize.brentq(lambda c: _WEIGHTS @ scores(c)[1], 1e-3, 1.5)
    location, scale = scores(c)
    of_location = _efficiency(location, _NODES)
    of_scale = _efficiency(scale, _NODES**2 - 1)
    return Tuning(slab, epsilon, tau, c, of_location, of_scale)


@cache
def _search(slab: str, efficiency: float) -> Tuning:
    """Least squares on the two efficiencies, from the nearest published pair and held near it."""
    nearest = min(_PUBLISHED[slab], key=lambda published: abs(published - efficiency))
    epsilon, tau = _PUBLISHED[slab][nearest]
    if abs(nearest - efficiency) < 1e-12:
        return _evaluate(slab, epsilon, tau)
    start = np.array([special.logit(epsilon), np.log(tau)])

    def at(point: np.ndarray) -> Tuning:
        return _evaluate(slab, float(special.expit(point[0])), float(np.exp(point[1])))

    def misses(point: np.ndarray) -> np.ndarray:
        tried = at(point)
        efficiencies = np.array([tried.efficiency_location, tried.efficiency_scale])
        return np.r_[efficiencies - efficiency, _PULL * (point - start)]

    return at(optimize.least_squares(misses, start, bounds=([-9, -6], [7, 3.5])).x)


def tuning(slab: str = "cauchy", efficiency: float = 0.9) -> Tuning:
    """The gross-error distribution whose location and scale estimates are nearest this efficiency.

    Args:
        slab: `"cauchy"`, `"laplace"` or `"normal"`.
        efficiency: That of the estimates on clean normal data, relative to the mean and the
            standard deviation.

    Returns:
        The rate `epsilon`, the scale `tau`, the correction `c`, and `efficiency_location` and
        `efficiency_scale`.

    References:
        Wang, Stefanski, Genton and Boos (2009), *Robust time series analysis via measurement error
        modeling*.

    Examples:
        >>> round(bmem.tuning("cauchy", 0.9).c, 2)
        0.87
    """
    check_slab(slab)
    found = _search(slab, fraction("efficiency", efficiency))
    if abs((found.efficiency_location + found.efficiency_scale) / 2 - efficiency) > 0.05:
        raise InputError(
            f"No {slab} slab has an efficiency of {efficiency:g}: the closest gives "
            f"{found.efficiency_location:.2f} for the location and {found.efficiency_scale:.2f} "
            "for the scale. Ask for more."
        )
    return found


def location_scale(y: Data, slab: str = "cauchy", efficiency: float = 0.9) -> LocationScale:
    """The exact maximum-likelihood location and scale of independent data with gross errors.

    Args:
        y: The values, in any order.
        slab: `"cauchy"`, `"laplace"` or `"normal"`.
        efficiency: That of the estimates on clean normal data, relative to the mean and the
            standard deviation.

    Returns:
        `location` and `scale`, with their standard errors `location_se` and `scale_se`.

    References:
        Wang, Stefanski, Genton and Boos (2009), *Robust time series analysis via measurement error
        modeling*.

    Examples:
        >>> round(bmem.location_scale([9.8, 10.1, 10.4, 9.7, 10.0, 55.0]).location, 1)
        10.0
    """
    tuned = tuning(slab, efficiency)
    values = numeric_frame(y, "The sample").to_numpy()
    if values.shape[1] > 1:
        raise InputError("The sample has several columns. Pass one at a time.")
    values = values[~np.isnan(values)]
    if np.unique(values).size < 3:
        raise InputError("The sample needs at least three different values. Check the column.")
    scales = measure(values)
    # Further out, squares would overflow.
    x = np.clip((values - scales.centre) / scales.spread, -1e100, 1e100)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        z = (x - point[0]) * np.exp(-point[1])
        log_density, score = _log_density_and_score(z, slab, tuned.epsilon, tuned.tau)
        gradient = np.array([-score.mean() * np.exp(-point[1]), 1 - (z * score).mean()])
        return point[1] - log_density.mean(), gradient

    found = optimize.minimize(
        loss, [0.0, 0.0], jac=True, method="L-BFGS-B", bounds=[(None, None), (-20, 60)], tol=1e-13
    )
    if not np.abs(found.jac * [np.exp(found.x[1]), 1]).max() <= 1e-4:
        warnings.warn(
            "The likelihood has no clear maximum, as when most values are tied.",
            TrustWarning,
            stacklevel=2,
        )
    scale = scales.spread * float(np.exp(found.x[1])) / tuned.c
    location = scales.centre + scales.spread * float(found.x[0])
    location_se = scale / np.sqrt(x.size * tuned.efficiency_location)
    scale_se = scale / np.sqrt(x.size * (2 * tuned.efficiency_scale))
    return LocationScale(location, scale, float(location_se), float(scale_se))
