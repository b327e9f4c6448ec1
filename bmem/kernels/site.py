"""The update of one shock, given what the data and all other shocks say of it."""

import math

import numpy as np

from bmem.kernels.jit import inner, step
from bmem.kernels.slabs import log_gain, log_prior_over_proposal, propose

_PRIOR_SHARE = 0.4


@step
def cavity(S: float, q: float, variance: float) -> tuple[float, float]:
    """A shock's precision and score with its own variance taken out of the model."""
    if variance == 0.0:
        return max(S, 0.0), q
    remainder = max(1.0 - variance * S, 1e-15)
    return max(S, 0.0) / remainder, q / remainder


@inner
def _flip_and_refresh(family: int, threshold: float, slab: float, precision: float, score: float, w: float) -> float:
    size = score * math.sqrt(slab) / (precision * slab + 1e-2)
    value = w if w > 0.0 else propose(family, size, _PRIOR_SHARE)
    weight = log_gain(precision, score, value * slab) + log_prior_over_proposal(family, size, _PRIOR_SHARE, value)
    if not (threshold >= -weight if w > 0.0 else threshold < weight):
        return 0.0
    fresh = propose(family, size, _PRIOR_SHARE)
    gain = log_gain(precision, score, fresh * slab) + log_prior_over_proposal(family, size, _PRIOR_SHARE, fresh)
    return fresh if np.random.random() < math.exp(gain - weight) else value


@step
def update_site(family: int, odds: float, slab: float, precision: float, score: float, w: float) -> float:
    """Offer a birth or a death, and then a new variance, by Metropolis steps. Returns the new w."""
    chance = 1.0 - np.random.random()
    if w > 0.0:
        return _flip_and_refresh(family, math.log(chance * odds), slab, precision, score, w)
    # Most births fail whatever variance is drawn: with x = score² / (2 precision), the likelihood gains at most
    # exp(x), which is less than (1 - x / 8)^-8.
    room = precision - score * score / 16.0
    if room > 0.0 and chance * _PRIOR_SHARE * (room / precision) ** 8 > odds:
        return 0.0
    return _flip_and_refresh(family, math.log(chance / odds), slab, precision, score, w)
