"""More sweeps from a stored draw, with its parameters held fixed."""

import math

import numpy as np

from bmem.kernels.jit import borrowing, call_at, kernel
from bmem.kernels.shocks.intervals import log_record_density, reach
from bmem.kernels.shocks.slabs import draw_prior
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System, volatility_at


@kernel
def leave_one_out(
    sweep: int, system: System, y: np.ndarray, shocks: Shocks, sweeps: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """log p(y[t, j] | all other y, parameters) and a draw from that distribution, each (n, p).

    The cavity of the additive shock is the prediction of y[t, j] from the rest, given the other
    shocks. The harmonic mean over sweeps integrates those out. NaN where the rest can't predict the
    point.
    """
    np.random.seed(seed)
    log_inverse = np.full(y.shape, -np.inf)
    replicate = np.full(y.shape, np.nan)
    for turn in range(sweeps):
        call_at(sweep, (system, y, shocks, 4 if turn % 2 else 1))
        for k in range(system.slab.size):
            j = system.series[k]
            rate = system.rate[k]
            for t in range(y.shape[0] if system.additive[k] else 0):
                precision = shocks.precision[t, k]
                if not shocks.allowed[t, k] or not precision * system.slab[k] > 1e-9:
                    continue
                slab = system.slab[k] * volatility_at(system, t)
                root = math.sqrt(precision)
                x = shocks.score[t, k] / root
                around = reach(shocks.bounds, y, t)
                term = -log_record_density(system.family, rate, slab, x / root, 1.0 / root, around)
                log_inverse[t, j] = np.logaddexp(log_inverse[t, j], term)
                if np.random.random() < math.exp(term - log_inverse[t, j]):
                    variance = 1.0 + (
                        slab * precision * draw_prior(system.family)
                        if np.random.random() < rate
                        else 0.0
                    )
                    replicate[t, j] = (
                        y[t, j] + (math.sqrt(variance) * np.random.standard_normal() - x) / root
                    )
    for t in range(y.shape[0]):
        for j in range(y.shape[1]):
            log_inverse[t, j] = (
                np.nan if np.isnan(replicate[t, j]) else math.log(sweeps) - log_inverse[t, j]
            )
    return log_inverse, replicate


@kernel
def cavity_densities(
    system: System, y: np.ndarray, bounds: np.ndarray, error: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The log density of each of `smoother.deletion_errors`, with the point's additive shock
    integrated out.
    """
    out = np.empty(error.shape)
    for k in range(system.slab.size):
        j = system.series[k]
        for t in range(error.shape[0] if system.additive[k] else 0):
            slab = system.slab[k] * volatility_at(system, t)
            sd = math.sqrt(variance[t, j])
            around = reach(bounds, y, t)
            out[t, j] = log_record_density(
                system.family, system.rate[k], slab, error[t, j], sd, around
            )
    return out


@borrowing
def sweep_often(
    sweep: int, system: System, y: np.ndarray, shocks: Shocks, sweeps: int, seed: int
) -> None:
    """With pattern moves."""
    np.random.seed(seed)
    for turn in range(sweeps):
        call_at(sweep, (system, y, shocks, 2 + turn % 4))
