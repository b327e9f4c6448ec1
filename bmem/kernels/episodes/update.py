"""Births, deaths and changes of episodes, by Metropolis steps on what `evidence` gives.

A birth among c episodes draws a first time t by its weight as an edge, and then a form and a
length. A death picks one episode at random. So a birth has the ratio

    likelihood ratio × prior odds / ((c + 1) × P(t) × P(form, length | t)),

times the prior over the proposal of its w and of the shocks that are drawn anew around it. The
likelihoods have the episode's size integrated out. y is (n, 1).
"""

import math
from functools import cache

import numpy as np

from bmem.kernels.episodes.evidence import (
    Work,
    evidence_of,
    has_size,
    log_weight,
    present_evidence,
    remember,
    with_new_size,
    with_new_w,
)
from bmem.kernels.episodes.prior import (
    FADING,
    FORM_SHARES,
    LONGEST,
    RAGGED,
    ROUGHEST,
    SHORTEST,
    STUCK,
    Episode,
    height,
    length_chance,
    no_episode,
    peaks,
    ragged_chance,
    read,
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
)
from bmem.kernels.jit import address_of, inner, kernel, step
from bmem.kernels.kalman.fixed_effects import FixedEffects, no_effects
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.shocks.sweep import Shocks, new_shocks
from bmem.kernels.system import System, example_arguments

# In one round, for each unit of effort.
_MOST_TRIES = 12
# The share of the tries that are births. As many are deaths, and the rest change an episode.
_BIRTHS = 0.3
# The chance that the shocks are left as they are: in a birth or a death, and in a change.
_KEPT_IN_BIRTH = 0.1
_KEPT_IN_CHANGE = 0.5


@inner
def _is_possible(episodes: Episodes, episode: Episode) -> bool:
    n = episodes.values.size
    if not (0 <= episode.first < n and SHORTEST <= episode.length <= LONGEST):
        return False
    if episode.rough > ROUGHEST:
        return False
    if episode.form == STUCK:
        repeats = episodes.repeats[episode.first]
        return repeats > 0 and min(stop_of(episode), n) == episode.first + repeats
    if episode.form == FADING and not 0 <= episode.peak < peaks(episode.length):
        return False
    return not np.isnan(episodes.values[episode.first])


@inner
def log_prior(rate: float, episodes: Episodes, episode: Episode) -> float:
    """Of its start, form and length, against none; if stuck, with the density of its values.

    Its shape is proposed from the prior of the shortest ones, so only the change from that counts.
    """
    if not episode.length:
        return 0.0
    total = math.log(rate * FORM_SHARES[episode.form] * length_chance(episode.length))
    spared = math.log1p(-rate)
    for t in range(episode.first, min(stop_of(episode), episodes.values.size)):
        if not np.isnan(episodes.values[t]):
            total -= spared
    if episode.form == STUCK:
        total += episodes.repeat_density[episode.first]
    elif episode.rough > 0.0:
        total += math.log(ragged_chance(episode.length) / RAGGED)
    else:
        total += math.log((1.0 - ragged_chance(episode.length)) / (1.0 - RAGGED))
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


@inner
def _set_effect(
    episodes: Episodes, episode: Episode, size: float, y: np.ndarray, bounds: np.ndarray
) -> None:
    """Make it this size times the episode's shape, and take the change off y and the bounds."""
    for t in range(episode.first, min(stop_of(episode), len(y))):
        change = size * height(episode, t) - episodes.effect[t]
        episodes.effect[t] += change
        y[t, 0] -= change
        if bounds.size:
            bounds[t, 0] -= change
            bounds[t, 1] -= change


@inner
def _accept(
    y: np.ndarray, shocks: Shocks, episodes: Episodes, work: Work, row: int, new: Episode
) -> None:
    """Make the state on trial the chain's, with `new` in place of this row and all it overlaps."""
    for i in range(episodes.tally[COUNT] - 1, -1, -1):
        gone = read(episodes.rows[i])
        if i == row or _overlap(new, gone):
            _set_effect(episodes, gone, 0.0, y, shocks.bounds)
            drop(episodes, i)
    assign(y, work.y)
    assign(shocks.w, work.w)
    if new.length:
        _set_effect(episodes, new, new.size, y, shocks.bounds)
        write(new, episodes.rows[episodes.tally[COUNT]])
        episodes.tally[COUNT] += 1
    mark_inside(episodes, y, shocks.allowed)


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
    """Offer `new` for the episode in this row, or for none, with new shocks within this reach."""
    rate = system.rate[episodes.kind]
    slab = system.slab[episodes.kind]
    old = read(episodes.rows[row]) if row >= 0 else no_episode(new.first)
    if new.length and not _is_possible(episodes, new):
        return
    if episodes.tally[STAGE] != SEARCHES:
        for i in range(episodes.tally[COUNT]):
            if i != row and _overlap(new, read(episodes.rows[i])):
                return
    before = present_evidence(system, y, shocks, episodes, work, row, old)
    log_ratio -= log_weight(system.family, slab, old, before)
    assign(work.y, y)
    assign(work.w, shocks.w)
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
    after = evidence_of(system, new, work)
    new = with_new_w(system.family, slab, new, after)
    log_ratio += log_weight(system.family, slab, new, after)
    if math.log(1.0 - np.random.random()) < log_ratio:
        new = with_new_size(slab, new, after, work)
        _accept(y, shocks, episodes, work, row, new)
        new_row = episodes.tally[COUNT] - 1 if new.length else -1
        remember(new_row, after, work)
    elif has_size(old):
        old = with_new_size(slab, old, before, work)
        _set_effect(episodes, old, old.size, y, shocks.bounds)
        write(old, episodes.rows[row])


@step
def _draw_reach(kept: float) -> int:
    if np.random.random() < kept:
        return NO_SHOCKS
    return AT_ENDS if np.random.random() < 0.5 else THROUGHOUT


@inner
def _run(
    system: System, y: np.ndarray, shocks: Shocks, episodes: Episodes, work: Work, effort: int
) -> None:
    edges = work.edges
    total = weigh_edges(episodes, edges)
    # A series with little to explain gets few tries. Their number must not depend on its episodes.
    tries = int(effort * min(total, _MOST_TRIES) + np.random.random())
    for _ in range(tries):
        count = episodes.tally[COUNT]
        choice = np.random.random()
        row = int(np.random.random() * count)
        reach = _draw_reach(_KEPT_IN_BIRTH)
        if choice < _BIRTHS:
            row = -1
            new = propose_episode(episodes, edges, pick(edges, total))
            log_ratio = -log_proposal(episodes, edges, new)
            log_ratio -= math.log((count + 1) * edges[new.first] / total)
        elif not count:
            continue
        elif choice < 2 * _BIRTHS:
            old = read(episodes.rows[row])
            new = no_episode(old.first)
            log_ratio = log_proposal(episodes, edges, old)
            log_ratio += math.log(count * edges[old.first] / total)
        else:
            new, log_ratio = reshape(episodes, edges, read(episodes.rows[row]))
            reach = _draw_reach(_KEPT_IN_CHANGE)
            if not new.length:
                continue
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
    work = Work(
        whiten=whiten,
        largest=largest,
        fixed=np.zeros(n),
        edges=np.empty(n),
        y=np.empty(y.shape),
        w=np.empty(shocks.w.shape),
        shape=np.empty((n, 1)),
        moments=np.empty((2, 2)),
        likelihood=np.empty(1),
        known=np.empty(4),
    )
    work.likelihood[0] = np.nan
    work.known[0] = -1
    if effects.beta.size:
        for t in range(n):
            work.fixed[t] = dot(effects.design[t], effects.beta)
    _run(system, y, shocks, episodes, work, effort)
    return 0.0


@cache
def episodes_address() -> int:
    _, system, y, _ = example_arguments()
    shocks = new_shocks(np.zeros((1, 1), bool))
    return address_of(update_episodes, 0, 1.0, system, y, shocks, no_episodes(), no_effects(), 1)
