"""Births, deaths and changes of episodes, by Metropolis steps with the episode's size integrated out.

With Σ the covariance of y given all variances, and h an episode's shape (de Jong and Penzer 1998),

    log p(y | size) = log p(y | 0) + size q - size² S / 2,    S = h' Σ⁻¹ h,    q = h' Σ⁻¹ y.

One whitening of h and y, both (n,), gives all three terms. So the banded kernels serve as the general ones do. The
variance w of the size is proposed from S and q, as that of a shock is, and the size is then drawn given w.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.prior import (
    FADING,
    FORM_SHARES,
    LONGEST,
    ROUGHEST,
    SHORTEST,
    STUCK,
    Episode,
    height,
    length_chance,
    no_episode,
    peaks,
    read,
    sized,
    stop_of,
    write,
)
from bmem.kernels.episodes.proposals import (
    AT_ENDS,
    NO_SHOCKS,
    THROUGHOUT,
    learn,
    log_proposal,
    pick,
    propose_episode,
    redraw_shocks,
    reshape,
    weigh_edges,
)
from bmem.kernels.episodes.state import (
    COUNT,
    FIXED,
    SEARCHES,
    STAGE,
    WATCHES,
    Episodes,
    drop,
    mark_inside,
    no_episodes,
    starting_at,
)
from bmem.kernels.jit import address_of, call_at, inner, kernel, step
from bmem.kernels.kalman.fixed_effects import FixedEffects, no_effects
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import add_scaled, add_span, clear, dot
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.slabs import log_gain, log_prior_over_proposal, propose
from bmem.kernels.shocks.sweep import Shocks, new_shocks
from bmem.kernels.system import System, example_arguments

_PRIOR_SHARE = 0.1
_MOST_TRIES = 8


@by_reference
class Work(NamedTuple):
    whiten: int  # the address of a kernel like `fixed_effects.whiten`
    largest: float  # variance of a new shock, in prediction variances
    fixed: np.ndarray  # (n,) what the fixed effects have taken off y
    edges: np.ndarray  # (n,) from `weigh_edges`
    y: np.ndarray  # (n, 1) and (n, K): the state that is on trial
    w: np.ndarray
    columns: np.ndarray  # (n, c): h, zeros up to a multiple of four, the diffuse states, and y
    moments: np.ndarray  # (c, c)
    likelihood: np.ndarray  # (1,) of the chain's state; NaN if it is not known


class Evidence(NamedTuple):
    log_likelihood: float  # at size zero
    S: float
    q: float


@inner
def _evidence(system: System, episode: Episode, work: Work) -> Evidence:
    """For the state on trial, whose y still holds the episode's effect."""
    columns = work.columns
    moments = work.moments
    n, width = columns.shape
    clear(columns)
    if episode.form != STUCK:
        for t in range(episode.first, min(stop_of(episode), n)):
            columns[t, 0] = height(episode, t)
    total = call_at(work.whiten, (system, work.y, work.w, columns))
    clear(moments)
    for t in range(n):
        for c in range(width):
            # The errors of a diffuse state soon die away.
            if columns[t, c] != 0.0:
                add_span(moments, c * width, columns[t, c], columns, t * width, width)
    for c in range(width - 1 - system.diffuse.size, width - 1):
        pivot = moments[c, c]
        if not pivot > 1e-12:
            return Evidence(-np.inf, 0.0, 0.0)
        total += 0.5 * (moments[c, -1] ** 2 / pivot - math.log(pivot))
        for other in range(width - 1):
            if other == 0 or other > c:
                add_scaled(moments[other], -moments[other, c] / pivot, moments[c])
    return Evidence(total, max(moments[0, 0], 0.0), moments[0, -1])


@inner
def _is_possible(episodes: Episodes, episode: Episode) -> bool:
    n = episodes.values.size
    if not (0 <= episode.first < n and SHORTEST <= episode.length <= LONGEST) or episode.rough > ROUGHEST:
        return False
    if episode.form == STUCK:
        repeats = episodes.repeats[episode.first]
        return repeats > 0 and min(stop_of(episode), n) == episode.first + repeats
    if episode.form == FADING and not 0 <= episode.peak < peaks(episode.length):
        return False
    return not np.isnan(episodes.values[episode.first])


@inner
def log_prior(rate: float, episodes: Episodes, episode: Episode) -> float:
    """Of its start, form and length, against no episode; for a stuck one, with the density of its values."""
    if not episode.length:
        return 0.0
    total = math.log(rate * FORM_SHARES[episode.form] * length_chance(episode.length))
    spared = math.log1p(-rate)
    for t in range(episode.first, min(stop_of(episode), episodes.values.size)):
        if not np.isnan(episodes.values[t]):
            total -= spared
    if episode.form == STUCK:
        total += episodes.repeat_density[episode.first]
    return total


@inner
def _lift(episodes: Episodes, episode: Episode, work: Work) -> None:
    """Take an episode out of the state on trial."""
    for t in range(episode.first, min(stop_of(episode), episodes.values.size)):
        work.w[t, episodes.kind] = 0.0
        if episode.form == STUCK:
            work.y[t, 0] = episodes.values[t] - work.fixed[t]
        else:
            work.y[t, 0] += episodes.effect[t]


@inner
def _lay(episodes: Episodes, episode: Episode, work: Work) -> None:
    """Put an episode into the state on trial, but for its size."""
    for t in range(episode.first, min(stop_of(episode), episodes.values.size)):
        work.w[t, episodes.kind] = episode.rough * height(episode, t)
        if episode.form == STUCK:
            work.y[t, 0] = np.nan


@step
def _overlap(one: Episode, other: Episode) -> bool:
    return max(one.first, other.first) < min(stop_of(one), stop_of(other))


@step
def _has_size(episode: Episode) -> bool:
    return episode.length > 0 and episode.form != STUCK


@step
def _guess(evidence: Evidence, slab: float) -> float:
    """The size, in slab scales."""
    return evidence.q * math.sqrt(slab) / (evidence.S * slab + 1e-2)


@inner
def _log_weight(family: int, slab: float, episode: Episode, evidence: Evidence) -> float:
    """The likelihood without the size, times the prior of w over its proposal."""
    if not _has_size(episode):
        return evidence.log_likelihood
    gain = log_gain(evidence.S, evidence.q, episode.w * slab)
    odds = log_prior_over_proposal(family, _guess(evidence, slab), _PRIOR_SHARE, episode.w)
    return evidence.log_likelihood + gain + odds


@inner
def _with_new_size(slab: float, episode: Episode, evidence: Evidence, work: Work) -> Episode:
    size = 0.0
    if _has_size(episode):
        variance = 1.0 / (evidence.S + 1.0 / (episode.w * slab))
        size = variance * evidence.q + math.sqrt(variance) * np.random.standard_normal()
    work.likelihood[0] = evidence.log_likelihood + size * (evidence.q - 0.5 * size * evidence.S)
    return sized(episode, episode.w, size)


@inner
def _set_effect(episodes: Episodes, episode: Episode, size: float, y: np.ndarray, bounds: np.ndarray) -> None:
    """Make it this size times the episode's shape, and take the change off y and its latent values' bounds."""
    for t in range(episode.first, min(stop_of(episode), len(y))):
        change = size * height(episode, t) - episodes.effect[t]
        episodes.effect[t] += change
        y[t, 0] -= change
        for side in range(2 if bounds.size else 0):
            bounds[t, side] -= change


@inner
def _attempt(
    system: System,
    y: np.ndarray,
    shocks: Shocks,
    episodes: Episodes,
    work: Work,
    row: int,
    new: Episode,
    log_ratio: float,
    reach: int,
) -> None:
    """Offer `new` in the place of the episode in this row, if there is one, and new shocks within this reach."""
    rate = system.rate[episodes.kind]
    slab = system.slab[episodes.kind]
    old = read(episodes.rows[row]) if row >= 0 else no_episode(new.first)
    if new.length and not _is_possible(episodes, new):
        return
    for i in range(episodes.tally[COUNT]):
        if i != row and episodes.tally[STAGE] != SEARCHES and _overlap(new, read(episodes.rows[i])):
            return
    assign(work.y, y)
    assign(work.w, shocks.w)
    before = Evidence(work.likelihood[0], 0.0, 0.0)
    if _has_size(old):
        for t in range(old.first, min(stop_of(old), len(y))):
            work.y[t, 0] += episodes.effect[t]
    if _has_size(old) or np.isnan(before.log_likelihood):
        before = _evidence(system, old, work)
        work.likelihood[0] = before.log_likelihood + old.size * (before.q - 0.5 * old.size * before.S)
    log_ratio -= _log_weight(system.family, slab, old, before)
    assign(work.y, y)
    for i in range(episodes.tally[COUNT]):
        gone = read(episodes.rows[i])
        if i == row or _overlap(new, gone):
            _lift(episodes, gone, work)
            log_ratio -= log_prior(rate, episodes, gone)
    _lay(episodes, new, work)
    log_ratio += log_prior(rate, episodes, new)
    if old.form == STUCK or new.form == STUCK:
        reach = THROUGHOUT
    log_ratio += redraw_shocks(system, episodes, old, new, reach, work.largest, work.w)
    if log_ratio == -np.inf:
        return
    after = _evidence(system, new, work)
    if _has_size(new):
        new = sized(new, propose(system.family, _guess(after, slab), _PRIOR_SHARE), 0.0)
    log_ratio += _log_weight(system.family, slab, new, after)
    if not math.log(1.0 - np.random.random()) < log_ratio:
        if _has_size(old):
            old = _with_new_size(slab, old, before, work)
            _set_effect(episodes, old, old.size, y, shocks.bounds)
            write(old, episodes.rows[row])
        return
    for i in range(episodes.tally[COUNT] - 1, -1, -1):
        gone = read(episodes.rows[i])
        if i == row or _overlap(new, gone):
            _set_effect(episodes, gone, 0.0, y, shocks.bounds)
            drop(episodes, i)
    assign(y, work.y)
    assign(shocks.w, work.w)
    new = _with_new_size(slab, new, after, work)
    if new.length:
        _set_effect(episodes, new, new.size, y, shocks.bounds)
        write(new, episodes.rows[episodes.tally[COUNT]])
        episodes.tally[COUNT] += 1
    mark_inside(episodes, y, shocks.allowed)


@step
def _draw_reach(kept: float) -> int:
    if np.random.random() < kept:
        return NO_SHOCKS
    return AT_ENDS if np.random.random() < 0.5 else THROUGHOUT


@inner
def _run(system: System, y: np.ndarray, shocks: Shocks, episodes: Episodes, work: Work, effort: int) -> None:
    edges = work.edges
    total = weigh_edges(episodes, edges)
    # A series with little to explain gets few tries. Their number must not depend on the episodes that it now has.
    tries = int(effort * min(0.5 * total, _MOST_TRIES) + np.random.random())
    for turn in range(2 * tries):
        row = -1
        if turn % 2:
            if not episodes.tally[COUNT]:
                continue
            row = int(np.random.random() * episodes.tally[COUNT])
            new, log_ratio = reshape(episodes, edges, read(episodes.rows[row]))
            reach = _draw_reach(0.5)
            if not new.length:
                continue
        else:
            # A birth and its death are offered at the same time, so the chance of that time cancels.
            first = pick(edges, total)
            row = starting_at(episodes, first)
            reach = _draw_reach(0.1)
            if row >= 0:
                new = no_episode(first)
                log_ratio = log_proposal(episodes, edges, read(episodes.rows[row]))
            else:
                new = propose_episode(episodes, edges, first)
                log_ratio = -log_proposal(episodes, edges, new)
        _attempt(system, y, shocks, episodes, work, row, new, log_ratio, reach)


@kernel
def update_episodes(
    whiten: int,
    largest: float,
    system: System,
    y: np.ndarray,
    shocks: Shocks,
    episodes: Episodes,
    effects: FixedEffects,
    effort: int,
) -> float:
    """Move the episodes of a completed system, with y and the shocks, in place. Returns 0.

    `whiten` and `largest` are as in `Work`, and `effort` multiplies the number of tries.
    """
    if episodes.tally[STAGE] != FIXED:
        learn(system, shocks, episodes)
    if episodes.tally[STAGE] == WATCHES:
        return 0.0
    n = len(y)
    width = (system.diffuse.size + 5) // 4 * 4
    work = Work(
        whiten,
        largest,
        np.zeros(n),
        np.empty(n),
        np.empty(y.shape),
        np.empty(shocks.w.shape),
        np.empty((n, width)),
        np.empty((width, width)),
        np.empty(1),
    )
    work.likelihood[0] = np.nan
    for t in range(n if effects.beta.size else 0):
        work.fixed[t] = dot(effects.design[t], effects.beta)
    _run(system, y, shocks, episodes, work, effort)
    return 0.0


@cache
def episodes_address() -> int:
    _, system, y, _ = example_arguments()
    shocks = new_shocks(np.zeros((1, 1), bool))
    return address_of(update_episodes, 0, 1.0, system, y, shocks, no_episodes(), no_effects(), 1)
