"""Tan's (1990, section 3.2) approximate Gaussian sum filter, for one series.

The state is a mixture of two normal terms (w_i, a_i, P_i), under the noise of `branches`. The
prediction and the update each split them into four, and collapse those to two by matching moments.

    predict, close means:    merge the terms; add Q to one copy, and factor Q to the other
    predict, distant means:  add (1 - rate + rate factor) Q to each
    update:                  e_i = y - d - Z a_i,    F_ij = Z P_i Z' + H + j excess,
                             c_ij = w_i P(j) N(e_i; 0, F_ij)

The rate and the factor are those of innovation outliers, and j = 1 marks an additive outlier. The
new term j merges the Kalman updates of both old terms under noise j, with weights c_0j and c_1j.
The likelihood comes from all eight branches, before any collapse. y is (n, 1).
"""

import math

import numpy as np

from bmem.kernels.filters.branches import (
    MERGED_INTO,
    SHARES,
    additive_excess,
    additive_rate,
    complete_contaminated,
    conclude_mixture,
    innovation_rate,
    merge,
    move_terms,
    record_branches,
    weigh_branches,
)
from bmem.kernels.filters.common import Workspace, new_workspace, no_trace, screened
from bmem.kernels.filters.settings import INNOVATION_FACTOR, NOISY
from bmem.kernels.jit import kernel, step
from bmem.kernels.linalg.matrices import assign, at, weigh_rows
from bmem.kernels.system import System

# The two means count as one if they lie within this many of the first term's sds.
_CLOSE = 3.0


@step
def _symmetric(terms: np.ndarray, work: np.ndarray) -> bool:
    """Whether the Mahalanobis distance between the means is small.

    The covariance may be singular.
    """
    m = terms.shape[2]
    if not min(terms[0, m + 1, 0], terms[1, m + 1, 0]) > 0.0:
        return True
    assign(work[:m], terms[0, :m])
    for i in range(m):
        work[m, i] = terms[1, m, i] - terms[0, m, i]
    distance = 0.0
    for i in range(m):
        # The floors stand in for the zero pivots of a singular covariance.
        precision = 1.0 / max(work[i, i], 1e-8 * terms[1, i, i], 1e-18)
        distance += work[m, i] ** 2 * precision
        if distance > _CLOSE**2:
            return False
        for k in range(i + 1, m):
            ratio = work[i, k] * precision
            work[m, k] -= ratio * work[m, i]
            for c in range(k, m):
                work[k, c] -= ratio * work[i, c]
    return True


@step
def _collapse_prediction(system: System, t: int, symmetric: bool, terms: np.ndarray) -> None:
    """Add the disturbance.

    Close terms are regrouped by its size; distant ones each get its overall variance.
    """
    m = system.a0.size
    rate = innovation_rate(system.settings)
    factor = system.settings[INNOVATION_FACTOR]
    first = second = 1.0 - rate + rate * factor
    if symmetric:
        merge(terms[0], terms[1])
        assign(terms[1], terms[0])
        first = 1.0
        second = factor
        terms[0, m + 1, 0] = 1.0 - rate
        terms[1, m + 1, 0] = rate
    Q = at(system.Q, t - 1)
    for i in range(m):
        for k in range(m):
            terms[0, i, k] += first * Q[i, k]
            terms[1, i, k] += second * Q[i, k]


@step
def _blend(first: float, second: float) -> float:
    """The second weight's share of the two."""
    return second / (first + second) if second > 0.0 else 0.0


@step
def _weighed(prior: float, precision: float, exponent: float) -> float:
    return prior * math.sqrt(precision) * math.exp(0.5 * exponent) if prior > 0.0 else 0.0


@step
def _update(system: System, datum: float, t: int, symmetric: bool, workspace: Workspace) -> None:
    """Condition both terms on both sizes of noise, and collapse by the size of the noise."""
    m = system.a0.size
    terms = workspace.terms
    shares = workspace.vectors[SHARES]
    z = at(system.Z, t)[0]
    spreads = workspace.matrices[0, m:]
    apart = workspace.matrices[1, m:]
    weigh_rows(z, terms[0], spreads[0])
    weigh_rows(z, terms[1], spreads[1])
    e0 = e1 = datum - at(system.d, t)[0]
    F0 = F1 = at(system.H, t)[0, 0]
    for i in range(m):
        e0 -= z[i] * terms[0, m, i]
        e1 -= z[i] * terms[1, m, i]
        F0 += z[i] * spreads[0, i]
        F1 += z[i] * spreads[1, i]
    excess = additive_excess(system, t)
    rate = additive_rate(system.settings)
    # p and c are the precision and the weight of term i under noise j.
    p00 = 1.0 / F0
    p01 = 1.0 / (F0 + excess)
    p10 = 1.0 / F1
    p11 = 1.0 / (F1 + excess)
    if system.settings[NOISY]:
        w0 = terms[0, m + 1, 0]
        w1 = terms[1, m + 1, 0]
        c00 = w0 * (1.0 - rate)
        c01 = w0 * rate
        c10 = w1 * (1.0 - rate)
        c11 = w1 * rate
        x00 = e0 * e0 * p00
        x01 = e0 * e0 * p01
        x10 = e1 * e1 * p10
        x11 = e1 * e1 * p11
        # Exponents count from the least, so that a far point's weights don't all underflow.
        least = min(
            x00 if c00 else np.inf,
            x01 if c01 else np.inf,
            x10 if c10 else np.inf,
            x11 if c11 else np.inf,
        )
        c00 = _weighed(c00, p00, least - x00)
        c01 = _weighed(c01, p01, least - x01)
        c10 = _weighed(c10, p10, least - x10)
        c11 = _weighed(c11, p11, least - x11)
    else:
        # Without noise the first term is exact and the terms are never close, so the collapsed
        # prediction would always blur the two kinds of outlier. The eight branches keep them apart.
        second = 2 if symmetric else 4
        mate = 6 - second
        c00 = shares[0] + shares[mate]
        c01 = shares[1] + shares[mate + 1]
        c10 = shares[second] + shares[6]
        c11 = shares[second + 1] + shares[7]
    clean = _blend(c00, c10)
    outlying = _blend(c01, c11)
    for i in range(m):
        a0 = terms[0, m, i]
        a1 = terms[1, m, i]
        s0 = spreads[0, i] * e0
        s1 = spreads[1, i] * e1
        apart[0, i] = a1 - a0 + s1 * p10 - s0 * p00
        apart[1, i] = a1 - a0 + s1 * p11 - s0 * p01
        terms[0, m, i] = a0 + s0 * p00 + clean * apart[0, i]
        terms[1, m, i] = a0 + s0 * p01 + outlying * apart[1, i]
    for i in range(m):
        for k in range(m):
            P0 = terms[0, i, k]
            P1 = terms[1, i, k]
            S0 = spreads[0, i] * spreads[0, k]
            S1 = spreads[1, i] * spreads[1, k]
            between0 = apart[0, i] * apart[0, k]
            between1 = apart[1, i] * apart[1, k]
            clean0 = P0 - S0 * p00 + clean * between0
            clean1 = P1 - S1 * p10
            outlying0 = P0 - S0 * p01 + outlying * between1
            outlying1 = P1 - S1 * p11
            terms[0, i, k] = (1.0 - clean) * clean0 + clean * clean1
            terms[1, i, k] = (1.0 - outlying) * outlying0 + outlying * outlying1
    scale = 1.0 / (c00 + c01 + c10 + c11)
    terms[0, m + 1, 0] = (c00 + c10) * scale
    terms[1, m + 1, 0] = (c01 + c11) * scale


@step
def _term_of(branch: int, seen: bool, symmetric: bool) -> int:
    """The term that a branch ends in: by its noise, else its disturbance, else its old term."""
    if seen:
        return branch & 1
    if symmetric:
        return (branch >> 1) & 1
    return branch >> 2


@kernel
def agsf_workspace(system: System) -> Workspace:
    workspace = new_workspace(system, np.int64(2), np.int64(2), system.a0.size, np.int64(8))
    assign(workspace.terms[1, :-1], workspace.terms[0, :-1])
    return workspace


@kernel
def agsf_filter(
    system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray
) -> float:
    total = 0.0
    for t in range(first, last):
        symmetric = _symmetric(workspace.terms, workspace.matrices[0])
        move_terms(system, t, workspace.terms, workspace.matrices[0])
        total += weigh_branches(system, y[t, 0], t, workspace, trace)
        if t:
            _collapse_prediction(system, t, symmetric, workspace.terms)
        seen = not np.isnan(y[t, 0])
        if seen:
            _update(system, y[t, 0], t, symmetric, workspace)
        if trace.size:
            for c in range(8):
                workspace.vectors[MERGED_INTO, c] = _term_of(c, seen, symmetric)
            record_branches(t, workspace, trace)
    return total


@kernel
def agsf_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete_contaminated(system):
        return -np.inf
    workspace = agsf_workspace(system)
    total = agsf_filter(system, screened(system, y), np.int64(0), y.shape[0], workspace, no_trace())
    return conclude_mixture(system, workspace.terms, total)
