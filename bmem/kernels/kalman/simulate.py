"""Running a system forwards: simulated series and forecasts.

A simulation follows the equations of `kernels.system`, with standard normals that the caller gives.
A forecast runs the filter of `steps` without observations:

    a ← T a,    P ← T P T' + Q,    E y = Z a + d,    Var y = diag(Z P Z' + H)

Here a is (m,) and P is (m, m), and Q and H include the shocks and the volatility.
"""

import numpy as np

from bmem.kernels.jit import kernel
from bmem.kernels.kalman.forward import covariance_pass, mean_pass, resolve_start
from bmem.kernels.kalman.start import realise
from bmem.kernels.kalman.steps import (
    add_state_shocks,
    noise_variance,
    predict_covariance,
    start_columns,
    start_covariance,
)
from bmem.kernels.linalg.matrices import assign, at, move_vector, square_root, weigh_rows
from bmem.kernels.linalg.vectors import add_scaled, dot, set_scaled
from bmem.kernels.system import Packed, System, volatility_at


@kernel
def simulate_from(
    system: System, first: int, state: np.ndarray, cov: np.ndarray, w: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Simulate y from time `first` on, given the state's distribution just before it (at it, if 0).

    w is (steps, K). `noise` is (steps + 1, m + p + K) standard normals; the last row starts the
    state.
    """
    p, m = system.Z.shape[1:]
    steps = w.shape[0]
    y = np.empty((steps, p))
    x = state.copy()
    spare = np.empty(m)
    weigh_rows(noise[steps, :m], square_root(cov), spare)
    add_scaled(x, 1.0, spare)
    state_root = square_root(system.Q[0])
    noise_root = square_root(system.H[0])
    for s in range(steps):
        t = first + s
        spread = np.sqrt(volatility_at(system, t))
        if t:
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, x, spare)
            if system.Q.shape[0] > 1:
                state_root = square_root(at(system.Q, t - 1))
            weigh_rows(noise[s, :m], state_root, spare)
            add_scaled(x, spread, spare)
        if system.H.shape[0] > 1:
            noise_root = square_root(at(system.H, t))
        weigh_rows(noise[s, m : m + p], noise_root, y[s])
        set_scaled(y[s], spread, y[s])
        for k in range(w.shape[1]):
            size = spread * np.sqrt(w[s, k] * system.slab[k]) * noise[s, m + p + k]
            if system.additive[k]:
                y[s, system.series[k]] += size
            else:
                add_scaled(x, size, system.G[k])
        for j in range(p):
            y[s, j] += at(system.d, t)[j] + dot(at(system.Z, t)[j], x)
    return y


@kernel
def simulate(
    packed: Packed, system_values: np.ndarray, w: np.ndarray, noise: np.ndarray, out: np.ndarray
) -> float:
    """Overwrite the data in `out` with a whole simulated series. Returns 0.

    Diffuse states have no distribution to draw from, so they start at their estimate from those
    data.
    """
    system = realise(packed, system_values)
    if system.diffuse.size:
        probes = np.zeros((1, 0, system.a0.size))
        gains = covariance_pass(system, out, w, probes, start_covariance(system))
        start = start_columns(system)
        means = mean_pass(system, out, gains, probes, start)
        resolve_start(out, gains, means, start)
        for i in system.diffuse:
            system.a0[i] = start[i, 0]
    assign(out, simulate_from(system, 0, system.a0, system.P0, w, noise))
    return 0.0


@kernel
def forecast_moments(
    system: System, first: int, state: np.ndarray, cov: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance, each (steps, p), of y from time `first` on.

    `state` and `cov` are those filtered at `first` - 1, and w is (steps, K).
    """
    p, m = system.Z.shape[1:]
    steps = w.shape[0]
    a = state.copy()
    P = cov.copy()
    work = np.empty((m, m))
    spare = np.empty(m)
    mean = np.empty((steps, p))
    variance = np.empty((steps, p))
    for s in range(steps):
        t = first + s
        move_vector(at(system.T, t - 1), system.rows, system.cols, False, a, spare)
        predict_covariance(system, t - 1, P, work)
        add_state_shocks(system, w[s], t, P)
        for j in range(p):
            z = at(system.Z, t)[j]
            weigh_rows(z, P, spare)
            mean[s, j] = at(system.d, t)[j] + dot(z, a)
            variance[s, j] = max(dot(z, spare), 0.0) + noise_variance(system, w[s], t, j)
    return mean, variance
