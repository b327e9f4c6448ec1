"""The moments of `kalman.whitening`, from the factors of a band.

With the a(B) of `form` and the U and D of `factor`, a column x, (n,), has the independent errors

    D^(-1/2) U⁻¹ a(B) x.

Each time is predicted from the later ones, so the errors are zero after the last time at which
a(B) x is not. A diffuse state therefore has errors only at the first few times.
"""

import math

import numpy as np

from bmem.kernels.banded.factor import factorise, filtered_series
from bmem.kernels.banded.form import moving_average_form
from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.kalman.whitening import NEGLIGIBLE, add_cross_products, by_fours, eliminate_start
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import add_rows, add_scaled, set_scaled
from bmem.kernels.system import System

# Once in this many times, negligible errors are set to zero.
_FLUSH_PERIOD = 128


@step
def _is_zero(design: np.ndarray, t: int) -> bool:
    for c in range(design.shape[1]):
        if design[t, c] != 0.0:
            return False
    return True


@inner
def _filter(a: np.ndarray, design: np.ndarray, rows: np.ndarray) -> int:
    """Add a(B) X to `rows`. Returns the time from which on it is zero."""
    stop = 0
    for t in range(len(design)):
        if _is_zero(design, t):
            continue
        stop = min(t + a.size, len(design))
        for lag in range(stop - t):
            if a[lag] != 0.0:
                add_scaled(rows[t + lag], a[lag], design[t])
    return stop


@inner
def _solve(band: np.ndarray, lags: int, stop: int, rows: np.ndarray) -> None:
    """Multiply by U⁻¹ rows that are zero from `stop` on."""
    width = rows.shape[1]
    diagonal = band.shape[1] + 1
    for t in range(stop - 1, -1, -1):
        # The row that was written last comes last, so that the others need not wait for it.
        count = min(lags, stop - t) - 1
        weights = (band, t * band.shape[1] + count * diagonal, -diagonal)
        later = (rows, (t + count) * width, -width)
        add_rows((rows, t * width), -1.0, weights, later, (count, width))
        if t % _FLUSH_PERIOD < lags:
            for c in range(width):
                if abs(rows[t, c]) <= NEGLIGIBLE:
                    rows[t, c] = 0.0


@kernel
def banded_whiten(
    system: System, y: np.ndarray, w: np.ndarray, design: np.ndarray, moments: np.ndarray
) -> float:
    """As `whiten`."""
    form = moving_average_form(system)
    factor = factorise(system, form, y, w, filtered_series(system, form, y))
    n, k = design.shape
    lags = form.a.size
    rows = np.zeros((n, by_fours(k + 1)))
    _solve(factor.band, lags, _filter(form.a, design, rows), rows)
    for t in range(n):
        rows[t, k] = factor.errors[t]
        set_scaled(rows[t], math.sqrt(factor.band[t, 0]), rows[t])

    starts = system.diffuse.size
    early = min(lags, n)
    width = by_fours(k + 1 + starts)
    first_rows = np.zeros((early, width))
    for t in range(early):
        for c in range(starts):
            first_rows[t, k + 1 + c] = form.states[system.diffuse[c], t]
    _solve(factor.band, lags, early, first_rows)
    for t in range(early):
        set_scaled(first_rows[t], math.sqrt(factor.band[t, 0]), first_rows[t])
        assign(first_rows[t], rows[t, : k + 1])

    products = np.zeros((width, width))
    add_cross_products(first_rows, k + 1 + starts, products)
    add_cross_products(rows[early:], k + 1, products)
    return factor.log_likelihood + eliminate_start(products, starts, moments)
