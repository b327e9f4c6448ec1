"""A system as a moving average: u = a(B) y depends on the disturbances of the last few times only.

With B the lag, let a(B) = det(I - T B). A unit added to the state adds to u, j steps later,

    states[:, j] = T' states[:, j - 1] + a[j] Z',

which is zero from j = m on (Cayley and Hamilton). A unit of noise adds a[j]. For an ARIMA, a(B)
holds the autoregression and the differences (Ansley 1979). As a[0] is 1, u has the same likelihood
as y. See docs/methods/derivations.md.
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, routine, step
from bmem.kernels.linalg.matrices import add_product, assign, move_vector
from bmem.kernels.linalg.vectors import add_scaled, clear, dot
from bmem.kernels.references import by_reference
from bmem.kernels.system import System

# A coefficient no larger than this is taken for rounding error.
_ZERO = 1e-11


@by_reference
class Form(NamedTuple):
    """Each array runs over the lags from 0 to the degree of a."""

    a: np.ndarray  # also what a unit of observation noise adds to u
    states: np.ndarray  # (m, lags) what a unit of each state adds
    shocks: np.ndarray  # (K, lags)


@step
def _chop(value: float) -> float:
    return 0.0 if abs(value) <= _ZERO else value


@inner
def _characteristic(system: System, a: np.ndarray, power: np.ndarray, work: np.ndarray) -> None:
    """Write a(B), by the recursion of Faddeev and LeVerrier. `power` starts as zeros."""
    a[0] = 1.0
    for k in range(1, a.size):
        for i in range(len(power)):
            power[i, i] += a[k - 1]
        clear(work)
        add_product(system.T[0], system.rows, system.cols, False, power, work)
        power, work = work, power
        trace = 0.0
        for i in range(len(power)):
            trace += power[i, i]
        a[k] = -trace / k if abs(trace) > _ZERO else 0.0


@inner
def _needs_root(system: System, sums: np.ndarray) -> bool:
    """Whether something random has a lasting effect. `sums` is each state's over all lags."""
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
    """The form of a completed system.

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
    # covariance nearly singular, so each is divided out: a running sum divides by 1 - B.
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
        form.a[lag] = _chop(a[lag])
        for i in range(m):
            form.states[i, lag] = _chop(rows[lag, i])
        for k in range(kinds):
            effect = a[lag] if system.additive[k] else dot(rows[lag], system.G[k])
            form.shocks[k, lag] = _chop(effect)
    return form
