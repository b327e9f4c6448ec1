"""Crevits and Croux's three fits, with their parameters, starts and optimiser."""

from collections.abc import Callable

import numba
import numpy as np
from scipy import optimize

THRESHOLD = 2.0
TRIM = 0.1
# By the number of series: the 95% quantile of χ, and the constants c_H and c_T of the paper's
# appendix B.
CONSTANTS = {1: (1.95996, 1.01314, 1.78344), 2: (2.44775, 1.00593, 1.49311)}


@numba.njit(error_model="numpy")
def _two_levels(theta: np.ndarray, y: np.ndarray, threshold: float, cholesky: bool) -> np.ndarray:
    """(4, n): both prediction errors, the logarithm of their covariance's determinant, and their
    squared distance.
    """
    sd1 = np.exp(theta[0])
    sd2 = np.exp(theta[1])
    correlation = np.tanh(theta[2] / 2)
    q = 1 / (1 + np.exp(-theta[3]))
    h11 = sd1**2
    h12 = correlation * sd1 * sd2
    h22 = sd2**2
    volume = sd1 * sd2 * np.sqrt(1 - correlation**2)
    if cholesky:
        r11 = sd1
        r12 = 0.0
        r21 = h12 / sd1
        r22 = volume / sd1
    else:
        trace = np.sqrt(h11 + h22 + 2 * volume)
        r11 = (h11 + volume) / trace
        r12 = h12 / trace
        r21 = h12 / trace
        r22 = (h22 + volume) / trace
    a1 = 0.0
    a2 = 0.0
    p11 = 100.0
    p12 = 0.0
    p22 = 100.0
    out = np.empty((4, len(y)))
    for t in range(len(y)):
        p11 = p11 + q * h11
        p12 = p12 + q * h12
        p22 = p22 + q * h22
        e1 = y[t, 0] - a1
        e2 = y[t, 1] - a2
        w1 = max(1.0, abs(r22 * e1 - r12 * e2) / volume / threshold)
        w2 = max(1.0, abs(r11 * e2 - r21 * e1) / volume / threshold)
        s11 = p11 + r11**2 * w1 + r12**2 * w2
        s22 = p22 + r21**2 * w1 + r22**2 * w2
        s12 = p12 + r11 * r21 * w1 + r12 * r22 * w2
        det = s11 * s22 - s12**2
        k11 = (p11 * s22 - p12 * s12) / det
        k12 = (p12 * s11 - p11 * s12) / det
        k21 = (p12 * s22 - p22 * s12) / det
        k22 = (p22 * s11 - p12 * s12) / det
        a1 = a1 + k11 * e1 + k12 * e2
        a2 = a2 + k21 * e1 + k22 * e2
        p11, p12, p22 = (
            p11 - k11 * p11 - k12 * p12,
            p12 - k11 * p12 - k12 * p22,
            p22 - k21 * p12 - k22 * p22,
        )
        out[0, t] = e1
        out[1, t] = e2
        out[2, t] = np.log(det)
        out[3, t] = (e1**2 * s22 - 2 * e1 * e2 * s12 + e2**2 * s11) / det
    return out


@numba.njit(error_model="numpy")
def _varying_slope(theta: np.ndarray, y: np.ndarray, threshold: float, x: np.ndarray) -> np.ndarray:
    """(3, n): the prediction error, the logarithm of its variance, and its squared distance."""
    sd = np.exp(theta[1])
    slope = 0.0
    P = 1e6
    out = np.empty((3, len(y)))
    for t in range(len(y)):
        P = P + np.exp(2 * theta[2])
        error = y[t] - theta[0] - slope * x[t]
        S = P * x[t] ** 2 + sd**2 * max(1.0, abs(error) / sd / threshold)
        slope = slope + P * x[t] / S * error
        P = P - (P * x[t]) ** 2 / S
        out[0, t] = error
        out[1, t] = np.log(S)
        out[2, t] = error**2 / S
    return out


def _later_mse(
    run: Callable, truth: np.ndarray, y: np.ndarray, given: object, later: int, method: str
) -> np.ndarray:
    """Each series' mean squared one-step error over the last points, after a fit to
    those before.
    """
    threshold = np.inf if method == "MLE" else THRESHOLD
    bend, huber, trimmed = CONSTANTS[y[0].size]

    def objective(theta: np.ndarray) -> float:
        log_det, distance = run(theta, y[:-later], threshold, given)[-2:]
        if method == "Trimmed":
            kept = np.argsort(distance)[: round((1 - TRIM) * distance.size)]
            return np.mean(log_det[kept] + trimmed * distance[kept]) / 2
        if method == "Huber":
            distance = huber * np.where(
                distance < bend**2, distance, 2 * bend * np.sqrt(distance) - bend**2
            )
        return np.mean(log_det + distance) / 2

    # Close to the defaults of R's optim, which the paper uses.
    simplex = truth + 0.1 * np.abs(truth).max() * np.eye(truth.size + 1, truth.size, -1)
    options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-8, "maxfev": 500}
    theta = optimize.minimize(objective, truth, method="Nelder-Mead", options=options).x
    return np.mean(run(theta, y, threshold, given)[:-2, -later:] ** 2, axis=1)


def bivariate_mse(
    y: np.ndarray, later: int, method: str, cholesky: bool, hold_q: bool
) -> np.ndarray:
    # The logarithms of the two sds, and the logits of the correlation and of q.
    truth = np.log([0.5, 0.5, 3.0, 1 / 99])

    def run(theta: np.ndarray, *rest: object) -> np.ndarray:
        return _two_levels(np.append(theta, truth[theta.size :]), *rest)

    return _later_mse(run, truth[: 4 - hold_q], y, cholesky, later, method)


def regression_mse(y: np.ndarray, x: np.ndarray, later: int, method: str) -> float:
    # The intercept, and the logarithms of the noise's sd and the slope's.
    return _later_mse(_varying_slope, np.array([1.0, 0.0, np.log(0.01)]), y, x, later, method)[0]
