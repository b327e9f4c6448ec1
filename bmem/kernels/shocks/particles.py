"""One-step predictive densities under gross errors, by a mixture of Kalman filters.

Each particle is a history of shocks. At each time it branches by which shock, if any, is the first
to occur, and the branches are thinned without bias as in Fearnhead and Clifford (2003).

Given its history a particle is a Kalman filter, with an a, (m,), and a P, (m, m). So

    p(y[t] | earlier y) ≈ Σ weight × prior / proposal × N(v; 0, F),

summed over the branches, where the particles' weights add up to 1. Where only an interval is
recorded, its probability takes the density's place, and the branch draws a value in it.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel
from bmem.kernels.kalman.steps import (
    LOG_2PI,
    add_state_shocks,
    condition_covariance,
    noise_variance,
    predict_covariance,
)
from bmem.kernels.linalg.matrices import assign, at, move_vector
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.shocks.intervals import draw_truncated, normal_mass
from bmem.kernels.shocks.slabs import draw_prior, log_prior_over_proposal, propose
from bmem.kernels.system import System, volatility_at

# The share of proposals of w that come from its prior.
_PRIOR_SHARE = 0.3


@inner
def _branch(
    system: System,
    y: np.ndarray,
    allowed: np.ndarray,
    t: int,
    first: int,
    a: np.ndarray,
    w: np.ndarray,
) -> float:
    """Draw one time's w, given that shock `first` is the first to occur. Returns its log weight."""
    weight = 0.0
    for k in range(w.size):
        w[k] = 0.0
        if k == first:
            j = system.series[k]
            error = y[t, j] - at(system.d, t)[j] - dot(at(system.Z, t)[j], a)
            size = error / math.sqrt(system.slab[k] * volatility_at(system, t))
            w[k] = propose(system.family, size, _PRIOR_SHARE)
            importance = log_prior_over_proposal(system.family, size, _PRIOR_SHARE, w[k])
            weight += math.log(system.rate[k]) + importance
        elif allowed[t, k] and k < first:
            weight += math.log1p(-system.rate[k])
        elif allowed[t, k] and np.random.random() < system.rate[k]:
            w[k] = draw_prior(system.family)
    return weight


@inner
def _observe(
    system: System,
    y: np.ndarray,
    bounds: np.ndarray,
    t: int,
    w: np.ndarray,
    a: np.ndarray,
    P: np.ndarray,
    gain: np.ndarray,
) -> float:
    """Condition a and P on time t's records, given its w. Returns their log density."""
    add_state_shocks(system, w, t, P)
    total = 0.0
    for j in range(y.shape[1]):
        if not np.isnan(y[t, j]):
            z = at(system.Z, t)[j]
            variance = condition_covariance(z, noise_variance(system, w, t, j), P, gain)
            mean = at(system.d, t)[j] + dot(z, a)
            if bounds.size and not np.isnan(bounds[t, 0]):
                sd = math.sqrt(variance)
                error = draw_truncated(mean, sd, bounds[t, 0], bounds[t, 1]) - mean
                mass = normal_mass((bounds[t, 0] - mean) / sd, (bounds[t, 1] - mean) / sd)
                total += math.log(max(mass, 1e-300))
            else:
                error = y[t, j] - mean
                total -= 0.5 * (LOG_2PI + math.log(variance) + error * error / variance)
            add_scaled(a, error, gain)
    return total


@inner
def _survival_rate(weights: np.ndarray, most: int) -> float:
    """The c at which keeping each weight with probability min(1, c weight) keeps `most` of them."""
    c = 0.0
    for _ in range(most):
        certain = 0
        rest = 0.0
        for weight in weights:
            if c * weight >= 1.0:
                certain += 1
            else:
                rest += weight
        if not rest > 1e-280 or (most - certain) / rest <= c:
            break
        c = (most - certain) / rest
    return c


@kernel
def predictive_densities(
    system: System,
    y: np.ndarray,
    allowed: np.ndarray,
    bounds: np.ndarray,
    first: int,
    most: int,
    seed: int,
) -> np.ndarray:
    """log p(y[t] | earlier y) for t from `first` on, with about `most` particles.

    `system` holds the state filtered at `first` - 1.
    """
    np.random.seed(seed)
    m = system.a0.size
    kinds = system.slab.size
    children = (most + 1) * (kinds + 1)
    a = np.empty((most + 1, m))
    P = np.empty((most + 1, m, m))
    weights = np.ones(most + 1)
    child_a = np.empty((children, m))
    child_P = np.empty((children, m, m))
    child_weights = np.empty(children)
    w = np.empty(kinds)
    work = np.empty((m, m))
    spare = np.empty(m)
    out = np.empty(y.shape[0] - first)
    assign(a[0], system.state)
    assign(P[0], system.cov)
    alive = 1
    for t in range(first, y.shape[0]):
        count = 0
        best = -np.inf
        for i in range(alive):
            move_vector(at(system.T, t - 1), system.rows, system.cols, False, a[i], spare)
            predict_covariance(system, t - 1, P[i], work)
            # The last branch has no shock.
            for k in range(kinds + 1):
                if k < kinds and not allowed[t, k]:
                    continue
                assign(child_a[count], a[i])
                assign(child_P[count], P[i])
                weight = math.log(weights[i]) + _branch(system, y, allowed, t, k, a[i], w)
                weight += _observe(system, y, bounds, t, w, child_a[count], child_P[count], spare)
                if np.isfinite(weight):
                    child_weights[count] = weight
                    best = max(best, weight)
                    count += 1
        total = 0.0
        for i in range(count):
            child_weights[i] = math.exp(child_weights[i] - best)
            total += child_weights[i]
        out[t - first] = best + math.log(total)
        # Thin the branches by systematic sampling.
        c = _survival_rate(child_weights[:count], most)
        ticket = np.random.random()
        alive = 0
        kept = 0.0
        for i in range(count):
            chance = min(1.0, c * child_weights[i])
            ticket -= chance
            if ticket < 0.0 and alive <= most:
                assign(a[alive], child_a[i])
                assign(P[alive], child_P[i])
                weights[alive] = child_weights[i] / chance
                ticket += 1.0
                kept += weights[alive]
                alive += 1
        for i in range(alive):
            weights[i] /= kept
    return out
