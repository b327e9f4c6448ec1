"""The draw of `volatility.disturbances`, from the factors of a band."""

import math

import numpy as np

from bmem.kernels.banded.factor import Factor, factorise, filtered_series
from bmem.kernels.banded.form import Form, moving_average_form
from bmem.kernels.banded.inverse import begin_inverse
from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.kalman.simulate import square_root
from bmem.kernels.linalg.matrices import assign, multiply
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
    effects = np.empty((2 * m + 1 + kinds, form.a.size))
    sds = np.zeros((2 * m + 1 + kinds, n))
    multiply(start, form.states, effects[:m])
    multiply(later, form.states, effects[m : 2 * m])
    assign(effects[2 * m], form.a)
    assign(effects[2 * m + 1 :], form.shocks)
    spread = np.empty(n)
    noise = math.sqrt(system.H[0, 0, 0])
    for t in range(n):
        spread[t] = math.sqrt(system.volatility[t])
        sds[2 * m, t] = 0.0 if np.isnan(y[t, 0]) else noise * spread[t]
        for k in range(kinds):
            if w[t, k] > 0.0:
                sds[2 * m + 1 + k, t] = spread[t] * math.sqrt(w[t, k] * system.slab[k])
    for i in range(m):
        sds[i, 0] = start[i, i] > 0.0
        if later[i, i] > 0.0:
            assign(sds[m + i, 1:], spread[1:])
    return effects, sds


@inner
def _solve(factor: Factor, first: np.ndarray, scores: np.ndarray) -> None:
    """The precision times u, from its first values."""
    band = factor.band
    assign(scores, first)
    for t in range(first.size, len(band)):
        total = band[t, 0] * factor.errors[t]
        for k in range(first.size - 1, 0, -1):
            total -= band[t, k] * scores[np.uint64(t - k)]
        scores[t] = total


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
    _solve(factor, begin_inverse(system, form, factor, 0)[0].score[:lags], scores)
    clear(out)
    for source in range(len(sds)):
        # A start that is given doesn't depend on the volatility.
        counted = source >= system.a0.size
        for i in system.stationary:
            counted = counted or np.int64(i) == source
        for t in range(n if counted else 0):
            if sds[source, t] > 0.0:
                out[0, t] += (
                    noise[source, t] + sds[source, t] * dot(effects[source], scores[t:])
                ) ** 2
                out[1, t] += 1.0
    return 0.0
