"""Tan's (1990, section 3.3.3) robust starts, and the grid search over contamination factors."""

from itertools import product

import numpy as np
from scipy import optimize, special, stats

from bmem.components.parameter import Parameter
from bmem.methods.base import Objective, Optimum, Searchable

_DECADE = np.log(10.0)
# Beside a larger variance, a float would keep under four digits of the clean one.
_LARGEST_FACTOR = 1e12
# The start where moments give none: outliers of ten times the usual sd.
_USUAL_FACTOR = 100.0
# One spike spoils two differences, so the moments that start the search are trimmed by this share.
_TRIM = 0.1


def level_variances(y: np.ndarray, trim: float) -> np.ndarray:
    """A local level's noise and level variances, from trimmed moments of the differences.

    They may be negative.
    """
    steps = np.diff(y) - np.nanmedian(np.diff(y))
    squares = steps**2
    products = steps[1:] * steps[:-1]
    variance = stats.trim_mean(squares[~np.isnan(squares)], trim / 2)
    covariance = stats.trim_mean(products[~np.isnan(products)], trim / 2)
    return np.array([-covariance, variance + 2 * covariance])


def _place(objective: Objective, parameter: Parameter) -> tuple[int, float]:
    """The element of theta that is a parameter's logarithm plus a constant, and that constant."""
    entry = objective.layout.system_values.place(parameter).start
    raised = objective.start + np.eye(objective.start.size)
    values = np.array([objective.system_values(theta)[entry] for theta in raised])
    index = int(values.argmax())
    return index, objective.start[index] + 1 - np.log(values[index])


def _starting_values(objective: Objective, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """theta and the two factors.

    Other models than the local level start from the priors' robust scales.
    """
    layout = objective.layout
    theta = objective.start.copy()
    named = {p.name: p for p in layout.parameters}
    y = layout.values[:, 0]
    names = sorted(block.name for block in layout.model_blocks)
    local_level = names == ["level", "noise"] and layout.diffuse.size == 1
    if not local_level or np.isfinite(np.diff(y, 2)).sum() < 10:
        return theta, np.full(2, _USUAL_FACTOR)
    usual = np.maximum(level_variances(y, _TRIM), 0.05 * layout.units.scale**2)
    for name, variance in zip(("sigma_noise", "sigma_level"), usual, strict=True):
        if not named[name].fixed and not named[name].symbolic:
            index, offset = _place(objective, named[name])
            theta[index] = offset + np.log(variance) / 2
    # The overall variance is (1 - rate + rate factor) times the usual one.
    factors = 1 + (level_variances(y, 0.0) / usual - 1) / np.maximum(rates, 1e-3)
    return theta, np.clip(factors, 10.0, _LARGEST_FACTOR)


def _rough_maximum(
    objective: Objective, start: np.ndarray, free: np.ndarray
) -> tuple[float, np.ndarray]:
    """Close enough to rank the cells of the grid."""
    theta = start.copy()

    def loss(moving: np.ndarray) -> float:
        theta[free] = moving
        return min(-objective.value(theta), 1e300)

    if not free.any():
        return objective.value(theta), theta
    simplex = start[free] + np.vstack([np.zeros(free.sum()), 0.3 * np.eye(free.sum())])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.03, "adaptive": free.sum() > 3}
    found = optimize.minimize(loss, start[free], method="Nelder-Mead", options=options)
    theta[free] = found.x
    return -found.fun, theta


def search_factors(
    objective: Searchable, factors: list[Parameter], rates: np.ndarray
) -> Optimum | None:
    """Maximise the likelihood, on a grid of decades for the factors with no value and no prior.

    The grid is three by three about the starting values, and grows while its best cell is on its
    edge.
    """
    start, first = _starting_values(objective, rates)
    searched = [i for i, factor in enumerate(factors) if not factor.fixed and not factor.symbolic]
    places = [_place(objective, factors[i]) for i in searched]
    indices = [index for index, _ in places]
    offsets = np.array([offset for _, offset in places])
    free = ~np.isin(np.arange(start.size), indices)
    if not searched:
        return objective.maximise(start, free)
    found: dict[tuple[float, ...], tuple[float, np.ndarray]] = {}
    centre = None
    warm = start
    best = tuple(np.round(np.log(first[searched]), 9))
    while best != centre:
        centre = best
        for move in product((0, -1, 1), repeat=len(searched)):
            log_factors = np.clip(centre + _DECADE * np.array(move), 0, np.log(_LARGEST_FACTOR))
            cell = tuple(np.round(log_factors, 6))
            if not any(np.allclose(cell, other, atol=1e-3) for other in found):
                point = warm.copy()
                point[indices] = offsets + cell
                found[cell] = _rough_maximum(objective, point, free)
                best = max(found, key=lambda cell: found[cell][0])
                # A variance that has run off to zero in one cell would stay there in the next.
                warm = np.clip(found[best][1], start - 2, start + 2)
    optimum = objective.maximise(found[best][1], free)
    if optimum is not None:
        # A factor is known as well as the grid's likelihoods say, and to within its decade.
        weights = special.softmax([height for height, _ in found.values()])
        spread = weights @ (np.array(list(found)) - best) ** 2
        optimum.covariance[indices, indices] = spread + _DECADE**2 / 12
    return optimum
