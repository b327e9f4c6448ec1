"""`sweep.sweep` of single shocks for one constant state and additive errors, held in registers."""

import numpy as np

from bmem.kernels.jit import routine
from bmem.kernels.shocks.birth_death import cavity, update_shock
from bmem.kernels.system import DIFFUSE_PADDING, System


@routine
def scalar_sweep(
    system: System,
    y: np.ndarray,
    w: np.ndarray,
    allowed: np.ndarray,
    precisions: np.ndarray,
    scores: np.ndarray,
) -> None:
    n, slab, odds = y.shape[0], system.slab[0], system.rate[0] / (1.0 - system.rate[0])
    z, d, H = system.Z[0, 0, 0], system.d[0, 0], system.H[0, 0, 0]
    T, Q = system.T[0, 0, 0], system.Q[0, 0, 0]
    gain, S, q, h = np.zeros(n), np.zeros(n), np.zeros(n), np.empty(n)
    a, P = system.a0[0], system.P0[0, 0] + system.diffuse.size * DIFFUSE_PADDING
    for t in range(n):
        if not np.isnan(y[t, 0]):
            noise, error = H + w[t] * slab, y[t, 0] - d - z * a
            S[t] = 1.0 / (z * z * P + noise)
            gain[t], q[t] = P * z * S[t], error * S[t]
            a, P = a + gain[t] * error, P * noise * S[t]
        a, P = T * a, T * T * P + Q
    r, N = 0.0, 0.0
    for t in range(n - 1, -1, -1):
        r, N, precision = T * r, T * T * N, S[t]
        S[t], q[t] = precision + gain[t] ** 2 * N, q[t] - gain[t] * r
        h[t] = z * S[t] - N * gain[t]
        r, N = r + z * q[t], z * z * precision + (1.0 - gain[t] * z) ** 2 * N
    D, e = (1.0 / N, r / N) if system.diffuse.size else (0.0, 0.0)
    for t in range(n):
        carry = T * (1.0 - gain[t] * z)
        here, score, x = S[t] - D * h[t] ** 2, q[t] - e * h[t], -T * gain[t] - carry * D * h[t]
        # Denormal numbers are slow, and by then the change is long forgotten.
        D, e = (carry * carry * D, carry * e) if abs(D) > 1e-100 else (0.0, 0.0)
        if allowed[t]:
            precisions[t], scores[t] = cavity(here, score, w[t] * slab)
            value = update_shock(system.family, odds, slab, precisions[t], scores[t], w[t])
            if value != w[t]:
                change = (value - w[t]) * slab
                weight = change / (1.0 + change * here)
                D, e, w[t] = D + weight * x * x, e + weight * score * x, value
