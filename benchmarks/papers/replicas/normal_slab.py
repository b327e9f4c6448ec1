"""The exact likelihood of an AR(1) whose points may carry a normal error, as under Wang et al.'s
normal slab.
"""

import numba
import numpy as np
from scipy import optimize


@numba.njit(error_model="numpy")
def _loglik(y: np.ndarray, mean: float, sd: float, ar: float, rate: float, width: float) -> float:
    """A point without error reveals the state, so the filter has one term for each time that may be
    the last such.
    """
    weights = np.zeros(y.size + 1)
    means = np.zeros(y.size + 1)
    variances = np.zeros(y.size + 1)
    weights[0] = 1.0
    variances[0] = sd**2
    total = 0.0
    slab = (width * sd) ** 2
    for t in range(y.size):
        for k in range(t + 1):
            error = y[t] - mean - means[k]
            P = variances[k]
            weights[t + 1] += (
                weights[k] * (1 - rate) * np.exp(-(error**2) / (2 * P)) / np.sqrt(2 * np.pi * P)
            )
            weights[k] *= (
                rate * np.exp(-(error**2) / (2 * (P + slab))) / np.sqrt(2 * np.pi * (P + slab))
            )
            means[k] = means[k] + P / (P + slab) * error
            variances[k] = P * slab / (P + slab)
        means[t + 1] = y[t] - mean
        variances[t + 1] = 0.0
        density = weights.sum()
        weights = weights / density
        means = ar * means
        variances = ar**2 * variances + sd**2 * (1 - ar**2)
        total += np.log(density)
    return total


def mode(
    y: np.ndarray, sd: float, ar: float, rate: float, width: float, hold_ar: bool = False
) -> tuple[float, ...]:
    """The marginal sd, the coefficient and the log-likelihood at the maximum that lies uphill of a
    start.
    """

    def values(theta: np.ndarray) -> tuple[float, float]:
        return np.exp(theta[1]), ar if hold_ar else np.tanh(theta[2])

    def loss(theta: np.ndarray) -> float:
        return -np.nan_to_num(_loglik(y, theta[0], *values(theta), rate, width), nan=-np.inf)

    start = np.array([np.median(y), np.log(sd), np.arctanh(ar)])[: 2 if hold_ar else 3]
    simplex = start + 0.05 * np.eye(start.size + 1, start.size, -1)
    found = optimize.minimize(
        loss, start, method="Nelder-Mead", options={"initial_simplex": simplex}
    )
    return *values(found.x), -found.fun
