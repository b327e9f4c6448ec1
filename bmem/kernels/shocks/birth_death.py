"""The update of one shock, given what the data and all other shocks say of it.

For a shock of variance λ, with the S and q of `window`, the cavity is

    precision = S / (1 - λ S),    score = q / (1 - λ S).

A birth with a proposed w has the Metropolis ratio

    R = prior odds × exp(log_gain) × prior(w) / proposal(w),

and its death has 1 / R. All are numbers. See docs/methods/derivations.md.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, step
from bmem.kernels.shocks.slabs import (
    CAUCHY,
    log_gain,
    log_prior_over_proposal,
    propose,
    typical_size,
)

# 1 - λ S is positive but for rounding.
_LEAST_REMAINDER = 1e-15
# The share of proposals of w that come from its prior. The guess at w is nearly exact for a Cauchy
# slab, so there the share is the least, plus up to the extra where the data say little.
_PRIOR_SHARE = 0.4
_CAUCHY_LEAST_SHARE = 0.05
_CAUCHY_EXTRA_SHARE = 0.8


@step
def cavity(S: float, q: float, variance: float) -> tuple[float, float]:
    """A shock's precision and score with its own variance taken out of the model."""
    if variance == 0.0:
        return max(S, 0.0), q
    remainder = max(1.0 - variance * S, _LEAST_REMAINDER)
    return max(S, 0.0) / remainder, q / remainder


@inner
def _flip_and_refresh(
    family: int, least: float, slab: float, precision: float, score: float, w: float
) -> float:
    """Keep a shock, or bear one, if its log weight passes `least`; then offer it a fresh w."""
    size = typical_size(precision, score, slab)
    if family == CAUCHY:
        share = _CAUCHY_LEAST_SHARE + _CAUCHY_EXTRA_SHARE / (1.0 + precision * slab)
    else:
        share = _PRIOR_SHARE
    value = w if w > 0.0 else propose(family, size, share)
    weight = log_gain(precision, score, value * slab)
    weight += log_prior_over_proposal(family, size, share, value)
    present = weight >= least if w > 0.0 else weight > least
    if not present:
        return 0.0
    fresh = propose(family, size, share)
    fresh_weight = log_gain(precision, score, fresh * slab)
    fresh_weight += log_prior_over_proposal(family, size, share, fresh)
    return fresh if np.random.random() < math.exp(fresh_weight - weight) else value


@step
def update_shock(
    family: int, odds: float, slab: float, precision: float, score: float, w: float
) -> float:
    """Offer a birth or a death, and then a new variance, by Metropolis steps. Returns the new w.

    With R the Metropolis ratio, a birth has the chance min(c, R) and a death min(1, c / R). That is
    valid for any ceiling c ≤ 1, and loses nothing where c ≥ R. A cheap c then turns most births
    down before any work.
    """
    chance = 1.0 - np.random.random()
    # The slab gains about exp(x) / width at most, where x = score² / (2 precision), and
    # exp(x) < (1 - x / 8)^-8. That bounds R, and c is min(1, 1 / rarity).
    headroom = max(1.0 - score * score / (16.0 * precision + 1e-300), 0.0)
    squared_rarity = headroom**16 * max(0.25 * slab * precision, 0.5) / (odds * odds + 1e-300)
    if w > 0.0:
        least = -math.log(chance * odds * math.sqrt(max(squared_rarity, 1.0)))
        return _flip_and_refresh(family, least, slab, precision, score, w)
    if chance * chance * squared_rarity > 1.0:
        return 0.0
    return _flip_and_refresh(family, math.log(chance / odds), slab, precision, score, w)
