"""A move that swaps one explanation of a window for another: a single shock, a pair, or a run of
spikes.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, step
from bmem.kernels.linalg.matrices import cholesky, solve_lower, solve_upper
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.shocks.slabs import CAUCHY, log_prior_over_proposal, propose, typical_w
from bmem.kernels.shocks.window import LONGEST_RUN, Window, downdate, set_shock

# No pattern is proposed with less than exp(-8) of the best one's weight, so poor ones are left
# quickly.
_FLOOR = 8.0
_PATTERN_PRIOR_SHARE = 0.1
_STAYING = 0.4
_TRIES = 10
# A w so wide that a shock's size is nearly what the data alone say.
_WIDE = 100.0


@inner
def _evidence(window: Window, pattern: np.ndarray, w: np.ndarray, sizes: np.ndarray) -> float:
    """log(prior odds × likelihood ratio) of a pattern against the empty window; writes its mean
    sizes.
    """
    first = pattern[0]
    stride = pattern[1]
    length = pattern[2]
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
def guess(window: Window, family: int, pattern: np.ndarray) -> float:
    """Roughly a pattern's log posterior odds. Leaves its sizes, in slab scales, in `vectors[0]`."""
    sizes = window.vectors[0]
    w = window.vectors[1]
    spare = window.vectors[2]
    for a in range(pattern[2]):
        w[a] = _WIDE
    _evidence(window, pattern, w, sizes)
    prior = 0.0
    for a in range(pattern[2]):
        w[a] = typical_w(family, sizes[a])
        prior += -0.5 * math.log(w[a]) if family == CAUCHY else 1.0 - w[a]
    return prior + _evidence(window, pattern, w, spare)


@step
def guess_pair(window: Window, family: int, i: int, j: int) -> float:
    """`guess` in closed form, for shocks i and j; for i alone if j is i."""
    both = 1.0 if i != j else 0.0
    slab = window.slab[i]
    other_slab = window.slab[j]
    own = window.empty_S[i, i]
    other = window.empty_S[j, j] * both
    cross = window.empty_S[i, j] * both
    score = window.empty_q[i]
    other_score = window.empty_q[j] * both
    a = own + 1.0 / (_WIDE * slab)
    b = other + 1.0 / (_WIDE * other_slab)
    inverse = 1.0 / (a * b - cross * cross)
    w = typical_w(family, (b * score - cross * other_score) * inverse / math.sqrt(slab))
    other_w = (
        typical_w(family, (a * other_score - cross * score) * inverse / math.sqrt(other_slab))
        if both
        else 1.0
    )
    variance = w * slab
    other_variance = other_w * other_slab
    a = 1.0 + variance * own
    b = 1.0 + other_variance * other
    spread = a * b - variance * other_variance * cross * cross
    fit = variance * score * (b * score - 2.0 * other_variance * cross * other_score)
    fit += other_variance * a * other_score * other_score
    penalty = (
        math.log(spread * w * other_w)
        if family == CAUCHY
        else math.log(spread) + 2.0 * (w + other_w - 2.0)
    )
    return window.log_odds[i] + both * window.log_odds[j] + 0.5 * (fit / spread - penalty)


@step
def _hopeless(window: Window, i: int, j: int, least: float) -> bool:
    """Whether a pair's log odds are below `least` even at the sizes that fit best."""
    S = window.empty_S
    q = window.empty_q
    own = S[i, i] * (1.0 + 1e-9)
    other = S[j, j] * (1.0 + 1e-9)
    fit = q[i] ** 2 * other - 2.0 * q[i] * q[j] * S[i, j] + q[j] ** 2 * own
    return 0.5 * fit < (least - window.log_odds[i] - window.log_odds[j]) * (
        own * other - S[i, j] ** 2
    )


@inner
def _list_patterns(window: Window, family: int, allowed: np.ndarray, additive: np.ndarray) -> int:
    """List single shocks, pairs and additive runs, with their proposal weights; return their
    number.
    """
    size = allowed.size
    kinds = additive.size
    count = 0
    best = -np.inf
    for length in range(1, min(LONGEST_RUN, max(size // kinds, 2)) + 1):
        for i in range(size):
            if not allowed[i] or (length > 2 and not additive[i % kinds]):
                continue
            for stride in range(
                1 if length == 2 else kinds, size - i if length == 2 else kinds + 1
            ):
                usable = i + (length - 1) * stride < size
                for a in range(1, length):
                    usable = usable and allowed[i + a * stride]
                if not usable:
                    continue
                pattern = window.patterns[count]
                pattern[0] = i
                pattern[1] = stride
                pattern[2] = length
                weight = -np.inf
                j = i + (length - 1) * stride
                if length > 2:
                    weight = guess(window, family, pattern)
                elif length == 1 or not _hopeless(window, i, j, best - _FLOOR):
                    weight = guess_pair(window, family, i, j)
                window.weights[count] = weight if np.isfinite(weight) else -np.inf
                best = max(best, window.weights[count])
                count += 1
    for c in range(count):
        gap = window.weights[c] - best
        window.weights[c] = math.exp(gap) if gap > -_FLOOR else math.exp(-_FLOOR)
    return count if np.isfinite(best) else 0


@step
def _pattern_weight(window: Window, family: int, c: int, w: np.ndarray) -> float:
    """The log importance weight of pattern c with variances w.

    `guess` must have been called for it last.
    """
    pattern = window.patterns[c]
    sizes = window.vectors[0]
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
def _update_pattern(
    window: Window,
    family: int,
    w: np.ndarray,
    possible: np.ndarray,
    additive: np.ndarray,
    least: int,
) -> None:
    """Offer to replace the shocks in the window by another explanation, in one Metropolis step.

    This moves an event in time, changes its kind, and trades two shifts for a run of spikes. The
    proposal depends only on the window with its shocks taken out, so it is an independence sampler.
    At times some shocks are left in place, by chance, so that part of a larger pattern can change.
    The move is made only among patterns of at least `least` shocks.
    """
    size = w.size
    held = window.vectors[3]
    allowed = window.open[: w.size]
    staying = _STAYING if least > 1 or np.random.random() < 0.3 else 0.0
    active = count_active(w)
    first = -1
    last = -1
    stride = additive.size
    length = 0
    for i in range(size):
        allowed[i] = possible[i] and not (w[i] > 0.0 and np.random.random() < staying)
        if w[i] > 0.0 and allowed[i]:
            if length == LONGEST_RUN or (length >= 2 and i - last != stride):
                return
            if length == 0:
                first = i
            elif length == 1:
                stride = i - last
            held[length] = w[i]
            last = i
            length = length + 1
    if length == 0:
        return
    for i in range(size):
        window.empty_q[i] = window.q[i]
        for j in range(size):
            window.empty_S[i, j] = window.S[i, j]
    for a in range(length):
        i = first + a * stride
        downdate(window.empty_S, window.empty_q, window.row, size, i, -w[i] * window.slab[i])
    # Single-site updates mix well where the evidence is weak.
    strong = False
    for i in range(size):
        strong = strong or (allowed[i] and window.empty_q[i] ** 2 > 4.0 * window.empty_S[i, i])
    count = _list_patterns(window, family, allowed, additive) if strong else 0

    current = -1
    proposed = 0
    total = 0.0
    for c in range(count):
        total += window.weights[c]
        if (
            window.patterns[c, 0] == first
            and window.patterns[c, 1] == stride
            and window.patterns[c, 2] == length
        ):
            current = c
    if current < 0:
        return
    total = total * np.random.random() - window.weights[0]
    while total > 0.0 and proposed < count - 1:
        proposed += 1
        total -= window.weights[proposed]
    if active - length + window.patterns[proposed, 2] < least:
        return
    guess(window, family, window.patterns[current])
    before = _pattern_weight(window, family, current, held)
    before += (length - window.patterns[proposed, 2]) * math.log1p(-staying)
    guess(window, family, window.patterns[proposed])
    for a in range(window.patterns[proposed, 2]):
        held[a] = propose(family, window.vectors[0, a], _PATTERN_PRIOR_SHARE)
    if (
        not math.log(1.0 - np.random.random())
        < _pattern_weight(window, family, proposed, held) - before
    ):
        return
    # New shocks go in before old ones come out, which keeps S and q small throughout.
    start = window.patterns[proposed, 0]
    step_size = window.patterns[proposed, 1]
    added = window.patterns[proposed, 2]
    for a in range(added):
        set_shock(window, w, start + a * step_size, held[a])
    for a in range(length):
        i = first + a * stride
        if not (i >= start and (i - start) % step_size == 0 and (i - start) // step_size < added):
            set_shock(window, w, i, 0.0)


@step
def update_patterns(
    window: Window, family: int, w: np.ndarray, possible: np.ndarray, additive: np.ndarray
) -> None:
    """Crowded windows are rare and slow to mix, so they get more tries."""
    for attempt in range(_TRIES):
        least = 3 if attempt else 1
        if count_active(w) < least:
            break
        _update_pattern(window, family, w, possible, additive, least)
