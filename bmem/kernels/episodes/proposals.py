"""Where to try an episode, and which shocks to offer in its place.

An episode and a few shocks often explain the same points, and neither can go while the other is
absent. So a move that changes an episode also draws the shocks around it anew: from their prior
where an episode covers them, and elsewhere from the probabilities that they had in tuning. Those
probabilities also say where ends are likely.
"""

import math

import numpy as np

from bmem.kernels.episodes.prior import (
    FADING,
    FORM_SHARES,
    LATEST_PEAK,
    LEVEL,
    RAGGED,
    SHORTEST,
    STUCK,
    Episode,
    draw_length,
    draw_shape,
    length_chance,
    log_rough_density,
    peaks,
    read,
    stop_of,
    survival,
)
from bmem.kernels.episodes.state import COUNT, ROUNDS, Episodes
from bmem.kernels.jit import inner, step
from bmem.kernels.shocks.slabs import (
    draw_prior,
    log_prior_over_proposal,
    propose,
    shock_probability,
    typical_size,
)
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System, volatility_at

# These numbers shape the proposals alone, so they bear on the speed of mixing and not on the
# posterior. The least weight of a time as an edge, and the weight of an end beyond the data.
_LEAST_EDGE = 0.003
_OPEN_EDGE = 0.2
# What the start of a run of equal values adds to its time's weight.
_REPEAT_EDGE = 0.1
# The last of a run of spikes lies one step before the end, so that time's weight counts this much.
_BEFORE_END = 0.3
# Tuning learns a shock's probability where score² / precision exceeds this: two sds. Elsewhere the
# prior rate serves.
_STRONG = 4.0
# By form, the share of lengths that end at an edge. The others come from the prior.
_AT_EDGES = (0.9, 0.3)
_STUCK_SHARE = 0.5  # of the births where a run begins
_PRIOR_SHARE = 0.15  # of the variances of new shocks
_SUREST = 0.95  # chance of a new shock
_FADING_SHARE = FORM_SHARES[FADING] / (FORM_SHARES[LEVEL] + FORM_SHARES[FADING])
# `reshape` takes the first change that suits the episode and whose limit exceeds a uniform draw.
# Failing all, it moves the end.
_NEW_EPISODE = 0.2
_NEW_FORM = 0.35
_NEW_ROUGHNESS = 0.45
_MOVE_START = 0.65
_NEW_LENGTH = 0.75
_ROUGH_STEP = 1.2  # the sd of a step of log `rough`
# An end moves by one step plus an exponential number, whose mean is short in this share of moves.
_SHORT_SHARE = 0.6
_SHORT_MOVE = 0.6
_LONG_MOVE = 5.0
_PEAK_STAYS = 0.6  # the chance that a peak keeps its time when the start moves
# Which shocks a move draws anew.
NO_SHOCKS, AT_ENDS, THROUGHOUT = range(3)


@inner
def learn(system: System, shocks: Shocks, episodes: Episodes) -> None:
    """Add the last sweep to the sums of tuning."""
    n, kinds = shocks.w.shape
    episodes.tally[ROUNDS] += 1
    for i in range(episodes.tally[COUNT]):
        episode = read(episodes.rows[i])
        episodes.edges[episode.first] += 1.0
        if stop_of(episode) < n:
            episodes.edges[stop_of(episode)] += 1.0
    for t in range(n):
        if episodes.inside[t] or episodes.inside[max(t - 1, 0)]:
            continue
        episodes.free[t] += 1.0
        for k in range(kinds):
            precision = shocks.precision[t, k]
            score = shocks.score[t, k]
            if shocks.allowed[t, k] and score * score > _STRONG * precision:
                slab = system.slab[k] * volatility_at(system, t)
                chance = shock_probability(system.family, system.rate[k], slab, precision, score)
                episodes.chances[t, k] += chance
                episodes.sizes[t, k] += chance * typical_size(precision, abs(score), slab)


@inner
def weigh_edges(episodes: Episodes, weights: np.ndarray) -> float:
    """Fill in each time's weight as the first of an episode or after one. Returns their sum."""
    total = 0.0
    for t in range(weights.size):
        weight = episodes.edges[t] / max(episodes.tally[ROUNDS], 1)
        for k in range(episodes.chances.shape[1]):
            weight += episodes.chances[t, k] / max(episodes.free[t], 1.0)
        if episodes.repeats[t] > SHORTEST and episodes.repeat_density[t] > 0.0:
            weight += _REPEAT_EDGE
        weights[t] = min(weight, 1.0) + _LEAST_EDGE
        total += weights[t]
    return total


@inner
def pick(weights: np.ndarray, total: float) -> int:
    """A time, with a chance in proportion to its weight. `total` is their sum."""
    left = total * np.random.random()
    for t in range(weights.size):
        left -= weights[t]
        if left < 0.0:
            return t
    return weights.size - 1


@step
def _end_weight(edges: np.ndarray, first: int, stop: int) -> float:
    return length_chance(stop - first) * (edges[stop] + _BEFORE_END * edges[stop - 1])


@inner
def _all_ends(edges: np.ndarray, first: int) -> float:
    total = _OPEN_EDGE * survival(edges.size - first)
    for stop in range(first + SHORTEST, edges.size):
        total += _end_weight(edges, first, stop)
    return total


@inner
def _propose_length(edges: np.ndarray, first: int, form: int) -> int:
    if np.random.random() >= _AT_EDGES[form]:
        return draw_length(SHORTEST)
    left = _all_ends(edges, first) * np.random.random()
    for stop in range(first + SHORTEST, edges.size):
        left -= _end_weight(edges, first, stop)
        if left < 0.0:
            return stop - first
    return draw_length(edges.size - first)


@inner
def _log_length_proposal(edges: np.ndarray, episode: Episode) -> float:
    weight = _OPEN_EDGE * length_chance(episode.length)
    if stop_of(episode) < edges.size:
        weight = _end_weight(edges, episode.first, stop_of(episode))
    share = _AT_EDGES[episode.form]
    at_edges = weight / _all_ends(edges, episode.first)
    return math.log(share * at_edges + (1.0 - share) * length_chance(episode.length))


@step
def _draw_form() -> int:
    return FADING if np.random.random() < _FADING_SHARE else LEVEL


@inner
def propose_episode(episodes: Episodes, edges: np.ndarray, first: int) -> Episode:
    repeats = episodes.repeats[first]
    if repeats and np.random.random() < _STUCK_SHARE:
        length = repeats if first + repeats < edges.size else draw_length(repeats)
        return draw_shape(first, length, STUCK, 0.0)
    form = _draw_form()
    return draw_shape(first, _propose_length(edges, first, form), form, RAGGED)


@inner
def log_proposal(episodes: Episodes, edges: np.ndarray, episode: Episode) -> float:
    """Of its form and length under `propose_episode`. For the rest, see `update.log_prior`."""
    repeats = episodes.repeats[episode.first]
    if episode.form == STUCK:
        if episode.first + repeats < edges.size:
            return math.log(_STUCK_SHARE)
        return math.log(_STUCK_SHARE * length_chance(episode.length) / survival(repeats))
    share = _FADING_SHARE if episode.form == FADING else 1.0 - _FADING_SHARE
    if repeats:
        share *= 1.0 - _STUCK_SHARE
    return math.log(share) + _log_length_proposal(edges, episode)


@step
def _draw_move() -> int:
    """By how many steps an end moves, either way."""
    mean = _SHORT_MOVE if np.random.random() < _SHORT_SHARE else _LONG_MOVE
    move = 1 + int(-mean * math.log(1.0 - np.random.random()))
    return -move if np.random.random() < 0.5 else move


@inner
def reshape(episodes: Episodes, edges: np.ndarray, old: Episode) -> tuple[Episode, float]:
    """Another in its place, and the log ratio for all that `update.log_prior` leaves out."""
    choice = np.random.random()
    if choice < _NEW_EPISODE:
        new = propose_episode(episodes, edges, old.first)
        return new, log_proposal(episodes, edges, old) - log_proposal(episodes, edges, new)
    if choice < _NEW_FORM and old.form != STUCK:
        new = draw_shape(old.first, old.length, _draw_form(), RAGGED)
        return new, math.log(FORM_SHARES[old.form] / FORM_SHARES[new.form])
    if choice < _NEW_ROUGHNESS and old.rough > 0.0:
        rough = old.rough * math.exp(_ROUGH_STEP * np.random.standard_normal())
        new = Episode(old.first, old.length, old.form, old.peak, rough, 1.0, 0.0)
        return new, log_rough_density(old.form, rough) - log_rough_density(old.form, old.rough)
    move = _draw_move()
    log_ratio = 0.0
    if choice < _MOVE_START:
        peak = old.peak
        if old.form == FADING and np.random.random() < _PEAK_STAYS:
            peak += move
        new = Episode(old.first - move, old.length + move, old.form, peak, old.rough, 1.0, 0.0)
    elif choice < _NEW_LENGTH and old.form != STUCK:
        length = _propose_length(edges, old.first, old.form)
        new = Episode(old.first, length, old.form, old.peak, old.rough, 1.0, 0.0)
        log_ratio = _log_length_proposal(edges, old) - _log_length_proposal(edges, new)
    else:
        new = Episode(old.first, old.length + move, old.form, old.peak, old.rough, 1.0, 0.0)
    if old.form == FADING and new.length >= SHORTEST:
        log_ratio += math.log(peaks(old.length) / peaks(new.length))
    return new, log_ratio


@step
def _near_an_end(episode: Episode, t: int) -> bool:
    if not episode.length:
        return False
    return 0 <= t - episode.first <= LATEST_PEAK + 1 or 0 <= stop_of(episode) - t <= 1


@step
def _covers(episode: Episode, t: int) -> bool:
    """The time after it counts, since a shift there would be its rival."""
    return episode.length > 0 and episode.first <= t <= stop_of(episode)


@inner
def redraw_shocks(
    system: System,
    episodes: Episodes,
    old: Episode,
    new: Episode,
    reach: int,
    largest: float,
    w: np.ndarray,
) -> float:
    """Redraw the shocks around two episodes. Returns the log ratio of priors and proposals.

    No shock may get a variance of more than `largest` prediction variances.
    """
    if reach == NO_SHOCKS:
        return 0.0
    n, kinds = w.shape
    family = system.family
    total = 0.0
    first = min(old.first, new.first)
    last = max(stop_of(old), stop_of(new))
    for t in range(first, min(last + 1, n)):
        if reach == AT_ENDS and not (_near_an_end(old, t) or _near_an_end(new, t)):
            continue
        for k in range(kinds):
            if not episodes.allowed[t, k]:
                continue
            rate = system.rate[k]
            learned = episodes.chances[t, k] / max(episodes.free[t], 1.0)
            chance = min(max(learned, rate), _SUREST)
            size = episodes.sizes[t, k] / max(episodes.chances[t, k], 1e-300)
            if not _covers(old, t):
                total -= _log_weight(family, rate, chance, size, w[t, k])
            w[t, k] = 0.0
            if _covers(new, t):
                hidden = new.form == STUCK and t < stop_of(new)
                if not hidden and np.random.random() < rate:
                    w[t, k] = draw_prior(family)
            else:
                if np.random.random() < chance:
                    w[t, k] = propose(family, size, _PRIOR_SHARE)
                total += _log_weight(family, rate, chance, size, w[t, k])
            if w[t, k] * system.scale[k] ** 2 > largest:
                return -np.inf
    return total


@inner
def _log_weight(family: int, rate: float, chance: float, size: float, w: float) -> float:
    """A shock's prior over its proposal."""
    if w > 0.0:
        return math.log(rate / chance) + log_prior_over_proposal(family, size, _PRIOR_SHARE, w)
    return 0.0 if chance == rate else math.log((1.0 - rate) / (1.0 - chance))
