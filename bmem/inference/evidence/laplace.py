"""A model's parameters in unconstrained coordinates, and Laplace's approximation over them.

The default priors are written out in NumPy here, because building each candidate's PyMC graph
would take longer than judging it. A test holds the two together.
"""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import special

from bmem.components.parameter import Parameter
from bmem.kernels.linalg.polynomials import coefficients_from_partials
from bmem.pymc.priors import data_values
from bmem.scaling import Scales

# The step of the differences, the gain at which a search stops, its most rounds, and the shares of
# Newton's step that are tried if the whole is no gain.
_STEP = 0.05
_SETTLED = 0.03
_ROUNDS = 30
_STRIDES = np.array([0.4, 0.1])


def constrained(
    parameter: Parameter, x: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """A parameter's values for each row of x, and the log density of that row under its prior."""
    kind, *arguments = parameter.prior
    if kind == "stable":
        partials = np.tanh(x)
        values = partials.copy()
        if parameter.size > 1:
            for row, out in zip(partials, values, strict=True):
                coefficients_from_partials(row, out, np.empty((row.size, row.size)))
        log_density = math.log(2) - 2 * np.logaddexp(x, -x)
        return arguments[0] * values, log_density.sum(axis=1)
    x = x[:, 0]
    if kind == "beta":
        a, b = arguments
        log_density = a * special.log_expit(x) + b * special.log_expit(-x) - special.betaln(a, b)
        return special.expit(x), log_density
    # A half-t with 4 degrees of freedom.
    log_density = math.log(0.75) + x - 2.5 * np.log1p(np.exp(2 * x) / 4)
    return data_values(parameter, scales) * np.exp(x), log_density


def integrate(
    log_density: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> tuple[np.ndarray, float]:
    """The mode, by Newton's method, and the log of the volume around it.

    `log_density` takes rows of points.
    """
    size = start.size
    pairs = np.array(list(combinations(range(size), 2)), int).reshape(-1, 2).T
    axes = np.eye(size)
    stencil = _STEP * np.vstack([np.zeros(size), axes, -axes, axes[pairs[0]] + axes[pairs[1]]])
    mode = start
    around = log_density(mode + stencil)
    for _ in range(_ROUNDS):
        (here,), up, down, both = np.split(around, [1, 1 + size, 1 + 2 * size])
        curvature = np.diag(2 * here - up - down)
        curvature[pairs[1], pairs[0]] = up[pairs[0]] + up[pairs[1]] - both - here
        if not np.isfinite(curvature).all():
            return mode, -np.inf
        precisions, directions = np.linalg.eigh(curvature / _STEP**2)
        # No posterior is wider than these priors, whose precisions are about 1.
        precisions = np.maximum(np.abs(precisions), 1.0)
        gradient = (up - down) / (2 * _STEP)
        move = directions @ (gradient @ directions / precisions)
        if move @ gradient / 2 < _SETTLED:
            mode = mode + move
            break
        move /= max(np.abs(move).max(), 1.0)
        around = log_density(mode + move + stencil)
        if not around[0] > here:
            heights = log_density(mode + _STRIDES[:, None] * move)
            if not heights.max() > here:
                break
            move *= _STRIDES[heights.argmax()]
            around = log_density(mode + move + stencil)
        mode = mode + move
    return mode, float(np.log(2 * np.pi / precisions).sum() / 2)
