"""A likelihood as a function of the unconstrained parameters, for optimisers."""

import numpy as np

from bmem.kernels.jit import call_at, kernel
from bmem.kernels.system import Packed, filled, read_gradient, unpack

# Near the cube root of the machine's precision, where a central difference errs least.
_STEP = 1e-5


@kernel
def evaluate_graph(graph: int, data: np.ndarray, theta: np.ndarray, size: int) -> np.ndarray:
    """The log prior, then the system values."""
    out = np.empty(size)
    call_at(graph, (theta, data, out))
    return out


@kernel
def evaluate_objective(
    graph: int,
    data: np.ndarray,
    size: int,
    likelihood: int,
    packed: Packed,
    y: np.ndarray,
    theta: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The log-likelihood at theta.

    If `gradient` has room, `likelihood` is a gradient kernel and fills it.
    """
    out = evaluate_graph(graph, data, theta, size)
    w = np.zeros((y.shape[0], 0))
    if not np.isfinite(out[0]):
        return -np.inf
    system = filled(packed, out[1:])
    if not gradient.size:
        return call_at(likelihood, (system, y, w))
    adjoint = np.zeros(packed.template.size)
    by_value = np.zeros(size - 1)
    value = call_at(likelihood, (system, y, w, unpack(packed.shape, adjoint)))
    read_gradient(packed, adjoint, by_value)
    # The system values are cheap, smooth functions of theta; differencing them saves compiling
    # their gradient.
    point = theta.copy()
    for i in range(theta.size):
        point[i] = theta[i] + _STEP
        above = evaluate_graph(graph, data, point, size)
        point[i] = theta[i] - _STEP
        below = evaluate_graph(graph, data, point, size)
        point[i] = theta[i]
        gradient[i] = 0.0
        for e in range(size - 1):
            gradient[i] += by_value[e] * (above[1 + e] - below[1 + e]) / (2 * _STEP)
    return value
