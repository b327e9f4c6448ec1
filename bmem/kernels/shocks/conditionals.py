"""The S and q of `window`, for one window of time after another.

The plan is that of Gerlach, Carter and Kohn (2000): a backward pass, then a forward pass that
updates. Their backward information filter needs an m × m inverse at each time. Here the backward
pass is the ordinary disturbance smoother under the old variances. For one series, let a unit shock
cause the prediction error c at its own time, and leave x, (m,), in the filtered state's error. With
Durbin and Koopman's L = T (I - gain Z),

    q = c v / F + x' T' r,    S = c² / F + x' T' N T x,    h = Z' c / F + L' N T x.

The forward pass carries what the changes so far do to later shocks, in D, (m, m), and e, (m,):

    S ← S - h' D h,    q ← q - h' e,    and for the next time    D ← L D L',    e ← L e.

A diffuse start is such a change too, of infinite variance, at time 0. See
docs/methods/derivations.md.
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, routine, step
from bmem.kernels.kalman.forward import Gains, covariance_pass, mean_pass
from bmem.kernels.kalman.likelihood import integrate_diffuse
from bmem.kernels.kalman.steps import (
    absorb_information,
    start_columns,
    start_covariance,
    trace_shock,
)
from bmem.kernels.linalg.matrices import at, move_covariance, move_vector, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot, set_scaled
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.window import Window, new_window
from bmem.kernels.system import System, volatility_at


@by_reference
class Smoothed(NamedTuple):
    """Each shock as the smoother sees it before the sweep."""

    S: np.ndarray  # (n, K, K) among the shocks of one time
    q: np.ndarray  # (n, K)
    x: np.ndarray  # (n, K, m) trace in the error of the filtered state
    h: np.ndarray  # (n, K, m) S between the shock and a unit change of the predicted state


@inner
def _run_backward(
    system: System,
    gains: Gains,
    errors: np.ndarray,
    out: Smoothed,
    r: np.ndarray,
    N: np.ndarray,
    caused: np.ndarray,
    work: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Fill `out`, and leave the r and N of the start. `caused`, (K, p), is room for each c."""
    n, p = gains.precision.shape
    kinds = system.slab.size
    for t in range(n - 1, -1, -1):
        Z = at(system.Z, t)
        gain = gains.gain[t]
        precision = gains.precision[t]
        move_vector(at(system.T, t), system.rows, system.cols, True, r, spare)
        move_covariance(at(system.T, t), system.rows, system.cols, True, N, work)
        for k in range(kinds):
            x = out.x[t, k]
            h = out.h[t, k]
            series = np.int64(system.series[k]) if system.additive[k] else -1
            trace_shock(Z, gain, system.G[k], series, x, caused[k])
            weigh_rows(x, N, h)
            for other in range(k + 1):
                cross = dot(h, out.x[t, other])
                for j in range(p):
                    cross += caused[k, j] * caused[other, j] * precision[j]
                out.S[t, k, other] = cross
            out.q[t, k] = dot(x, r)
            for j in range(p - 1, -1, -1):
                out.q[t, k] += caused[k, j] * errors[t, j, 0] * precision[j]
                add_scaled(h, caused[k, j] * precision[j] - dot(gain[j], h), Z[j])
        for j in range(p - 1, -1, -1):
            add_scaled(r, errors[t, j, 0] * precision[j] - dot(gain[j], r), Z[j])
            absorb_information(Z[j], gain[j], precision[j], N, spare)


@routine
def _integrate_start(system: System, r: np.ndarray, N: np.ndarray, window: Window) -> None:
    """Begin D and e with the diffuse start."""
    states = system.diffuse
    moments = np.zeros((1 + states.size, 1 + states.size))
    for a in range(states.size):
        moments[0, 1 + a] = -r[states[a]]
        for b in range(states.size):
            moments[1 + a, 1 + b] = N[states[a], states[b]]
    columns = start_columns(system)
    integrate_diffuse(moments, columns, np.inf)
    for i in range(r.size):
        window.e[i] = columns[i, 0] - system.a0[i]
        for k in range(r.size):
            window.D[i, k] = dot(columns[i, 1:], columns[k, 1:])


@step
def _filter_error(Z: np.ndarray, gain: np.ndarray, x: np.ndarray) -> None:
    """What is left of an error in the predicted state after one time's observations."""
    for j in range(Z.shape[0]):
        add_scaled(x, -dot(Z[j], x), gain[j])


@step
def extend(
    system: System,
    t: int,
    used: int,
    gains: Gains,
    old: Smoothed,
    window: Window,
    work: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Append the shocks of time t to a window of `used` cells, and move its end to t + 1."""
    Z = at(system.Z, t)
    T = at(system.T, t)
    gain = gains.gain[t]
    kinds = system.slab.size
    S = window.S
    X = window.X
    D = window.D
    for k in range(kinds):
        i = used + k
        h = old.h[t, k]
        window.slab[i] = system.slab[k] * volatility_at(system, t)
        weigh_rows(h, D, X[i])
        for other in range(k + 1):
            cross = old.S[t, k, other] - dot(X[i], old.h[t, other])
            S[i, used + other] = cross
            S[used + other, i] = cross
        for earlier in range(used):
            cross = dot(X[earlier], h)
            S[i, earlier] = cross
            S[earlier, i] = cross
        window.q[i] = old.q[t, k] - dot(window.e, h)
    # An earlier shock's X becomes L X. A new one's holds D h, and becomes T x - L D h.
    for i in range(used + kinds):
        _filter_error(Z, gain, X[i])
        if i >= used:
            set_scaled(X[i], -1.0, X[i])
            add_scaled(X[i], 1.0, old.x[t, i - used])
        move_vector(T, system.rows, system.cols, False, X[i], spare)
    _filter_error(Z, gain, window.e)
    move_vector(T, system.rows, system.cols, False, window.e, spare)
    for j in range(Z.shape[0]):
        # With the roles of z and the gain swapped, this is D = L D L'.
        absorb_information(gain[j], Z[j], 0.0, D, spare)
    move_covariance(T, system.rows, system.cols, False, D, work)


@routine
def begin_windows(
    system: System, y: np.ndarray, w: np.ndarray, width: int
) -> tuple[Gains, Smoothed, Window]:
    """Filter and smooth, and make a window for up to `width` times that stands before the first."""
    n, kinds = w.shape
    m = system.a0.size
    probes = np.zeros((1, 0, m))
    gains = covariance_pass(system, y, w, probes, start_covariance(system))
    errors = mean_pass(system, y, gains, probes, system.a0.reshape((m, 1))).errors
    old = Smoothed(
        S=np.empty((n, kinds, kinds)),
        q=np.empty((n, kinds)),
        x=np.empty((n, kinds, m)),
        h=np.empty((n, kinds, m)),
    )
    r = np.zeros(m)
    N = np.zeros((m, m))
    caused = np.empty((kinds, y.shape[1]))
    _run_backward(system, gains, errors, old, r, N, caused, np.empty((m, m)), np.empty(m))
    window = new_window(width * kinds, m, system.rate)
    if system.diffuse.size:
        _integrate_start(system, r, N, window)
    return gains, old, window
