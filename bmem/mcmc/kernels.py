"""Which kernels a chain runs: the banded ones where they are accurate, and otherwise the general ones."""

import numpy as np

from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.banded.sweep import LARGEST_SHOCK, banded_sweep_address
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.kernels.mcmc.density import Target
from bmem.kernels.shocks.sweep import sweep_address
from bmem.kernels.system import System, likelihood_address

_MOST_STATES = 64
# In the log-likelihood. Without gaps the two agree to rounding.
_TOLERANCE = 0.005


def suits_band(system: System) -> bool:
    """Whether the system is of one series and constant, and not so small that the Kalman filter is quicker."""
    constant = system.Z.shape[:2] == (1, 1) and len(system.T) == len(system.Q) == len(system.H) == 1
    states, kinds = system.a0.size, system.slab.size
    return constant and states <= _MOST_STATES and (states > 4 or kinds > 1 or (kinds > 0 and states > 1))


def band_is_accurate(system: System, y: np.ndarray, w: np.ndarray) -> bool:
    """At these values. It isn't beside huge outliers, or where a long series has a trend with hardly any noise."""
    exact = log_likelihood(system, y, w)
    if not abs(banded_likelihood(system, y, w) - exact) < _TOLERANCE:
        return False
    return not (np.abs(prediction_errors(system, y, w)[0]) > LARGEST_SHOCK).any()


def with_kernels(target: Target, banded: bool, sweeping: bool) -> Target:
    likelihood = likelihood_address(banded_likelihood) if banded else target.filter
    sweep = 0 if not sweeping else banded_sweep_address() if banded else sweep_address()
    return target._replace(likelihood=likelihood, sweep=sweep)
