"""The draw of `volatility.disturbances`, from the factors of a band.

Write u = C e, where e holds every standardised disturbance and shock, and Ω for u's covariance.
With e⁺ standard normal, a draw of e given the data is (Durbin and Koopman 2002)

    e⁺ + C' Ω⁻¹ (u - C e⁺).

A column of C is a source's effect on u, (lags,), times its sd at one of the n times.
"""

import math

import numpy as np

from bmem.kernels.banded.factor import Factor, factorise, filtered_series
from bmem.kernels.banded.form import Form, moving_average_form
from bmem.kernels.banded.inverse import begin_inverse
from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.linalg.matrices import assign, multiply, square_root
from bmem.kernels.linalg.vectors import add_scaled, clear, dot
from bmem.kernels.system import System


@routine
def _sources(
    system: System, form: Form, y: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What a unit from each source adds to u, and (sources, n) its sd at each time.

    The sources are the m parts of the start, the m parts of the state's disturbance, the noise, and
    the K shocks.
    """
    m = system.a0.size
    n, kinds = w.shape
    start = square_root(system.P0)
    later = square_root(system.Q[0])
    noise_row = 2 * m
    first_shock = noise_row + 1
    effects = np.empty((first_shock + kinds, form.a.size))
    sds = np.zeros((first_shock + kinds, n))
    multiply(start, form.states, effects[:m])
    multiply(later, form.states, effects[m:noise_row])
    assign(effects[noise_row], form.a)
    assign(effects[first_shock:], form.shocks)
    spread = np.empty(n)
    noise = math.sqrt(system.H[0, 0, 0])
    for t in range(n):
        spread[t] = math.sqrt(system.volatility[t])
        sds[noise_row, t] = 0.0 if np.isnan(y[t, 0]) else noise * spread[t]
        for k in range(kinds):
            if w[t, k] > 0.0:
                sds[first_shock + k, t] = spread[t] * math.sqrt(w[t, k] * system.slab[k])
    for i in range(m):
        if start[i, i] > 0.0:
            sds[i, 0] = 1.0
        if later[i, i] > 0.0:
            assign(sds[m + i, 1:], spread[1:])
    return effects, sds


@inner
def _solve(factor: Factor, first: np.ndarray, scores: np.ndarray) -> None:
    """Write Ω⁻¹ u into `scores`, given its first values, by the recursion of `inverse`."""
    band = factor.band
    assign(scores, first)
    for t in range(first.size, len(band)):
        total = band[t, 0] * factor.errors[t]
        for k in range(first.size - 1, 0, -1):
            total -= band[t, k] * scores[np.uint64(t - k)]
        scores[t] = total


@inner
def _has_volatility(system: System, source: int) -> bool:
    """All sources have, but for the start of a state that isn't stationary."""
    for i in system.stationary:
        if np.int64(i) == source:
            return True
    return source >= system.a0.size


@kernel
def banded_disturbances(system: System, y: np.ndarray, w: np.ndarray, out: np.ndarray) -> float:
    """As `draw_disturbances`."""
    form = moving_average_form(system)
    effects, sds = _sources(system, form, y, w)
    u = filtered_series(system, form, y)
    n = len(y)
    lags = form.a.size
    noise = np.empty(sds.shape)
    for source in range(len(sds)):
        for t in range(n):
            if sds[source, t] > 0.0:
                noise[source, t] = np.random.standard_normal()
                add_scaled(u[t:], -sds[source, t] * noise[source, t], effects[source])
    factor = factorise(system, form, y, w, u)
    scores = np.empty(u.size)
    inverse, _ = begin_inverse(system, form, factor, 0)
    _solve(factor, inverse.score[:lags], scores)
    clear(out)
    squares = out[0]
    counts = out[1]
    for source in range(len(sds)):
        if not _has_volatility(system, source):
            continue
        for t in range(n):
            if sds[source, t] > 0.0:
                correction = sds[source, t] * dot(effects[source], scores[t:])
                squares[t] += (noise[source, t] + correction) ** 2
                counts[t] += 1.0
    return 0.0
