"""A Gaussian likelihood as a sum of squares, for quick fits by Gauss-Newton steps."""

import math

import numpy as np

from bmem.kernels.banded.factor import GAP_VARIANCE, factorise, filtered_series
from bmem.kernels.banded.form import moving_average_form
from bmem.kernels.jit import kernel
from bmem.kernels.kalman.forward import covariance_pass, mean_pass
from bmem.kernels.kalman.start import realise
from bmem.kernels.kalman.steps import times
from bmem.kernels.linalg.vectors import dot, set_scaled
from bmem.kernels.system import Packed

# The variance that stands in for a flat start.
_VAST = 1e7


@kernel
def weighted_errors(packed: Packed, system_values: np.ndarray, y: np.ndarray, banded: bool) -> tuple[np.ndarray, float]:
    """One series' standardised prediction errors times their sds' geometric mean, and their own root mean square.

    The sum of squares of the first is least where the likelihood is largest, once a common factor on all variances
    is concentrated out (Harvey 1989, section 3.4). The second is that factor's root.
    """
    system, n, w = realise(packed, system_values), len(y), np.zeros((len(y), 0))
    for i in system.diffuse:
        system.P0[i, i] += _VAST
    if banded:
        form = moving_average_form(system)
        factor = factorise(system, form, y, w, filtered_series(system, form, y))
        errors, precisions = factor.errors[:n], factor.band
        if not np.isfinite(factor.log_likelihood):
            errors.fill(np.nan)
    else:
        probes = np.zeros((1, 0, system.a0.size))
        gains = covariance_pass(system, y, w, probes, system.P0)
        errors = mean_pass(system, y, gains, probes, system.a0.reshape((-1, 1))).errors.reshape(-1)
        precisions = gains.precision
    count, product, log_precision = -system.diffuse.size, 1.0, system.diffuse.size * math.log(_VAST)
    for t in range(n):
        errors[t] *= math.sqrt(precisions[t, 0])
        seen = not np.isnan(y[t, 0])
        count += seen
        if seen or banded:
            product, log_precision = times(product, log_precision, precisions[t, 0] * (1.0 if seen else GAP_VARIANCE))
    sigma = math.sqrt(dot(errors, errors) / count)
    set_scaled(errors, math.exp(-0.5 * (log_precision + math.log(product)) / count), errors)
    if not np.isfinite(dot(errors, errors)):
        errors.fill(_VAST)
    return errors, sigma if np.isfinite(sigma) else 0.0
