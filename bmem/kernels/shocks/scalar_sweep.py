"""`sweep.sweep` of single shocks for one constant state and additive errors, held in registers.

`conditionals` has the equations. Here every matrix is a number.
"""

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
    n = y.shape[0]
    slab = system.slab[0]
    odds = system.rate[0] / (1.0 - system.rate[0])
    z = system.Z[0, 0, 0]
    d = system.d[0, 0]
    H = system.H[0, 0, 0]
    T = system.T[0, 0, 0]
    Q = system.Q[0, 0, 0]
    gain = np.zeros(n)
    S = np.zeros(n)
    q = np.zeros(n)
    h = np.empty(n)
    a = system.a0[0]
    P = system.P0[0, 0] + system.diffuse.size * DIFFUSE_PADDING
    for t in range(n):
        if not np.isnan(y[t, 0]):
            noise = H + w[t] * slab
            error = y[t, 0] - d - z * a
            S[t] = 1.0 / (z * z * P + noise)
            gain[t] = P * z * S[t]
            q[t] = error * S[t]
            a = a + gain[t] * error
            P = P * noise * S[t]
        a = T * a
        P = T * T * P + Q
    r = 0.0
    N = 0.0
    for t in range(n - 1, -1, -1):
        r = T * r
        N = T * T * N
        precision = S[t]
        S[t] = precision + gain[t] ** 2 * N
        q[t] = q[t] - gain[t] * r
        h[t] = z * S[t] - N * gain[t]
        r = r + z * q[t]
        N = z * z * precision + (1.0 - gain[t] * z) ** 2 * N
    D = 0.0
    e = 0.0
    if system.diffuse.size:
        D = 1.0 / N
        e = r / N
    for t in range(n):
        carry = T * (1.0 - gain[t] * z)
        here = S[t] - D * h[t] ** 2
        score = q[t] - e * h[t]
        x = -T * gain[t] - carry * D * h[t]
        # Denormal numbers are slow, and by then the change is long forgotten.
        if abs(D) > 1e-100:
            D = carry * carry * D
            e = carry * e
        else:
            D = 0.0
            e = 0.0
        if allowed[t]:
            precisions[t], scores[t] = cavity(here, score, w[t] * slab)
            value = update_shock(system.family, odds, slab, precisions[t], scores[t], w[t])
            if value != w[t]:
                change = (value - w[t]) * slab
                weight = change / (1.0 + change * here)
                D += weight * x * x
                e += weight * score * x
                w[t] = value
