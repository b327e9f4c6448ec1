"""Which coefficients of a regression are not zero, with all of them integrated out.

Coefficient j is N(0, v[j]) if it is included, and otherwise 0. With X and y whitened, the table

    A = [X'X + diag(1 / v)   X'y]
        [y'X                 y'y]

is (c + 1, c + 1). Given the other included columns, let S be what is left of A[j, j], and q what is
left of A[j, -1]. The log Bayes factor for including column j is then

    (q² / S - log(S v[j])) / 2.

The sweep operator keeps S and q of every column in the table, so a Gibbs update costs O(1), or
O(c²) if it changes the model.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, routine
from bmem.kernels.linalg.vectors import add_scaled, set_scaled

# One of two similar columns replaces the other only by way of a model with both, which takes a few
# passes. They cost little beside the whitening.
_PASSES = 4


@inner
def _sweep(table: np.ndarray, j: int, sign: float) -> None:
    """Bring column j into the model with a sign of 1, or take it out with -1."""
    pivot = table[j, j]
    for i in range(len(table)):
        if i != j:
            ratio = table[i, j] / pivot
            add_scaled(table[i], -ratio, table[j])
            table[i, j] = sign * ratio
    set_scaled(table[j], sign / pivot, table[j])
    table[j, j] = -1.0 / pivot


@inner
def _log_bayes_factor(table: np.ndarray, j: int, included: bool, variance: float) -> float:
    S = table[j, j]
    q = table[j, -1]
    if included:
        # A swept column holds -1 / S and q / S.
        S = -1.0 / S
        q *= S
    return 0.5 * (q * q / S - math.log(S * variance))


@routine
def draw_included(
    moments: np.ndarray, variances: np.ndarray, log_odds: np.ndarray, included: np.ndarray
) -> None:
    """Update `included`, (c,), in place. `moments` is A.

    The first columns have `variances`, and prior `log_odds` that are infinite if they must stay.
    """
    table = moments.copy()
    for j in range(included.size):
        if included[j]:
            _sweep(table, j, 1.0)
    for _ in range(_PASSES):
        for j in range(log_odds.size):
            if log_odds[j] == np.inf:
                continue
            odds = log_odds[j] + _log_bayes_factor(table, j, included[j], variances[j])
            wanted = np.random.random() < 1.0 / (1.0 + math.exp(-odds))
            if wanted != included[j]:
                _sweep(table, j, 1.0 if wanted else -1.0)
                included[j] = wanted
