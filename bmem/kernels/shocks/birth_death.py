"""The update of one shock, given what the data and all other shocks say of it."""

import math

import numpy as np

from bmem.kernels.jit import inner, step
from bmem.kernels.shocks.slabs import CAUCHY, log_gain, log_prior_over_proposal, propose


@step
def cavity(S: float, q: float, variance: float) -> tuple[float, float]:
    """A shock's precision and score with its own variance taken out of the model."""
    if variance == 0.0:
        return max(S, 0.0), q
    remainder = max(1.0 - variance * S, 1e-15)
    return max(S, 0.0) / remainder, q / remainder


@inner
def _flip_and_refresh(
    family: int, threshold: float, slab: float, precision: float, score: float, w: float
) -> float:
    size = score * math.sqrt(slab) / (precision * slab + 1e-2)
    # The guess at w is nearly exact for a Cauchy slab, unless the data say little.
    share = 0.05 + 0.8 / (1.0 + precision * slab) if family == CAUCHY else 0.4
    value = w if w > 0.0 else propose(family, size, share)
    weight = log_gain(precision, score, value * slab) + log_prior_over_proposal(
        family, size, share, value
    )
    if not (threshold >= -weight if w > 0.0 else threshold < weight):
        return 0.0
    fresh = propose(family, size, share)
    gain = log_gain(precision, score, fresh * slab) + log_prior_over_proposal(
        family, size, share, fresh
    )
    return fresh if np.random.random() < math.exp(gain - weight) else value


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
    # The slab gains about exp(x) / width at most, with x = score² / (2 precision); and exp(x) < (1
    # - x / 8)^-8.
    headroom = max(1.0 - score * score / (16.0 * precision + 1e-300), 0.0)
    squared_rarity = headroom**16 * max(0.25 * slab * precision, 0.5) / (odds * odds + 1e-300)
    if w > 0.0:
        threshold = math.log(chance * odds * math.sqrt(max(squared_rarity, 1.0)))
        return _flip_and_refresh(family, threshold, slab, precision, score, w)
    if chance * chance * squared_rarity > 1.0:
        return 0.0
    return _flip_and_refresh(family, math.log(chance / odds), slab, precision, score, w)
