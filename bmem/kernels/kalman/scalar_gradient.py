"""`gradient.general_gradient` for one constant state and one series, held in registers.

That module has the equations. Here every matrix is a number.
"""

import numpy as np

from bmem.kernels.jit import routine
from bmem.kernels.kalman.steps import LOG_2PI, times
from bmem.kernels.system import DIFFUSE_PADDING, System


@routine
def scalar_gradient(system: System, y: np.ndarray, w: np.ndarray, adjoint: System) -> float:
    """The log-likelihood; its gradient is added to `adjoint`."""
    n = y.shape[0]
    z = system.Z[0, 0, 0]
    d = system.d[0, 0]
    H = system.H[0, 0, 0]
    T = system.T[0, 0, 0]
    Q = system.Q[0, 0, 0]
    # `unit` is the mean column of a diffuse start.
    a = system.a0[0]
    unit = float(system.diffuse.size)
    P = system.P0[0, 0] + unit * DIFFUSE_PADDING
    kept = np.empty((n, 4))
    log_det = 0.0
    product = 1.0
    squares = 0.0
    cross = 0.0
    information = 0.0
    seen = 0
    for t in range(n):
        kept[t, 0] = a
        kept[t, 1] = unit
        kept[t, 2] = P
        kept[t, 3] = 0.0
        if not np.isnan(y[t, 0]):
            noise = H + w[t, 0] * system.slab[0] if w.shape[1] else H
            variance = z * z * P + noise
            precision = 1.0 / variance
            kept[t, 3] = precision
            error = y[t, 0] - d - z * a
            gain = P * z * precision
            squares += error * error * precision
            cross += error * z * unit * precision
            information += (z * unit) ** 2 * precision
            a = a + gain * error
            unit = unit * noise * precision
            P = P * noise * precision
            product, log_det = times(product, log_det, variance)
            seen += 1
        a = T * a
        # Denormal numbers are slow, and by then the start is long forgotten.
        unit = T * unit if abs(unit) > 1e-100 else 0.0
        P = T * T * P + Q
    start = 0.0
    root = 0.0
    if system.diffuse.size:
        start = cross / information
        root = 1.0 / np.sqrt(information)
        squares -= cross * start
        log_det += np.log(information)

    r = 0.0
    r_unit = 0.0
    N = 0.0
    dz = 0.0
    dd = 0.0
    dH = 0.0
    dT = 0.0
    dQ = 0.0
    dslab = 0.0
    for t in range(n - 1, -1, -1):
        a = kept[t, 0] + start * kept[t, 1]
        unit = root * kept[t, 1]
        P = kept[t, 2]
        precision = kept[t, 3]
        error = y[t, 0] - d - z * a if precision else 0.0
        gain = P * z * precision
        filtered = P - gain * z * P
        state = a + gain * error + filtered * T * r
        state_unit = unit - gain * z * unit + filtered * T * r_unit
        dQ += r * r + r_unit * r_unit - N
        dT += r * state + r_unit * state_unit - N * T * filtered
        r = T * r
        r_unit = T * r_unit
        N = T * T * N
        score = error * precision - gain * r
        score_unit = -z * unit * precision - gain * r_unit
        noise_slope = score * score + score_unit * score_unit - precision - gain * gain * N
        dd += score
        dH += noise_slope
        dz += score * state + score_unit * state_unit - gain + filtered * N * gain
        if w.shape[1]:
            dslab += w[t, 0] * noise_slope
        r = r + z * score
        r_unit = r_unit + z * score_unit
        N = z * z * precision + (1.0 - gain * z) ** 2 * N
    adjoint.Z[0, 0, 0] += dz
    adjoint.d[0, 0] += dd
    adjoint.H[0, 0, 0] += 0.5 * dH
    adjoint.T[0, 0, 0] += dT
    adjoint.Q[0, 0, 0] += 0.5 * dQ
    adjoint.a0[0] += r
    adjoint.P0[0, 0] += 0.5 * (r * r + r_unit * r_unit - N)
    if w.shape[1]:
        adjoint.slab[0] += 0.5 * dslab
    return -0.5 * (seen * LOG_2PI + log_det + np.log(product) + squares)
