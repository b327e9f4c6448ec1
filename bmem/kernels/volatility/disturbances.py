"""A draw of all disturbances given the data, by Durbin and Koopman's simulation smoother (2002).

Simulate a series y⁺ from standard normals e⁺, and smooth y - y⁺. A disturbance that enters the
state as b e, with b of shape (m,), or the one series as σ e, then has the draw

    e = e⁺ + b' r,    or    e = e⁺ + σ (v / F - gain' r),

in the letters of `kalman.steps`. The volatility needs only each time's sum of e², and their number.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.kalman.forward import Gains, covariance_pass, mean_pass, resolve_start
from bmem.kernels.kalman.simulate import simulate_from
from bmem.kernels.kalman.steps import start_columns, start_covariance
from bmem.kernels.linalg.matrices import at, move_vector, square_root
from bmem.kernels.linalg.vectors import add_scaled, clear, dot
from bmem.kernels.system import System


@inner
def _add(
    squares: np.ndarray, counts: np.ndarray, t: int, simulated: float, correction: float
) -> None:
    squares[t] += (simulated + correction) ** 2
    counts[t] += 1.0


@routine
def _run_backward(
    system: System,
    w: np.ndarray,
    gains: Gains,
    errors: np.ndarray,
    noise: np.ndarray,
    out: np.ndarray,
) -> None:
    n = len(w)
    m = system.a0.size
    squares = out[0]
    counts = out[1]
    r = np.zeros(m)
    spare = np.empty(m)
    clear(out)
    root = square_root(system.Q[0])
    for t in range(n - 1, -1, -1):
        move_vector(at(system.T, t), system.rows, system.cols, True, r, spare)
        spread = math.sqrt(system.volatility[t])
        seen = gains.precision[t, 0] > 0.0
        score = errors[t, 0, 0] * gains.precision[t, 0] - dot(gains.gain[t, 0], r)
        add_scaled(r, score, at(system.Z, t)[0])
        H = at(system.H, t)[0, 0]
        if seen and H > 0.0:
            _add(squares, counts, t, noise[t, m], spread * math.sqrt(H) * score)
        for k in range(w.shape[1]):
            if w[t, k] > 0.0:
                sd = spread * math.sqrt(w[t, k] * system.slab[k])
                pull = score if system.additive[k] else dot(system.G[k], r)
                _add(squares, counts, t, noise[t, m + 1 + k], sd * pull)
        if t == 0:
            break
        if system.Q.shape[0] > 1:
            root = square_root(at(system.Q, t - 1))
        for i in range(m):
            if root[i, i] > 0.0:
                _add(squares, counts, t, noise[t, i], spread * dot(root[i], r))
    root = square_root(system.P0)
    for i in system.stationary:
        if root[i, i] > 0.0:
            _add(squares, counts, 0, noise[n, i], dot(root[i], r))


@kernel
def draw_disturbances(system: System, y: np.ndarray, w: np.ndarray, out: np.ndarray) -> float:
    """Draw the standardised disturbances and shocks of one series. Returns 0.

    `out`, (2, n), gets each time's sum of their squares, and their number.
    """
    n = len(y)
    m = system.a0.size
    noise = np.empty((n + 1, m + 1 + w.shape[1]))
    for t in range(n + 1):
        for i in range(noise.shape[1]):
            noise[t, i] = np.random.standard_normal()
    rest = simulate_from(system, 0, np.zeros(m), system.P0, w, noise)
    for t in range(n):
        rest[t, 0] = y[t, 0] - rest[t, 0] + at(system.d, t)[0]
    probes = np.zeros((1, 0, m))
    start = start_columns(system)
    gains = covariance_pass(system, rest, w, probes, start_covariance(system))
    if system.diffuse.size:
        means = mean_pass(system, rest, gains, probes, start)
        resolve_start(rest, gains, means, start)
    errors = mean_pass(system, rest, gains, probes, start[:, :1].copy()).errors
    _run_backward(system, w, gains, errors, noise, out)
    return 0.0
