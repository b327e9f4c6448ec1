"""Updates of the shocks in one short window of time, given their joint Gaussian likelihood.

With Σ the covariance of the data and g[i] the effect of shock i on them, the window holds
S[i, j] = g[i]' Σ⁻¹ g[j] and q[i] = g[i]' Σ⁻¹ y. Changing one shock's variance changes Σ by rank
one.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, routine, step
from bmem.kernels.linalg.matrices import add_outer, assign
from bmem.kernels.linalg.vectors import add_scaled
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.birth_death import cavity, update_shock
from bmem.kernels.shocks.intervals import draw_truncated

LONGEST_RUN = 8


@by_reference
class Window(NamedTuple):
    S: np.ndarray  # (cells, cells); cell i is kind i % K at the window's time i // K
    q: np.ndarray
    X: np.ndarray  # (cells, m) each shock's trace in the state's error at the window's end
    D: np.ndarray  # (m, m) what all changes so far take from later shocks' S ...
    e: np.ndarray  # (m,) ... and from their q
    slab: np.ndarray  # (cells,)
    odds: np.ndarray  # (cells,) prior
    log_odds: np.ndarray
    # Scratch space.
    row: np.ndarray
    empty_S: np.ndarray
    empty_q: np.ndarray
    patterns: np.ndarray  # (count, 3): first cell, stride, length
    weights: np.ndarray
    factor: np.ndarray
    vectors: np.ndarray
    open: np.ndarray


@routine
def new_window(cells: int, m: int, rate: np.ndarray) -> Window:
    count = cells * (cells + LONGEST_RUN)
    window = Window(
        np.empty((cells, cells)),
        np.empty(cells),
        np.empty((cells, m)),
        np.zeros((m, m)),
        np.zeros(m),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
        np.empty((cells, cells)),
        np.empty(cells),
        np.empty((count, 3), np.int64),
        np.empty(count),
        np.empty((LONGEST_RUN, LONGEST_RUN)),
        np.empty((4, LONGEST_RUN)),
        np.empty(cells, np.bool_),
    )
    for i in range(cells):
        k = i % rate.size
        window.odds[i] = rate[k] / (1.0 - rate[k])
        window.log_odds[i] = math.log(window.odds[i])
    return window


@step
def downdate(
    S: np.ndarray, q: np.ndarray, row: np.ndarray, size: int, i: int, change: float
) -> float:
    weight = change / (1.0 + change * S[i, i])
    pull = weight * q[i]
    assign(row[:size], S[i, :size])
    add_scaled(q, -pull, row[:size])
    add_outer(S, -weight, row[:size], row[:size])
    return weight


@inner
def set_shock(window: Window, w: np.ndarray, i: int, value: float) -> None:
    """Set w[i], and bring the window and the correction for later shocks up to date."""
    x = window.X[i]
    score = window.q[i]
    weight = downdate(window.S, window.q, window.row, w.size, i, (value - w[i]) * window.slab[i])
    w[i] = value
    add_outer(window.D, weight, x, x)
    add_scaled(window.e, weight * score, x)
    for j in range(w.size):
        if j != i:
            add_scaled(window.X[j], -weight * window.row[j], x)
    add_scaled(x, -weight * window.row[i], x)


@inner
def update_value(
    window: Window, size: int, i: int, value: float, lower: float, upper: float
) -> float:
    """Draw anew a value that is known only to lie in an interval; cell i is its additive shock.

    Given all other values it is normal, with precision S[i, i] and mean value - q[i] / S[i, i].
    """
    precision = window.S[i, i]
    if not precision > 1e-14:
        return value
    drawn = draw_truncated(
        value - window.q[i] / precision, 1.0 / math.sqrt(precision), lower, upper
    )
    add_scaled(window.q, drawn - value, window.S[i, :size])
    add_scaled(window.e, value - drawn, window.X[i])
    return drawn


@step
def update_shocks(
    window: Window,
    family: int,
    w: np.ndarray,
    allowed: np.ndarray,
    precisions: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Record the cavity that each shock sees in turn, and update those that are allowed."""
    for i in range(w.size):
        precisions[i], scores[i] = cavity(window.S[i, i], window.q[i], w[i] * window.slab[i])
        if allowed[i]:
            value = update_shock(
                family, window.odds[i], window.slab[i], precisions[i], scores[i], w[i]
            )
            if value != w[i]:
                set_shock(window, w, i, value)
