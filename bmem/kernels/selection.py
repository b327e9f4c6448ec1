"""Which kernels serve a system: the banded ones where they are accurate, or the general ones.

Both sets make the same moves, and each kernel is compiled only when its address is asked for.
"""

from functools import cache

import numpy as np

from bmem.kernels.banded.disturbances import banded_disturbances
from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.banded.sweep import LARGEST_SHOCK, LARGEST_VARIANCE, banded_sweep
from bmem.kernels.banded.whitening import banded_whiten
from bmem.kernels.jit import address_of
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.kernels.kalman.whitening import whiten
from bmem.kernels.shocks.sweep import new_shocks, sweep
from bmem.kernels.system import System, example_arguments
from bmem.kernels.volatility.disturbances import draw_disturbances

# With more states, working out the band costs more than it saves.
_MOST_STATES = 64
# In the log-likelihood. Without gaps the two agree to rounding.
_TOLERANCE = 0.005


def suits_band(system: System) -> bool:
    """Whether it is of one series, constant, and not so small that the Kalman filter is quicker."""
    constant = system.Z.shape[:2] == (1, 1) and len(system.T) == len(system.Q) == len(system.H) == 1
    states = system.a0.size
    kinds = system.slab.size
    small = kinds <= 1 and states <= (1 if kinds else 4)
    return constant and states <= _MOST_STATES and not small


def band_is_accurate(
    system: System, y: np.ndarray, w: np.ndarray, tolerance: float = _TOLERANCE
) -> bool:
    """At these values.

    It isn't beside huge outliers, or where a long series has a trend with hardly any noise.
    """
    exact = log_likelihood(system, y, w)
    if not abs(banded_likelihood(system, y, w) - exact) < tolerance:
        return False
    return not (np.abs(prediction_errors(system, y, w)[0]) > LARGEST_SHOCK).any()


def is_banded(system: System, y: np.ndarray, w: np.ndarray, tolerance: float = _TOLERANCE) -> bool:
    return suits_band(system) and band_is_accurate(system, y, w, tolerance)


def largest_variance(banded: bool) -> float:
    """Of a shock that these kernels can take, in prediction variances."""
    return LARGEST_VARIANCE if banded else np.inf


@cache
def sweep_address(banded: bool = False) -> int:
    _, system, y, _ = example_arguments()
    shocks = new_shocks(np.zeros((1, 1), bool))
    return address_of(banded_sweep if banded else sweep, system, y, shocks, 1)


@cache
def whiten_address(banded: bool = False) -> int:
    _, system, y, w = example_arguments()
    return address_of(banded_whiten if banded else whiten, system, y, w, y, y)


@cache
def disturbances_address(banded: bool = False) -> int:
    _, system, y, w = example_arguments()
    return address_of(banded_disturbances if banded else draw_disturbances, system, y, w, y)
