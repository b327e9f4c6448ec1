"""What a Gaussian model with known parameters makes of each point of one series."""

import numpy as np

from bmem.kernels.kalman.smoother import deletion_errors, prediction_errors
from bmem.kernels.system import System

_MOST_ROUNDS = 50
# A gross error drags other points' predictions with it, so a round takes only the peaks that reach
# this share of the highest.
_PEAK_SHARE = 0.75


def standardised_errors(system: System, y: np.ndarray) -> np.ndarray:
    """(n,) one-step prediction errors over their sds; NaN in gaps and at a diffuse start."""
    error, variance = prediction_errors(system, y, np.zeros((len(y), 0)))
    return (error / np.sqrt(variance))[:, 0]


def without_gross_errors(system: System, y: np.ndarray, limit: float) -> np.ndarray:
    """y with gaps, made worst first, until no point is `limit` sds from what the others predict."""
    y = y.copy()
    no_shocks = np.zeros((len(y), 0))
    for _ in range(_MOST_ROUNDS):
        error, variance = deletion_errors(system, y, no_shocks)
        distance = np.fmax(np.abs(error[:, 0]) / np.sqrt(variance[:, 0]), 0.0)
        if distance.max() <= limit:
            break
        padded = np.r_[0.0, distance, 0.0]
        peaks = (distance >= padded[:-2]) & (distance > padded[2:])
        high = distance > max(limit, _PEAK_SHARE * distance.max())
        y[peaks & high] = np.nan
    return y
