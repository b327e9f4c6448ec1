"""The covariance Ω of u as a band, and its factors.

Each disturbance, shock and gap adds its variance times g g' to Ω, where g is its effect on u; see
`form`. With U unit upper triangular and D diagonal, worked out from the last time to the first,

    Ω = U D U',    errors = U⁻¹ u,    log p(u) = -Σ (log 2π + log D[t] + errors[t]² / D[t]) / 2.

A band has a row for each of the n times, and spare rows after them. Its cell (t, k) is that of the
times t - k and t. See docs/methods/derivations.md.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.banded.form import Form
from bmem.kernels.jit import inner, routine
from bmem.kernels.kalman.steps import LOG_2PI, start_covariance, times
from bmem.kernels.linalg.matrices import weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, add_span, set_scaled
from bmem.kernels.system import System, volatility_at

# A gap is a value with this much noise, in the kernels' units. With more, rounding would cost more
# than it gained.
GAP_VARIANCE = 1e6
# The elimination skips an entry of U that is no larger than this.
_NEGLIGIBLE = 1e-17


class Factor(NamedTuple):
    band: np.ndarray  # row t is 1 / D[t], U[t - 1, t], U[t - 2, t], ...; zero past the data
    errors: np.ndarray  # of u[t] predicted from the later ones
    log_likelihood: float  # with the diffuse states' variance at `DIFFUSE_PADDING`


@inner
def _add_term(
    band: np.ndarray, t: int, variance: float, left: np.ndarray, right: np.ndarray
) -> None:
    """Add `variance` times the outer product of two effects that begin at time t."""
    for i in range(left.size):
        if left[i] != 0.0:
            for k in range(i + 1):
                band[t + i, k] += variance * left[i] * right[i - k]


@inner
def _add_states(band: np.ndarray, covariance: np.ndarray, form: Form, spare: np.ndarray) -> None:
    """Add what a disturbance of the state with this covariance, at time 0, does to u."""
    for i in range(len(covariance)):
        if covariance[i, i] != 0.0:
            weigh_rows(covariance[i], form.states, spare)
            _add_term(band, 0, 1.0, form.states[i], spare)


@inner
def _fill(
    system: System, form: Form, y: np.ndarray, w: np.ndarray, one_time: np.ndarray, band: np.ndarray
) -> int:
    """Add the disturbances of every time after the first, and all shocks and gaps.

    `one_time` is the band of one time's disturbances, and may be overwritten. Returns the number
    of gaps.
    """
    n = len(y)
    lags, width = one_time.shape
    gaps = 0
    if system.volatility.size > 1:
        for lag in range(lags):
            if one_time[lag, 0] == 0.0:
                continue
            for t in range(1, n):
                row = (t + lag) * width
                add_span(band, row, system.volatility[t], one_time, lag * width, lag + 1)
    else:
        # Row t is the sum of the first t rows of `one_time`, which builds up in its row 0.
        for t in range(1, n):
            if 1 < t <= lags:
                add_scaled(one_time[0], 1.0, one_time[t - 1])
            add_span(band, t * width, system.volatility[0], one_time, 0, lags)
    for t in range(n):
        for k in range(w.shape[1]):
            if w[t, k] > 0.0:
                variance = w[t, k] * system.slab[k] * volatility_at(system, t)
                _add_term(band, t, variance, form.shocks[k], form.shocks[k])
        if np.isnan(y[t, 0]):
            _add_term(band, t, GAP_VARIANCE, form.a, form.a)
            gaps += 1
    return gaps


@routine
def filtered_series(system: System, form: Form, y: np.ndarray) -> np.ndarray:
    """u less its mean, followed by room for the lags. A gap repeats the last value."""
    n = len(y)
    lags = form.a.size
    last = 0.0
    values = np.empty(n)
    u = np.zeros(n + 2 * lags)
    mean = np.empty(lags)
    for t in range(n):
        if not np.isnan(y[t, 0]):
            last = y[t, 0] - system.d[min(t, len(system.d) - 1), 0]
        values[t] = last
    weigh_rows(system.a0, form.states, mean)
    for t in range(n):
        u[t] = -mean[min(t, lags - 1)]
    for lag in range(lags):
        if form.a[lag] != 0.0:
            add_scaled(u[lag:], form.a[lag], values)
    return u


@inner
def _eliminate(band: np.ndarray, u: np.ndarray, n: int, lags: int) -> float:
    """Factor the band and solve for the errors, in place.

    Returns their sum of squares plus the log determinant.
    """
    width = band.shape[1]
    squares = 0.0
    product = 1.0
    log_det = 0.0
    for t in range(n - 1, -1, -1):
        if not band[t, 0] > 0.0:
            return np.inf
        product, log_det = times(product, log_det, band[t, 0])
        precision = 1.0 / band[t, 0]
        error = u[t]
        squares += error * error * precision
        for k in range(1, min(lags, t + 1)):
            weight = band[t, k] * precision
            if abs(weight) > _NEGLIGIBLE:
                add_span(band, (t - k) * width, -weight, band, t * width + k, lags - k)
                u[t - k] -= weight * error
        set_scaled(band[t], precision, band[t])
        band[t, 0] = precision
    return squares + log_det + math.log(product)


@routine
def factorise(system: System, form: Form, y: np.ndarray, w: np.ndarray, u: np.ndarray) -> Factor:
    """Build the band and factor it. u, from `filtered_series`, becomes the errors."""
    n = len(y)
    lags = form.a.size
    # Rows end in zeros, because `add_span` takes four numbers at a time.
    width = (lags + 6) // 4 * 4
    band = np.zeros((n + 2 * lags, width))
    one_time = np.zeros((lags, width))
    spare = np.empty(lags)
    _add_states(band, start_covariance(system), form, spare)
    _add_states(one_time, system.Q[0], form, spare)
    if system.H[0, 0, 0]:
        _add_term(band, 0, system.H[0, 0, 0] * system.volatility[0], form.a, form.a)
        _add_term(one_time, 0, system.H[0, 0, 0], form.a, form.a)
    gaps = _fill(system, form, y, w, one_time, band)
    total = _eliminate(band, u, n, lags)
    set_scaled(band[n:], 0.0, band[n:])
    # The normal density of each gap's noise is taken out again.
    log_likelihood = -0.5 * (total + (n - gaps) * LOG_2PI - gaps * math.log(GAP_VARIANCE))
    return Factor(band, u, log_likelihood)
