"""What the data say of an episode, with its size integrated out.

With Σ the covariance of y given all variances, and h an episode's shape (de Jong and Penzer 1998),

    log p(y | size) = log p(y | 0) + size q - size² S / 2,    S = h' Σ⁻¹ h,    q = h' Σ⁻¹ y.

One whitening of h and y, both (n,), gives all three terms. So the banded kernels serve as the
general ones do. The variance w of the size is proposed from S and q, as that of a shock is, and the
size is then drawn given w.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.prior import STUCK, Episode, height, sized, stop_of
from bmem.kernels.episodes.state import Episodes
from bmem.kernels.jit import call_at, inner, step
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import clear
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.slabs import log_gain, log_prior_over_proposal, propose, typical_size
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System

# The share of proposals of w that come from its prior.
_PRIOR_SHARE = 0.1


@by_reference
class Work(NamedTuple):
    whiten: int  # the address of a kernel like `whitening.whiten`
    largest: float  # variance of a new shock, in prediction variances
    fixed: np.ndarray  # (n,) what the fixed effects have taken off y
    edges: np.ndarray  # (n,) from `weigh_edges`
    y: np.ndarray  # (n, 1) and (n, K): the state that is on trial
    w: np.ndarray
    shape: np.ndarray  # (n, 1) h
    moments: np.ndarray  # (2, 2) of h and y
    likelihood: np.ndarray  # (1,) of the chain's state; NaN if it is not known
    known: np.ndarray  # (4,) the row whose `Evidence` is up to date, or -1, and that evidence


class Evidence(NamedTuple):
    log_likelihood: float  # at size zero
    S: float
    q: float


@inner
def evidence_of(system: System, episode: Episode, work: Work) -> Evidence:
    """For the state on trial, whose y still holds the episode's effect."""
    clear(work.shape)
    if episode.form != STUCK:
        for t in range(episode.first, min(stop_of(episode), len(work.shape))):
            work.shape[t, 0] = height(episode, t)
    total = call_at(work.whiten, (system, work.y, work.w, work.shape, work.moments))
    if not np.isfinite(total):
        return Evidence(-np.inf, 0.0, 0.0)
    return Evidence(total, max(work.moments[0, 0], 0.0), work.moments[0, 1])


@step
def has_size(episode: Episode) -> bool:
    return episode.length > 0 and episode.form != STUCK


@step
def _log_likelihood_at(evidence: Evidence, size: float) -> float:
    return evidence.log_likelihood + size * (evidence.q - 0.5 * size * evidence.S)


@inner
def log_weight(family: int, slab: float, episode: Episode, evidence: Evidence) -> float:
    """The likelihood without the size, times the prior of w over its proposal."""
    if not has_size(episode):
        return evidence.log_likelihood
    gain = log_gain(evidence.S, evidence.q, episode.w * slab)
    size = typical_size(evidence.S, evidence.q, slab)
    odds = log_prior_over_proposal(family, size, _PRIOR_SHARE, episode.w)
    return evidence.log_likelihood + gain + odds


@inner
def with_new_size(slab: float, episode: Episode, evidence: Evidence, work: Work) -> Episode:
    """Draw the size given w, and record the likelihood at that size in `work`."""
    size = 0.0
    if has_size(episode):
        variance = 1.0 / (evidence.S + 1.0 / (episode.w * slab))
        size = variance * evidence.q + math.sqrt(variance) * np.random.standard_normal()
    work.likelihood[0] = _log_likelihood_at(evidence, size)
    return sized(episode, episode.w, size)


@inner
def with_new_w(family: int, slab: float, episode: Episode, evidence: Evidence) -> Episode:
    """Propose w. The size is left at zero."""
    if not has_size(episode):
        return episode
    size = typical_size(evidence.S, evidence.q, slab)
    return sized(episode, propose(family, size, _PRIOR_SHARE), 0.0)


@inner
def remember(row: int, evidence: Evidence, work: Work) -> None:
    work.known[0] = row
    work.known[1] = evidence.log_likelihood
    work.known[2] = evidence.S
    work.known[3] = evidence.q


@inner
def present_evidence(
    system: System,
    y: np.ndarray,
    shocks: Shocks,
    episodes: Episodes,
    work: Work,
    row: int,
    old: Episode,
) -> Evidence:
    """Of the chain's state, for the episode in this row. It holds until something else changes."""
    if not has_size(old) and not np.isnan(work.likelihood[0]):
        return Evidence(work.likelihood[0], 0.0, 0.0)
    if has_size(old) and work.known[0] == row:
        return Evidence(work.known[1], work.known[2], work.known[3])
    assign(work.y, y)
    assign(work.w, shocks.w)
    for t in range(old.first, min(stop_of(old), len(y))):
        work.y[t, 0] += episodes.effect[t]
    found = evidence_of(system, old, work)
    work.likelihood[0] = _log_likelihood_at(found, old.size)
    remember(row, found, work)
    return found
