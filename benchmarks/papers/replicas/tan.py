"""Tan's (1990) M-estimators as the thesis solves them, and two readings of the last step of its
robust GLST.
"""

import numba
import numpy as np
from scipy import optimize, stats

PSIS = ("Huber", "median", "redescending")
# Tan tries other starts when the solver fails, without saying which. These are steps from the
# first.
_RESTARTS = np.array([(0, 0), (0, -1), (0.5, -1), (0, 1), (-0.5, 1), (0.5, 0), (-0.5, 0)])


@numba.njit(error_model="numpy")
def _equations(logs: np.ndarray, y: np.ndarray, psi: int) -> np.ndarray:
    """At ln σ_noise and ln √q, with the shifts from the fitted curves (4.5.3), (4.5.14) and
    (4.6.4).
    """
    variance = np.exp(2 * logs[0])
    ratio = np.exp(logs[1])
    c1, c2 = (
        (0.994 + 0.111 / ratio**0.3, 0.483 + 0.081 / ratio**0.3),
        (1.020 + 0.101 / ratio**0.3, 0.497 + 0.0752 / ratio**0.3),
        (1.0 + 1 / (1.8 + 10.3 * ratio**0.94), 0.5 + 1 / (2.3 + 12.2 * ratio**1.3)),
    )[psi]
    # The level, its variance over the noise's, and their derivatives with respect to q.
    a = y[0]
    P = 1.0
    da = 0.0
    dP = 0.0
    sums = np.zeros(2)
    for t in range(1, y.size):
        P = P + ratio**2
        dP = dP + 1
        v = y[t] - a
        f = P + 1
        size = 1 - v**2 / f / variance
        first = 2 * size - c1
        second = size - 2 * v * da / dP / variance - c2
        length = np.hypot(first, second)
        andrews = np.sin(np.pi * length / 5) * 5 / np.pi if length < 5 else 0.0
        weight = (min(length, 0.5), 1.0, andrews)[psi] / length
        sums[0] += weight * first
        sums[1] += weight * second
        a = a + P / f * v
        da = da / f + v * dP / f**2
        P = P / f
        dP = dP / f**2
    return sums


def m_estimate(y: np.ndarray, psi: str) -> tuple[np.ndarray, bool]:
    """ln σ_noise and ln √q, and whether they are a root: by Powell's method, as in NAG's C05NBF,
    from (3.3.5).
    """
    steps = np.diff(y) - np.median(np.diff(y))
    total = stats.trim_mean(steps**2, 0.05)
    noise = np.clip(-stats.trim_mean(steps[1:] * steps[:-1], 0.05), 0.05 * total, 0.475 * total)
    attempts = []
    for start in np.log([noise, total / noise - 2]) / 2 + _RESTARTS:
        attempts.append(optimize.root(_equations, start, (y, PSIS.index(psi))))
        if attempts[-1].success and np.abs(attempts[-1].x).max() < 8:
            return attempts[-1].x, True
    return attempts[0].x, False


def _whitened(table: np.ndarray, q: float) -> np.ndarray:
    level = table[0]
    P = 1.0
    rows = []
    for row in table[1:]:
        f = P + q + 1
        rows.append((row - level) / np.sqrt(f))
        level = level + (f - 1) / f * (row - level)
        P = (f - 1) / f
    return np.array(rows)


def last_step(y: np.ndarray, X: np.ndarray, params: dict, trim: float = 0.1) -> np.ndarray:
    """(2, regressors): with Cook's distances from least squares on all rows, then from the
    preliminary residuals.

    The sds are those of a robust fit, and the preliminary coefficients are trimmed least squares,
    iterated from its.
    """
    white = _whitened(np.column_stack([y, X]), (params["sigma_level"] / params["sigma_noise"]) ** 2)
    response = white[:, 0]
    design = white[:, 1:]

    def fit_without(share: float, *sizes: np.ndarray) -> np.ndarray:
        kept = np.ones(len(white), bool)
        for size in sizes:
            kept[np.argsort(-size)[: round(share * len(white))]] = False
        return np.linalg.lstsq(design[kept], response[kept])[0]

    preliminary = params["beta"]
    for _ in range(20):
        preliminary = fit_without(trim, np.abs(response - design @ preliminary))
    leverage = np.sum(np.linalg.qr(design)[0] ** 2, axis=1)
    squares = [(response - design @ beta) ** 2 for beta in (fit_without(0.0), preliminary)]
    return np.array(
        [fit_without(2 * trim / 3, squares[1], s * leverage / (1 - leverage) ** 2) for s in squares]
    )
