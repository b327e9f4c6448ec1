"""Updates of the shocks in one short window of time, given their joint Gaussian likelihood.

With Σ the covariance of the data, y their deviation from the mean, and g[i] the effect of shock i
on them, the window holds

    S[i, j] = g[i]' Σ⁻¹ g[j],    q[i] = g[i]' Σ⁻¹ y.

Adding δ to shock i's variance changes Σ by rank one. With weight = δ / (1 + δ S[i, i]),

    S ← S - weight S[i] S[i]',    q ← q - weight q[i] S[i].

`conditionals` explains X, D and e. See docs/methods/derivations.md.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, routine, step
from bmem.kernels.linalg.matrices import add_outer, assign
from bmem.kernels.linalg.vectors import add_scaled
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.birth_death import cavity, update_shock
from bmem.kernels.shocks.intervals import LEAST_PRECISION, draw_truncated

# The most shocks in one pattern.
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
    # Scratch space, mostly for `patterns`.
    row: np.ndarray  # (cells,) the row of S that `downdate` began with
    empty_S: np.ndarray  # S and q with some shocks taken out
    empty_q: np.ndarray
    patterns: np.ndarray  # (count, 3): first cell, stride, length
    weights: np.ndarray  # (count,) of each pattern as a proposal
    factor: np.ndarray  # (LONGEST_RUN, LONGEST_RUN)
    vectors: np.ndarray  # (4, LONGEST_RUN)
    open: np.ndarray  # (cells,) those that a pattern move may change


@routine
def new_window(cells: int, m: int, rate: np.ndarray) -> Window:
    count = cells * (cells + LONGEST_RUN)
    window = Window(
        S=np.empty((cells, cells)),
        q=np.empty(cells),
        X=np.empty((cells, m)),
        D=np.zeros((m, m)),
        e=np.zeros(m),
        slab=np.empty(cells),
        odds=np.empty(cells),
        log_odds=np.empty(cells),
        row=np.empty(cells),
        empty_S=np.empty((cells, cells)),
        empty_q=np.empty(cells),
        patterns=np.empty((count, 3), np.int64),
        weights=np.empty(count),
        factor=np.empty((LONGEST_RUN, LONGEST_RUN)),
        vectors=np.empty((4, LONGEST_RUN)),
        open=np.empty(cells, np.bool_),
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
    """Add `change` to shock i's variance, in the first `size` cells. Returns the weight."""
    weight = change / (1.0 + change * S[i, i])
    pull = weight * q[i]
    assign(row[:size], S[i, :size])
    add_scaled(q, -pull, row[:size])
    add_outer(S, -weight, row[:size], row[:size])
    return weight


@step
def copy_to_empty(window: Window, size: int) -> None:
    """Begin `empty_S` and `empty_q` as the first `size` cells of S and q."""
    for i in range(size):
        window.empty_q[i] = window.q[i]
        for j in range(size):
            window.empty_S[i, j] = window.S[i, j]


@inner
def set_shock(window: Window, w: np.ndarray, i: int, value: float) -> None:
    """Set w[i], and bring the window and the correction for later shocks up to date."""
    x = window.X[i]
    score = window.q[i]
    change = (value - w[i]) * window.slab[i]
    weight = downdate(window.S, window.q, window.row, w.size, i, change)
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
    if not precision > LEAST_PRECISION:
        return value
    mean = value - window.q[i] / precision
    drawn = draw_truncated(mean, 1.0 / math.sqrt(precision), lower, upper)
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
        slab = window.slab[i]
        precision, score = cavity(window.S[i, i], window.q[i], w[i] * slab)
        precisions[i] = precision
        scores[i] = score
        if allowed[i]:
            value = update_shock(family, window.odds[i], slab, precision, score, w[i])
            if value != w[i]:
                set_shock(window, w, i, value)
