"""Contaminated-normal noise in both equations: each term of a Gaussian sum has four branches.

Tan's (1990, sections 2.3 and 3.2) model, for one series, with y of shape (n, 1):

    y[t] = Z x[t] + d + N(0, H + j excess),    j = 1 with probability ADDITIVE_RATE
    x[t] = T x[t - 1] + N(0, f_k Q),           k = 1 with probability INNOVATION_RATE

Here f_0 = 1, f_1 = INNOVATION_FACTOR and excess = (ADDITIVE_FACTOR - 1) H. Branch 4 i + 2 k + j
continues the filtered term (w_i, a_i, P_i), and its share is proportional to

    w_i P(k) P(j) N(y[t]; Z T a_i + d, Z (T P_i T' + f_k Q) Z' + H + j excess).

These sum to the point's one-step density. A trace that is wide enough also holds, after its
fields, each branch's share and then the term that it went into.
"""

import math

import numpy as np

from bmem.kernels.filters.common import (
    ERROR,
    FIELDS,
    LOG_DENSITY,
    VARIANCE,
    Workspace,
    conclude,
    table_place,
)
from bmem.kernels.filters.settings import (
    ADDITIVE_FACTOR,
    ADDITIVE_RATE,
    INNOVATION_FACTOR,
    INNOVATION_RATE,
    NOISY,
    PREDICTION_VARIANCE,
)
from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.kalman.start import complete, prediction_variances
from bmem.kernels.kalman.steps import LOG_2PI
from bmem.kernels.linalg.matrices import assign, at, move_covariance, move_vector, weigh_rows
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.system import System

# The rows of `Workspace.vectors`: the error by term, and the rest by branch.
ERRORS, SHARES, PRECISIONS, MERGED_INTO, FIRST_FREE_VECTOR = range(5)

# A factor this near to 1 makes no outliers, and spares their branches.
_NEAR_ONE = 1e-9


@kernel
def complete_contaminated(system: System) -> bool:
    """`complete`, and find the unit of additive outliers in a model without observation noise."""
    if not complete(system):
        return False
    if not system.settings[NOISY]:
        system.settings[PREDICTION_VARIANCE] = prediction_variances(system, system.horizon)[0]
    return True


@step
def additive_excess(system: System, t: int) -> float:
    """The variance that an additive outlier adds."""
    unit = at(system.H, t)[0, 0] if system.settings[NOISY] else system.settings[PREDICTION_VARIANCE]
    return (system.settings[ADDITIVE_FACTOR] - 1.0) * unit


@step
def additive_rate(settings: np.ndarray) -> float:
    return settings[ADDITIVE_RATE] if abs(settings[ADDITIVE_FACTOR] - 1.0) > _NEAR_ONE else 0.0


@step
def innovation_rate(settings: np.ndarray) -> float:
    return settings[INNOVATION_RATE] if abs(settings[INNOVATION_FACTOR] - 1.0) > _NEAR_ONE else 0.0


@step
def move_terms(system: System, t: int, terms: np.ndarray, work: np.ndarray) -> None:
    """Apply the transition into time t, without its disturbance."""
    if t == 0:
        return
    m = system.a0.size
    T = at(system.T, t - 1)
    for i in range(terms.shape[0]):
        if terms[i, m + 1, 0] > 0.0:
            move_vector(T, system.rows, system.cols, False, terms[i, m], work[m])
            move_covariance(T, system.rows, system.cols, False, terms[i, :m], work[:m])


@step
def quadratic(z: np.ndarray, P: np.ndarray, work: np.ndarray) -> float:
    """z' P z."""
    weigh_rows(z, P, work)
    return dot(z, work)


@step
def weigh_branches(
    system: System, datum: float, t: int, workspace: Workspace, trace: np.ndarray
) -> float:
    """Note each branch's share given the datum, which may be NaN. Returns its log density."""
    m = system.a0.size
    terms = workspace.terms
    vectors = workspace.vectors
    work = workspace.matrices[0, 0]
    z = at(system.Z, t)[0]
    noise = at(system.H, t)[0, 0]
    excess = additive_excess(system, t)
    seen = not np.isnan(datum)
    factor = system.settings[INNOVATION_FACTOR]
    additive = additive_rate(system.settings) if seen else 0.0
    innovation = innovation_rate(system.settings) if t else 0.0
    disturbance = quadratic(z, at(system.Q, t - 1), work) if t else 0.0
    # Exponents count from the least, so that a far point's shares don't all underflow.
    least = np.inf
    heaviest = 0
    total = 0.0
    for i in range(terms.shape[0]):
        weight = terms[i, m + 1, 0]
        e = datum - at(system.d, t)[0] - dot(z, terms[i, m]) if seen else 0.0
        vectors[ERRORS, i] = e
        signal = quadratic(z, terms[i], work) if weight > 0.0 else 1.0
        if weight > terms[heaviest, m + 1, 0]:
            heaviest = i
        for c in range(4):
            k = c >> 1
            j = c & 1
            prior = weight * (innovation if k else 1.0 - innovation)
            prior *= additive if j else 1.0 - additive
            variance = signal + noise + (factor if k else 1.0) * disturbance + j * excess
            precision = 1.0 / variance if seen else 1.0
            vectors[SHARES, 4 * i + c] = prior
            vectors[PRECISIONS, 4 * i + c] = precision
            if prior > 0.0:
                least = min(least, e * e * precision)
    for c in range(4 * terms.shape[0]):
        if vectors[SHARES, c] > 0.0:
            e = vectors[ERRORS, c >> 2]
            precision = vectors[PRECISIONS, c]
            vectors[SHARES, c] *= math.sqrt(precision) * math.exp(0.5 * (least - e * e * precision))
            total += vectors[SHARES, c]
    scale = 1.0 / total
    for c in range(4 * terms.shape[0]):
        vectors[SHARES, c] *= scale
    if not seen:
        return 0.0
    log_density = math.log(total) - 0.5 * (LOG_2PI + least)
    if trace.size:
        trace[t, 0, ERROR] = vectors[ERRORS, heaviest]
        trace[t, 0, VARIANCE] = 1.0 / vectors[PRECISIONS, 4 * heaviest]
        trace[t, 0, LOG_DENSITY] = log_density
    return log_density


@step
def record_branches(t: int, workspace: Workspace, trace: np.ndarray) -> None:
    count = (trace.shape[2] - FIELDS) // 2
    for c in range(count):
        trace[t, 0, FIELDS + c] = workspace.vectors[SHARES, c]
        trace[t, 0, FIELDS + count + c] = workspace.vectors[MERGED_INTO, c]


@step
def merge(target: np.ndarray, other: np.ndarray) -> None:
    """Replace `target` by the one term that has the weight, mean and covariance of both."""
    m = target.shape[1]
    weight = target[m + 1, 0] + other[m + 1, 0]
    share = other[m + 1, 0] / weight
    for i in range(m):
        apart = share * (1.0 - share) * (other[m, i] - target[m, i])
        for k in range(m):
            between = apart * (other[m, k] - target[m, k])
            target[i, k] += share * (other[i, k] - target[i, k]) + between
    for i in range(m):
        target[m, i] += share * (other[m, i] - target[m, i])
    target[m + 1, 0] = weight


@inner
def conclude_mixture(system: System, terms: np.ndarray, total: float) -> float:
    """`conclude`, which also leaves the terms themselves in the method's table, for forecasts."""
    assign(system.settings[table_place(system, 0) :], terms)
    return conclude(system, terms, total)


@kernel
def outlier_probabilities(trace: np.ndarray) -> np.ndarray:
    """(2, n): P(additive outlier) and P(innovation outlier) given all the data.

    Going back in time, each term's probability is shared among the branches that went into it.
    """
    n = trace.shape[0]
    count = (trace.shape[2] - FIELDS) // 2
    probabilities = np.zeros((2, n))
    later = np.zeros(count // 4)
    for t in range(n - 1, -1, -1):
        shares = trace[t, 0, FIELDS:]
        merged_into = trace[t, 0, FIELDS + count :]
        filtered = np.zeros(later.size)
        earlier = np.zeros(later.size)
        for c in range(count):
            if shares[c] > 0.0:
                filtered[int(merged_into[c])] += shares[c]
        for c in range(count):
            if shares[c] > 0.0:
                target_term = int(merged_into[c])
                probability = shares[c]
                if t < n - 1:
                    probability = shares[c] / filtered[target_term] * later[target_term]
                earlier[c >> 2] += probability
                if c & 1:
                    probabilities[0, t] += probability
                if c & 2:
                    probabilities[1, t] += probability
        later = earlier
    return probabilities
