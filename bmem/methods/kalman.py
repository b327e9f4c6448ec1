"""The Gaussian baseline."""

from dataclasses import dataclass

import numpy as np

from bmem.kernels.kalman.smoother import prediction_errors
from bmem.kernels.kalman.steps import LOG_2PI
from bmem.kernels.selection import sweep_address
from bmem.kernels.shocks.resweep import leave_one_out
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import System
from bmem.methods.base import Filter, FilterRun
from bmem.system.layout import Layout


@dataclass(eq=False, repr=False)
class Kalman(Filter):
    """The exact Gaussian likelihood, which takes every point at face value.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> round(bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.Kalman()).loglik)
        -633
    """

    integrates = False
    samples_latent = True

    def run(self, system: System, y: np.ndarray) -> FilterRun:
        error, variance = prediction_errors(system, y, np.zeros((len(y), 0)))
        log_density = -0.5 * (LOG_2PI + np.log(variance) + error**2 / variance)
        return FilterRun(error, variance, log_density, np.zeros(y.shape))

    def leave_one_out(
        self, layout: Layout, system_values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        additive = layout.with_additive
        shocks = new_shocks(additive.allowed)
        system = additive.system(system_values)
        return leave_one_out(sweep_address(), system, layout.y, shocks, 1, rng.integers(2**32))
