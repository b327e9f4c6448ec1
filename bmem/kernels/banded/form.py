"""A system as a moving average: u = a(B) y depends on the disturbances of the last few times only.

Here a(B) is the characteristic polynomial of T, which annihilates every response (Cayley and
Hamilton). For an ARIMA it holds the autoregression and the differences (Ansley 1979). As a[0] is 1,
u has the same likelihood as y.
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, routine
from bmem.kernels.linalg.matrices import add_product, assign, move_vector
from bmem.kernels.linalg.vectors import add_scaled, clear, dot
from bmem.kernels.references import by_reference
from bmem.kernels.system import System

_ZERO = 1e-11


@by_reference
class Form(NamedTuple):
    """Each array runs over the lags from 0 to the degree of a."""

    a: np.ndarray  # also what a unit of observation noise adds to u
    states: np.ndarray  # (m, lags) what a unit of each state adds
    shocks: np.ndarray  # (K, lags)


@inner
def _characteristic(system: System, a: np.ndarray, power: np.ndarray, work: np.ndarray) -> None:
    """By the recursion of Faddeev and LeVerrier. `power` starts as zeros."""
    a[0] = 1.0
    for k in range(1, a.size):
        for i in range(len(power)):
            power[i, i] += a[k - 1]
        clear(work)
        add_product(system.T[0], system.rows, system.cols, False, power, work)
        power, work, trace = work, power, 0.0
        for i in range(len(power)):
            trace += power[i, i]
        a[k] = -trace / k if abs(trace) > _ZERO else 0.0


@inner
def _needs_root(system: System, sums: np.ndarray) -> bool:
    """Whether something random has a lasting effect, given the sum of each state's effects over the
    lags.
    """
    for i in range(sums.size):
        if abs(sums[i]) > _ZERO and (system.Q[0, i, i] != 0.0 or system.P0[i, i] != 0.0):
            return True
    for i in system.diffuse:
        if abs(sums[i]) > _ZERO:
            return True
    for k in range(len(system.G)):
        if abs(dot(system.G[k], sums)) > _ZERO:
            return True
    return False


@routine
def moving_average_form(system: System) -> Form:
    """Of a completed system.

    A drift keeps its effect at the last lag for ever; all others end there.
    """
    m = system.a0.size
    kinds = system.slab.size
    a = np.empty(m + 1)
    rows = np.zeros((m + 1, m))
    spare = np.empty(m)
    _characteristic(system, a, np.zeros((m, m)), np.empty((m, m)))
    for lag in range(m):
        if lag:
            assign(rows[lag], rows[lag - 1])
            move_vector(system.T[0], system.rows, system.cols, True, rows[lag], spare)
        add_scaled(rows[lag], a[lag], system.Z[0, 0])
    # A shift's state and a drift's bring unit roots that nothing needs. They would make the
    # covariance nearly singular.
    lags = m + 1
    while lags > 1 and abs(dot(rows[lags - 1], system.a0)) < _ZERO:
        total = 0.0
        clear(spare)
        for lag in range(lags):
            total += a[lag]
            add_scaled(spare, 1.0, rows[lag])
        if abs(total) > _ZERO or _needs_root(system, spare):
            break
        lags -= 1
        for lag in range(1, lags):
            a[lag] += a[lag - 1]
            add_scaled(rows[lag], 1.0, rows[lag - 1])
    form = Form(np.empty(lags), np.empty((m, lags)), np.empty((kinds, lags)))
    for lag in range(lags):
        form.a[lag] = a[lag] * (abs(a[lag]) > _ZERO)
        for i in range(m):
            form.states[i, lag] = rows[lag, i] * (abs(rows[lag, i]) > _ZERO)
        for k in range(kinds):
            effect = a[lag] if system.additive[k] else dot(rows[lag], system.G[k])
            form.shocks[k, lag] = effect * (abs(effect) > _ZERO)
    return form
