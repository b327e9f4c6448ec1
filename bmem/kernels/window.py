"""Updates of the shocks in one short window of time, given their joint Gaussian likelihood.

With Σ the covariance of the data and g[i] the effect of shock i on them, the window holds
S[i, j] = g[i]' Σ⁻¹ g[j] and q[i] = g[i]' Σ⁻¹ y. Changing one shock's variance changes Σ by rank one.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.algebra import add_outer, assign, cholesky, solve_lower, solve_upper
from bmem.kernels.jit import inner, routine, step
from bmem.kernels.site import cavity, update_site
from bmem.kernels.slabs import CAUCHY, log_prior_over_proposal, propose, typical_w
from bmem.kernels.vectors import add_scaled, dot

LONGEST_RUN = 8
# No pattern is proposed with less than exp(-8) of the best one's weight, so poor ones are left quickly.
_FLOOR = 8.0
_PATTERN_PRIOR_SHARE = 0.1
_STAYING = 0.4


class Window(NamedTuple):
    S: np.ndarray  # (slots, slots); slot i is kind i % K at the window's time i // K
    q: np.ndarray
    X: np.ndarray  # (slots, m) each shock's trace in the state's error at the window's end
    D: np.ndarray  # (m, m) what all changes so far take from later shocks' S ...
    e: np.ndarray  # (m,) ... and from their q
    slab: np.ndarray  # (slots,)
    odds: np.ndarray  # (slots,) prior
    log_odds: np.ndarray
    # Scratch space.
    row: np.ndarray
    empty_S: np.ndarray
    empty_q: np.ndarray
    patterns: np.ndarray  # (count, 3): first slot, stride, length
    weights: np.ndarray
    factor: np.ndarray
    vectors: np.ndarray
    open: np.ndarray


@routine
def new_window(slots: int, m: int, slab: np.ndarray, rate: np.ndarray) -> Window:
    count = slots * (slots + LONGEST_RUN)
    window = Window(
        np.empty((slots, slots)),
        np.empty(slots),
        np.empty((slots, m)),
        np.zeros((m, m)),
        np.zeros(m),
        np.empty(slots),
        np.empty(slots),
        np.empty(slots),
        np.empty(slots),
        np.empty((slots, slots)),
        np.empty(slots),
        np.empty((count, 3), np.int64),
        np.empty(count),
        np.empty((LONGEST_RUN, LONGEST_RUN)),
        np.empty((4, LONGEST_RUN)),
        np.empty(slots, np.bool_),
    )
    for i in range(slots):
        k = i % slab.size
        window.slab[i] = slab[k]
        window.odds[i] = rate[k] / (1.0 - rate[k])
        window.log_odds[i] = math.log(window.odds[i])
    return window


@step
def _downdate(S: np.ndarray, q: np.ndarray, row: np.ndarray, size: int, i: int, change: float) -> float:
    weight = change / (1.0 + change * S[i, i])
    pull = weight * q[i]
    assign(row[:size], S[i, :size])
    add_scaled(q, -pull, row[:size])
    add_outer(S, -weight, row[:size], row[:size])
    return weight


@inner
def set_shock(window: Window, w: np.ndarray, i: int, value: float) -> None:
    """Set w[i], and bring the window and the correction for later shocks up to date."""
    x, score = window.X[i], window.q[i]
    weight = _downdate(window.S, window.q, window.row, w.size, i, (value - w[i]) * window.slab[i])
    w[i] = value
    add_outer(window.D, weight, x, x)
    add_scaled(window.e, weight * score, x)
    for j in range(w.size):
        if j != i:
            add_scaled(window.X[j], -weight * window.row[j], x)
    add_scaled(x, -weight * window.row[i], x)


@step
def update_sites(
    window: Window, family: int, w: np.ndarray, allowed: np.ndarray, precisions: np.ndarray, scores: np.ndarray
) -> None:
    """Update each shock in turn, and record the cavity that it saw."""
    for i in range(w.size):
        if allowed[i]:
            precisions[i], scores[i] = cavity(window.S[i, i], window.q[i], w[i] * window.slab[i])
            value = update_site(family, window.odds[i], window.slab[i], precisions[i], scores[i], w[i])
            if value != w[i]:
                set_shock(window, w, i, value)


@inner
def _evidence(window: Window, pattern: np.ndarray, w: np.ndarray, sizes: np.ndarray) -> float:
    """log(prior odds × likelihood ratio) of a pattern against the empty window; writes its mean sizes."""
    first, stride, length = pattern[0], pattern[1], pattern[2]
    total = 0.0
    for a in range(length):
        i = first + a * stride
        root = math.sqrt(w[a] * window.slab[i])
        total += window.log_odds[i]
        sizes[a] = window.empty_q[i] * root
        for b in range(a + 1):
            j = first + b * stride
            window.factor[a, b] = window.empty_S[i, j] * root * math.sqrt(w[b] * window.slab[j])
        window.factor[a, a] += 1.0
    log_det = cholesky(window.factor, length)
    if np.isnan(log_det):
        return -np.inf
    solve_lower(window.factor, sizes[:length])
    total += 0.5 * (dot(sizes[:length], sizes[:length]) - log_det)
    solve_upper(window.factor, sizes[:length])
    for a in range(length):
        sizes[a] *= math.sqrt(w[a])
    return total


@inner
def _guess(window: Window, family: int, pattern: np.ndarray) -> float:
    """Roughly a pattern's log posterior odds. Leaves its sizes, in slab scales, in `vectors[0]`."""
    sizes, w, spare = window.vectors[0], window.vectors[1], window.vectors[2]
    for a in range(pattern[2]):
        w[a] = 100.0
    _evidence(window, pattern, w, sizes)
    prior = 0.0
    for a in range(pattern[2]):
        w[a] = typical_w(family, sizes[a])
        prior += -0.5 * math.log(w[a]) if family == CAUCHY else 1.0 - w[a]
    return prior + _evidence(window, pattern, w, spare)


@inner
def _list_patterns(window: Window, family: int, allowed: np.ndarray, additive: np.ndarray) -> int:
    """List single shocks, pairs and additive runs, with their proposal weights; return their number."""
    S, q, size, kinds = window.empty_S, window.empty_q, allowed.size, additive.size
    count, best = 0, -np.inf
    for length in range(1, min(LONGEST_RUN, max(size // kinds, 2)) + 1):
        for i in range(size):
            if not allowed[i] or (length > 2 and not additive[i % kinds]):
                continue
            for stride in range(1 if length == 2 else kinds, size - i if length == 2 else kinds + 1):
                usable = i + (length - 1) * stride < size
                for a in range(1, length):
                    usable = usable and allowed[i + a * stride]
                if not usable:
                    continue
                pattern = window.patterns[count]
                pattern[0], pattern[1], pattern[2] = i, stride, length
                bound = np.inf
                if length == 2:
                    j = i + stride
                    first, second = S[i, i] + 1e-9 / window.slab[i], S[j, j] + 1e-9 / window.slab[j]
                    fit = q[i] ** 2 * second - 2.0 * q[i] * q[j] * S[i, j] + q[j] ** 2 * first
                    bound = 0.5 * fit / (first * second - S[i, j] ** 2) + window.log_odds[i] + window.log_odds[j]
                weight = _guess(window, family, pattern) if not bound < best - _FLOOR else -np.inf
                window.weights[count] = weight if np.isfinite(weight) else -np.inf
                best = max(best, window.weights[count])
                count += 1
    for c in range(count):
        window.weights[c] = math.exp(max(window.weights[c] - best, -_FLOOR))
    return count if np.isfinite(best) else 0


@step
def _pattern_weight(window: Window, family: int, c: int, w: np.ndarray) -> float:
    """The log importance weight of pattern c with variances w. `_guess` must have been called for it last."""
    pattern, sizes = window.patterns[c], window.vectors[0]
    total = -math.log(window.weights[c])
    for a in range(pattern[2]):
        total += log_prior_over_proposal(family, sizes[a], _PATTERN_PRIOR_SHARE, w[a])
    return total + _evidence(window, pattern, w, window.vectors[2])


@step
def count_active(w: np.ndarray) -> int:
    active = 0
    for value in w:
        active += value > 0.0
    return active


@inner
def update_pattern(
    window: Window, family: int, w: np.ndarray, possible: np.ndarray, additive: np.ndarray, least: int
) -> None:
    """Offer to replace the shocks in the window by another explanation, in one Metropolis step.

    This moves an event in time, changes its kind, and trades two shifts for a run of spikes. The
    proposal depends only on the window with its shocks taken out, so it is an independence sampler.
    At times some shocks are left in place, by chance, so that part of a larger pattern can change.
    The move is made only among patterns of at least `least` shocks.
    """
    size, held, allowed = w.size, window.vectors[3], window.open[: w.size]
    staying = _STAYING if least > 1 or np.random.random() < 0.3 else 0.0
    active = count_active(w)
    first, last, stride, length = -1, -1, additive.size, 0
    for i in range(size):
        allowed[i] = possible[i] and not (w[i] > 0.0 and np.random.random() < staying)
        if w[i] > 0.0 and allowed[i]:
            if length == LONGEST_RUN or (length >= 2 and i - last != stride):
                return
            if length == 0:
                first = i
            elif length == 1:
                stride = i - last
            held[length], last, length = w[i], i, length + 1
    if length == 0:
        return
    for i in range(size):
        window.empty_q[i] = window.q[i]
        for j in range(size):
            window.empty_S[i, j] = window.S[i, j]
    for a in range(length):
        i = first + a * stride
        _downdate(window.empty_S, window.empty_q, window.row, size, i, -w[i] * window.slab[i])
    # Single-site updates mix well where the evidence is weak.
    strong = False
    for i in range(size):
        strong = strong or (allowed[i] and window.empty_q[i] ** 2 > 4.0 * window.empty_S[i, i])
    count = _list_patterns(window, family, allowed, additive) if strong else 0

    current, proposed, total = -1, 0, 0.0
    for c in range(count):
        total += window.weights[c]
        if window.patterns[c, 0] == first and window.patterns[c, 1] == stride and window.patterns[c, 2] == length:
            current = c
    if current < 0:
        return
    total = total * np.random.random() - window.weights[0]
    while total > 0.0 and proposed < count - 1:
        proposed += 1
        total -= window.weights[proposed]
    if active - length + window.patterns[proposed, 2] < least:
        return
    _guess(window, family, window.patterns[current])
    before = _pattern_weight(window, family, current, held)
    before += (length - window.patterns[proposed, 2]) * math.log1p(-staying)
    _guess(window, family, window.patterns[proposed])
    for a in range(window.patterns[proposed, 2]):
        held[a] = propose(family, window.vectors[0, a], _PATTERN_PRIOR_SHARE)
    if not math.log(1.0 - np.random.random()) < _pattern_weight(window, family, proposed, held) - before:
        return
    # New shocks go in before old ones come out, which keeps S and q small throughout.
    start, step_size, added = (window.patterns[proposed, 0], window.patterns[proposed, 1], window.patterns[proposed, 2])
    for a in range(added):
        set_shock(window, w, start + a * step_size, held[a])
    for a in range(length):
        i = first + a * stride
        if not (i >= start and (i - start) % step_size == 0 and (i - start) // step_size < added):
            set_shock(window, w, i, 0.0)
