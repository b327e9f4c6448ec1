"""A Gaussian likelihood as a sum of squares, for quick fits by Gauss-Newton steps."""

import math

import numpy as np

from bmem.kernels.jit import kernel
from bmem.kernels.kalman.forward import covariance_pass, mean_pass
from bmem.kernels.kalman.start import realise
from bmem.kernels.system import Packed

# The variance that stands in for a flat start, and the prediction variance below which that start is known.
_VAST, _KNOWN = 1e7, 1e3


@kernel
def weighted_errors(packed: Packed, system_values: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """One series' standardised prediction errors times their sds' geometric mean, and their own root mean square.

    The sum of squares of the first is least where the likelihood is largest, once a common factor on all variances
    is concentrated out (Harvey 1989, section 3.4). The second is that factor's root.
    """
    system, n = realise(packed, system_values), len(y)
    for i in system.diffuse:
        system.P0[i, i] += _VAST
    probes = np.zeros((1, 0, system.a0.size))
    gains = covariance_pass(system, y, np.zeros((n, 0)), probes, system.P0)
    errors = mean_pass(system, y, gains, probes, system.a0.reshape((-1, 1))).errors
    out, count, log_precision, squares = np.zeros(n), 0, 0.0, 0.0
    for t in range(n):
        if gains.precision[t, 0] * _KNOWN > 1.0:
            out[t] = errors[t, 0, 0] * math.sqrt(gains.precision[t, 0])
            count, log_precision = count + 1, log_precision + math.log(gains.precision[t, 0])
            squares += out[t] ** 2
    mean_sd = math.exp(-0.5 * log_precision / count) if count else 0.0
    for t in range(n):
        out[t] = out[t] * mean_sd if count else _VAST
    return out, math.sqrt(squares / max(count, 1))
