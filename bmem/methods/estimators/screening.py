"""What a Gaussian model with known parameters makes of each point of one series."""

import numpy as np

from bmem.kernels.kalman.smoother import deletion_errors, prediction_errors
from bmem.kernels.system import System

_MOST_ROUNDS = 50


def standardised_errors(system: System, y: np.ndarray) -> np.ndarray:
    """(n,) one-step prediction errors over their sds; NaN in gaps and at a diffuse start."""
    error, variance = prediction_errors(system, y, np.zeros((len(y), 0)))
    return (error / np.sqrt(variance))[:, 0]


def without_gross_errors(system: System, y: np.ndarray, limit: float) -> np.ndarray:
    """y with gaps made, worst first, until no point lies over `limit` sds from what the others
    predict.
    """
    y, no_shocks = y.copy(), np.zeros((len(y), 0))
    distance = np.zeros(len(y) + 2)
    for _ in range(_MOST_ROUNDS):
        error, variance = deletion_errors(system, y, no_shocks)
        own = distance[1:-1] = np.fmax(np.abs(error[:, 0]) / np.sqrt(variance[:, 0]), 0.0)
        if own.max() <= limit:
            break
        # A gross error drags other points' predictions with it, so a round takes only the highest
        # peaks.
        y[(own > max(limit, 0.75 * own.max())) & (own >= distance[:-2]) & (own > distance[2:])] = (
            np.nan
        )
    return y
