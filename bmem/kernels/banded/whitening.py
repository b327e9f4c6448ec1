"""A design's columns as independent errors, from the factors of a band.

With the a(B) of `form` and the U and D of `factor`, each column x of `rows`, (n, c), becomes

    D^(-1/2) U⁻¹ a(B) x.

The cross-products of a design X are then X' Σ⁻¹ X, where Σ is the covariance of y. The last columns
get the same for each diffuse state's effect, and then for y. c is a multiple of four.
"""

import math

import numpy as np

from bmem.kernels.banded.factor import factorise, filtered_series
from bmem.kernels.banded.form import Form, moving_average_form
from bmem.kernels.jit import inner, kernel
from bmem.kernels.linalg.vectors import add_span, set_scaled
from bmem.kernels.system import System

# The errors of a rare regressor die away, and would turn into slow denormal numbers. So once in
# this many times, those that are tiny are set to zero.
_FLUSH_PERIOD = 128
_TINY = 1e-30


@inner
def _solve(
    form: Form, diffuse: np.ndarray, band: np.ndarray, u: np.ndarray, rows: np.ndarray
) -> None:
    n, width = rows.shape
    lags = form.a.size
    first_diffuse = width - 1 - diffuse.size
    for t in range(n - 1, -1, -1):
        for lag in range(1, min(lags, t + 1)):
            if form.a[lag] != 0.0:
                add_span(rows, t * width, form.a[lag], rows, (t - lag) * width, width)
        if t < lags:
            for c in range(diffuse.size):
                rows[t, first_diffuse + c] = form.states[diffuse[c], t]
        for lag in range(min(lags, n - t) - 1, 0, -1):
            if band[t + lag, lag] != 0.0:
                add_span(rows, t * width, -band[t + lag, lag], rows, (t + lag) * width, width)
        if t % _FLUSH_PERIOD < lags:
            for c in range(width):
                if abs(rows[t, c]) <= _TINY:
                    rows[t, c] = 0.0
    for t in range(n):
        rows[t, -1] = u[t]
        set_scaled(rows[t], math.sqrt(band[t, 0]), rows[t])


@kernel
def banded_whiten(system: System, y: np.ndarray, w: np.ndarray, rows: np.ndarray) -> float:
    """As `whiten`, though here each time is predicted from the later ones."""
    form = moving_average_form(system)
    factor = factorise(system, form, y, w, filtered_series(system, form, y))
    _solve(form, system.diffuse, factor.band, factor.errors, rows)
    return factor.log_likelihood
