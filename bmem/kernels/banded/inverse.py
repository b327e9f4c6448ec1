"""A moving window on the inverse of u's covariance, and the likelihood with its diffuse start.

With the factors of `factor`, the precision W = Ω⁻¹ and the score W u gain each new time t by the
recursion of Takahashi, Fagan and Chin (1973). For s < t, and with sums over the lags k ≥ 1,

    W[t, s]  = -Σ U[t - k, t] W[t - k, s]
    W[t, t]  = 1 / D[t] - Σ U[t - k, t] W[t - k, t]
    score[t] = errors[t] / D[t] - Σ U[t - k, t] score[t - k]

The factors of time t depend on later times alone, so they stay valid when the variance of an
earlier shock changes; such a change is one of rank one within the window. An effect g on u has
S = g' W g and q = g' score. See docs/methods/derivations.md.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.banded.factor import Factor, factorise, filtered_series
from bmem.kernels.banded.form import Form, moving_average_form
from bmem.kernels.jit import inner, kernel, routine, step
from bmem.kernels.kalman.start import complete
from bmem.kernels.linalg.vectors import add_span, clear
from bmem.kernels.references import by_reference
from bmem.kernels.system import System


@by_reference
class Inverse(NamedTuple):
    """Time t has the place t & mask, so each new time replaces the oldest."""

    precision: np.ndarray  # (size, size)
    score: np.ndarray  # the precision times u
    row: np.ndarray  # the precision times the effect that was last passed to `weigh`
    mask: int


@step
def admit(inverse: Inverse, factor: Factor, t: int, lags: int) -> None:
    """Add time t to the window."""
    precision = inverse.precision
    row = inverse.row
    mask = inverse.mask
    size = mask + 1
    here = t & mask
    at = min(t, len(factor.band) - 1)
    diagonal = factor.band[at, 0]
    score = factor.band[at, 0] * factor.errors[at]
    clear(row)
    for k in range(1, lags):
        if factor.band[at, k] != 0.0:
            add_span(row, 0, -factor.band[at, k], precision, ((t - k) & mask) * size, size)
    for k in range(1, lags):
        diagonal -= factor.band[at, k] * row[(t - k) & mask]
        score -= factor.band[at, k] * inverse.score[(t - k) & mask]
    for i in range(np.uint64(size)):
        value = row[i]
        precision[np.uint64(here), i] = value
        precision[i, np.uint64(here)] = value
    precision[here, here] = diagonal
    inverse.score[here] = score


@inner
def weigh(inverse: Inverse, effect: np.ndarray, t: int) -> tuple[float, float]:
    """The S and q of an effect on u that begins at time t.

    Leaves the precision times it in `row`.
    """
    size = inverse.mask + 1
    q = 0.0
    clear(inverse.row)
    for lag in range(effect.size):
        if effect[lag] != 0.0:
            place = (t + lag) & inverse.mask
            add_span(inverse.row, 0, effect[lag], inverse.precision, place * size, size)
            q += effect[lag] * inverse.score[place]
    return along_row(inverse, effect, t), q


@step
def along_row(inverse: Inverse, effect: np.ndarray, t: int) -> float:
    """The S between an effect that begins at time t and the one that was weighed last."""
    total = 0.0
    for lag in range(effect.size):
        total += effect[lag] * inverse.row[np.uint64((t + lag) & inverse.mask)]
    return total


@inner
def downdate(inverse: Inverse, weight: float, q: float) -> None:
    """Add variance v to the effect that was weighed last, where `weight` is v / (1 + v S)."""
    size = inverse.mask + 1
    add_span(inverse.score, 0, -weight * q, inverse.row, 0, size)
    for i in range(size):
        add_span(inverse.precision, i * size, -weight * inverse.row[i], inverse.row, 0, size)


@routine
def begin_inverse(
    system: System, form: Form, factor: Factor, spare_times: int
) -> tuple[Inverse, float]:
    """The window on the first times, with the diffuse start integrated out.

    Also returns what that step adds to the log-likelihood. The window has room for the lags and for
    `spare_times` more.
    """
    # A power of two for the mask, and at least the four numbers that `add_span` takes.
    size = 4
    while size < form.a.size + spare_times:
        size *= 2
    inverse = Inverse(np.zeros((size, size)), np.zeros(size), np.empty(size), size - 1)
    for t in range(form.a.size):
        admit(inverse, factor, t, form.a.size)
    total = 0.0
    for i in system.diffuse:
        S, q = weigh(inverse, form.states[i], 0)
        downdate(inverse, 1.0 / S, q)
        total += 0.5 * (q * q / S - math.log(S))
    return inverse, total


@kernel
def banded_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    """As `log_likelihood`, but the last state is not left in the system."""
    if not complete(system):
        return -np.inf
    form = moving_average_form(system)
    factor = factorise(system, form, y, w, filtered_series(system, form, y))
    total = factor.log_likelihood
    if system.diffuse.size and np.isfinite(total):
        _, diffuse_share = begin_inverse(system, form, factor, 0)
        total += diffuse_share
    return total if np.isfinite(total) else -np.inf
