"""More sweeps from a stored draw, with its parameters held fixed.

Given the other shocks, the cavity of a point's additive shock predicts the point from the rest,
with the error score / precision and the variance 1 / precision, to which that shock adds. A
harmonic mean over the sweeps integrates the other shocks out:

    1 / p(y[t, j] | other y) = E(1 / p(y[t, j] | other y, other shocks) | y).

The argument `sweep` is the address of a kernel like `shocks.sweep.sweep`.
"""

import math

import numpy as np

from bmem.kernels.jit import borrowing, call_at, kernel
from bmem.kernels.shocks.intervals import log_record_density, reach
from bmem.kernels.shocks.slabs import draw_prior
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System, volatility_at

# With no more precision than this, times the slab, the other points can't predict a point.
_UNPREDICTABLE = 1e-9
# Every second sweep of `leave_one_out` has pattern moves, in windows of this many times.
_PATTERN_WIDTH = 4


@kernel
def leave_one_out(
    sweep: int, system: System, y: np.ndarray, shocks: Shocks, sweeps: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """log p(y[t, j] | all other y, parameters) and a draw from that distribution, each (n, p).

    Both are NaN where the rest can't predict the point.
    """
    np.random.seed(seed)
    log_inverse = np.full(y.shape, -np.inf)
    replicate = np.full(y.shape, np.nan)
    for turn in range(sweeps):
        width = _PATTERN_WIDTH if turn % 2 else 1
        call_at(sweep, (system, y, shocks, width))
        for k in range(system.slab.size):
            if not system.additive[k]:
                continue
            j = system.series[k]
            rate = system.rate[k]
            for t in range(y.shape[0]):
                precision = shocks.precision[t, k]
                if not shocks.allowed[t, k] or not precision * system.slab[k] > _UNPREDICTABLE:
                    continue
                slab = system.slab[k] * volatility_at(system, t)
                root = math.sqrt(precision)
                x = shocks.score[t, k] / root
                around = reach(shocks.bounds, y, t)
                term = -log_record_density(system.family, rate, slab, x / root, 1.0 / root, around)
                log_inverse[t, j] = np.logaddexp(log_inverse[t, j], term)
                # Each sweep supplies the draw with a chance in proportion to its term.
                if np.random.random() < math.exp(term - log_inverse[t, j]):
                    variance = 1.0
                    if np.random.random() < rate:
                        variance += slab * precision * draw_prior(system.family)
                    drawn = math.sqrt(variance) * np.random.standard_normal()
                    replicate[t, j] = y[t, j] + (drawn - x) / root
    log_density = np.full(y.shape, np.nan)
    for t in range(y.shape[0]):
        for j in range(y.shape[1]):
            if not np.isnan(replicate[t, j]):
                log_density[t, j] = math.log(sweeps) - log_inverse[t, j]
    return log_density, replicate


@kernel
def cavity_densities(
    system: System, y: np.ndarray, bounds: np.ndarray, error: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The log density of each of `deletion_errors`, with its additive shock integrated out."""
    out = np.empty(error.shape)
    for k in range(system.slab.size):
        if not system.additive[k]:
            continue
        j = system.series[k]
        rate = system.rate[k]
        for t in range(error.shape[0]):
            slab = system.slab[k] * volatility_at(system, t)
            sd = math.sqrt(variance[t, j])
            around = reach(bounds, y, t)
            out[t, j] = log_record_density(system.family, rate, slab, error[t, j], sd, around)
    return out


@borrowing
def sweep_often(
    sweep: int, system: System, y: np.ndarray, shocks: Shocks, sweeps: int, seed: int
) -> None:
    """Sweep with pattern moves, in windows of two to five times in turn."""
    np.random.seed(seed)
    for turn in range(sweeps):
        call_at(sweep, (system, y, shocks, 2 + turn % 4))
