"""What a series says of the coefficients of a design, from one filter for all its columns.

With X the design, (n, k), and W the precision of y once the diffuse start is integrated out, the

    moments = [X  y]' W [X  y],    (k + 1, k + 1),

are the cross-products of the columns' standardised prediction errors (de Jong 1991). The effect of
each diffuse state is one more column, which is then eliminated. The log-likelihood of coefficients
β is that at β = 0, plus β' X' W y - β' X' W X β / 2.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.kalman.forward import Gains, covariance_pass
from bmem.kernels.kalman.steps import LOG_2PI, start_covariance
from bmem.kernels.linalg.matrices import add_outer, assign, at, move_columns, weigh_rows
from bmem.kernels.linalg.vectors import add_rows, add_scaled, set_scaled
from bmem.kernels.system import System

# The errors of a rare regressor die away, and would turn into slow denormal numbers. So those below
# this size are set to zero, once in so many times.
NEGLIGIBLE = 1e-30
_FLUSH_EVERY = 32
# So many rows of a wide design stay in the processor's nearest cache.
_CACHED_ROWS = 24
# With no more information than this on a diffuse state, the data don't determine it.
_LEAST_PIVOT = 1e-12


@step
def by_fours(count: int) -> int:
    """The length of a row that holds so many numbers, and that `add_rows` can take."""
    return (count + 3) // 4 * 4


@inner
def add_cross_products(rows: np.ndarray, columns: int, products: np.ndarray) -> None:
    """Add those of the first columns to the lower triangle of `products`."""
    n, width = rows.shape
    for t in range(0, n, _CACHED_ROWS):
        count = min(_CACHED_ROWS, n - t)
        for c in range(columns):
            target = (products, c * products.shape[1])
            weights = (rows, t * width + c, width)
            add_rows(target, 1.0, weights, (rows, t * width, width), (count, by_fours(c + 1)))


@inner
def eliminate_start(products: np.ndarray, starts: int, moments: np.ndarray) -> float:
    """Write the moments, from the lower triangle of the products of X, y and the diffuse states.

    Returns what integrating those states out adds to the log-likelihood.
    """
    size = len(moments)
    total = 0.0
    for c in range(size + starts - 1, size - 1, -1):
        pivot = products[c, c]
        if not pivot > _LEAST_PIVOT:
            return -np.inf
        total += 0.5 * (products[c, size - 1] ** 2 / pivot - math.log(pivot))
        for other in range(c):
            add_scaled(products[other], -products[c, other] / pivot, products[c, : other + 1])
    for i in range(size):
        for j in range(i + 1):
            moments[i, j] = products[i, j]
            moments[j, i] = products[i, j]
    return total


@inner
def _run_columns(
    system: System,
    y: np.ndarray,
    gains: Gains,
    design: np.ndarray,
    states: np.ndarray,
    work: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill `rows` with the errors. `states` has each column's predicted state."""
    k = design.shape[1]
    for t in range(y.shape[0]):
        if t:
            move_columns(at(system.T, t - 1), system.rows, system.cols, False, states, work)
        if not np.isnan(y[t, 0]):
            errors = rows[t]
            assign(errors, design[t])
            errors[k] = y[t, 0] - at(system.d, t)[0]
            weigh_rows(at(system.Z, t)[0], states, work[0])
            add_scaled(errors, -1.0, work[0])
            add_outer(states, 1.0, gains.gain[t, 0], errors)
            set_scaled(errors, math.sqrt(gains.precision[t, 0]), errors)
        if t % _FLUSH_EVERY == 0:
            for i in range(states.size):
                if abs(states.flat[i]) <= NEGLIGIBLE:
                    states.flat[i] = 0.0


@kernel
def whiten(
    system: System, y: np.ndarray, w: np.ndarray, design: np.ndarray, moments: np.ndarray
) -> float:
    """Write the moments, for a completed system. Returns the log-likelihood at β = 0."""
    m = system.a0.size
    n, k = design.shape
    starts = system.diffuse.size
    width = by_fours(k + 1 + starts)
    states = np.zeros((m, width))
    for i in range(m):
        states[i, k] = system.a0[i]
    for c in range(starts):
        states[system.diffuse[c], k + 1 + c] = -1.0
    gains = covariance_pass(system, y, w, np.zeros((1, 0, m)), start_covariance(system))
    rows = np.zeros((n, width))
    _run_columns(system, y, gains, design, states, np.empty_like(states), rows)
    products = np.zeros((width, width))
    add_cross_products(rows, k + 1 + starts, products)
    total = -0.5 * products[k, k]
    for t in range(n):
        if not np.isnan(y[t, 0]):
            total += 0.5 * (math.log(gains.precision[t, 0]) - LOG_2PI)
    return total + eliminate_start(products, starts, moments)
