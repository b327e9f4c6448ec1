"""Harvey and Luati's (2014) asymptotic theory: the information matrix, and the condition b < 1."""

import numpy as np
from scipy import linalg, signal, special


def score_variance(nu: float) -> float:
    """Of u, at unit scale."""
    return nu**2 / ((nu + 1) * (nu + 3))


def _response_moments(nu: float) -> tuple[float, float]:
    """The mean and the mean square of the derivative of u with respect to the error."""
    cubic = nu**3 + 10 * nu**2 + 35 * nu + 38
    mean_square = nu * cubic / ((nu + 1) * (nu + 3) * (nu + 5) * (nu + 7))
    return nu / (nu + 3), mean_square


def contraction(ar: float, kappa: float, nu: float) -> tuple[float, float]:
    """a and b: the mean and mean square of the share of a change in location that lasts a step."""
    mean, mean_square = _response_moments(nu)
    return ar - kappa * mean, ar**2 - 2 * ar * kappa * mean + kappa**2 * mean_square


def is_invertible(T: np.ndarray, z: np.ndarray, gain: np.ndarray, nu: float, length: int) -> bool:
    """The condition b < 1 for any model: whether a change in the state dies out in mean square.

    On average the change moves by A. The random part of each step feeds it back along the gain, and
    these echoes, summed over about `length` steps, must be smaller than their cause.
    """
    mean, mean_square = _response_moments(nu)
    A = T - mean * np.outer(gain, z)
    echoes = np.outer(gain, gain)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(length.bit_length()):
            echoes = echoes + A @ echoes @ A.T
            A = A @ A
        return bool((mean_square - mean**2) * (z @ echoes @ z) < 1)


def information(ar: float, kappa: float, sigma: float, nu: float, pushes: np.ndarray) -> np.ndarray:
    """Per point, for (kappa, ar, coefficients..., sigma, nu) of a first-order model with b < 1.

    `pushes` is (times, coefficients): w[t] - ar w[t - 1] for each regressor w. For the mean that is
    1 - ar, and for a drift 1. With ar = 1 the row of ar is meaningless.
    """
    a, b = contraction(ar, kappa, nu)
    variance = sigma**2 * score_variance(nu)
    cross = a * kappa / (1 - a * ar)
    own = kappa**2 * (1 + a * ar) / ((1 - ar**2) * (1 - a * ar)) if abs(ar) < 1 else np.nan
    # The mean derivative of the location, before each push. The paper's formulas take the pushes as
    # uncorrelated.
    level = pushes.mean(axis=0)
    carried = signal.lfilter([0.0, 1.0], [1.0, -a], pushes - level, axis=0) + level / (1 - a)
    moments = (pushes.T @ pushes + a * (carried.T @ pushes + pushes.T @ carried)) / len(pushes)
    location = linalg.block_diag(variance * np.array([[1, cross], [cross, own]]), moments) / (1 - b)
    mixed = -2 / ((nu + 1) * (nu + 3) * sigma)
    trigammas = special.polygamma(1, nu / 2) - special.polygamma(1, (nu + 1) / 2)
    h = trigammas / 2 - (nu + 5) / (nu * (nu + 1) * (nu + 3))
    shape = [[2 * nu / (nu + 3) / sigma**2, mixed], [mixed, h / 2]]
    return linalg.block_diag((nu + 1) / (nu + 3) / sigma**2 * location, shape)


def standard_errors(per_point: np.ndarray, estimated: np.ndarray, count: int) -> np.ndarray:
    """Of the `estimated` parameters, and NaN for the rest; all NaN if they are not identified."""
    errors = np.full(len(per_point), np.nan)
    part = per_point[np.ix_(estimated, estimated)]
    if (np.diag(part) > 0).all():
        sizes = np.sqrt(np.diag(part))
        unitless = part / np.outer(sizes, sizes)
        if np.linalg.eigvalsh(unitless).min(initial=1.0) > 1e-12:
            errors[estimated] = np.sqrt(np.diag(np.linalg.inv(unitless)) / count) / sizes
    return errors
