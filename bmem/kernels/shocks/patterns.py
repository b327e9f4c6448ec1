"""A move that swaps one explanation of a window for another: a shock, a pair, or a run of spikes.

A pattern is a set of evenly spaced cells of a `window`. Let S and q be theirs with the old pattern
taken out, and Λ the diagonal matrix of their variances. Against no shock, the pattern has the
log-likelihood ratio

    (q' (S + Λ⁻¹)⁻¹ q - log det(I + Λ S)) / 2,

and its sizes have the mean (S + Λ⁻¹)⁻¹ q. A pattern is proposed by a guess at its posterior odds,
and its w from those sizes. See docs/methods/derivations.md.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, step
from bmem.kernels.linalg.matrices import cholesky, solve_lower, solve_upper
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.shocks.slabs import CAUCHY, log_prior_over_proposal, propose, typical_w
from bmem.kernels.shocks.window import LONGEST_RUN, Window, copy_to_empty, downdate, set_shock

# No pattern is proposed with less than exp(-8) of the best one's weight, so poor ones are left
# quickly.
_FLOOR = 8.0
# The share of proposals of w that come from its prior.
_PATTERN_PRIOR_SHARE = 0.1
# In a partial move, each shock stays in place with this chance.
_STAYING = 0.4
# This share of a window's first tries are partial, and all later ones.
_PARTIAL_SHARE = 0.3
# A window gets up to so many tries while it is crowded, which is to hold at least so many shocks.
_TRIES = 10
_CROWDED = 3
# Single-site updates mix well where the evidence is weak, so a move needs a cell whose q² / S
# exceeds this: two sds.
_STRONG = 4.0
# A w so wide that a shock's size is nearly what the data alone say.
_WIDE = 100.0
# The places in a pattern, and the rows of `Window.vectors`.
_FIRST, _STRIDE, _LENGTH = range(3)
_SIZES, _GUESSED_W, _SPARE, _HELD_W = range(4)


@inner
def _evidence(window: Window, pattern: np.ndarray, w: np.ndarray, sizes: np.ndarray) -> float:
    """log(prior odds × likelihood ratio) of a pattern against the empty window.

    Writes its mean sizes, in slab scales.
    """
    first = pattern[_FIRST]
    stride = pattern[_STRIDE]
    length = pattern[_LENGTH]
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
    """Roughly a pattern's log posterior odds. Leaves its sizes in `vectors[_SIZES]`."""
    sizes = window.vectors[_SIZES]
    w = window.vectors[_GUESSED_W]
    spare = window.vectors[_SPARE]
    for a in range(pattern[_LENGTH]):
        w[a] = _WIDE
    _evidence(window, pattern, w, sizes)
    prior = 0.0
    for a in range(pattern[_LENGTH]):
        w[a] = typical_w(family, sizes[a])
        prior += -0.5 * math.log(w[a]) if family == CAUCHY else 1.0 - w[a]
    return prior + _evidence(window, pattern, w, spare)


@step
def guess_pair(window: Window, family: int, i: int, j: int) -> float:
    """`guess` in closed form, for shocks i and j; for i alone if j is i."""
    # As a factor, `both` turns shock j off without a branch.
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
    size = (b * score - cross * other_score) * inverse / math.sqrt(slab)
    w = typical_w(family, size)
    other_w = 1.0
    if both:
        other_size = (a * other_score - cross * score) * inverse / math.sqrt(other_slab)
        other_w = typical_w(family, other_size)
    variance = w * slab
    other_variance = other_w * other_slab
    a = 1.0 + variance * own
    b = 1.0 + other_variance * other
    spread = a * b - variance * other_variance * cross * cross
    fit = variance * score * (b * score - 2.0 * other_variance * cross * other_score)
    fit += other_variance * a * other_score * other_score
    if family == CAUCHY:
        penalty = math.log(spread * w * other_w)
    else:
        penalty = math.log(spread) + 2.0 * (w + other_w - 2.0)
    return window.log_odds[i] + both * window.log_odds[j] + 0.5 * (fit / spread - penalty)


@step
def _hopeless(window: Window, i: int, j: int, least: float) -> bool:
    """Whether a pair's log odds are below `least` even at the sizes that fit best."""
    S = window.empty_S
    q = window.empty_q
    # The margin keeps the determinant positive where the two effects are the same.
    own = S[i, i] * (1.0 + 1e-9)
    other = S[j, j] * (1.0 + 1e-9)
    fit = q[i] ** 2 * other - 2.0 * q[i] * q[j] * S[i, j] + q[j] ** 2 * own
    determinant = own * other - S[i, j] ** 2
    needed = least - window.log_odds[i] - window.log_odds[j]
    return 0.5 * fit < needed * determinant


@inner
def _list_patterns(window: Window, family: int, allowed: np.ndarray, additive: np.ndarray) -> int:
    """List single shocks, pairs and additive runs, with their weights. Returns their number."""
    size = allowed.size
    kinds = additive.size
    count = 0
    best = -np.inf
    longest = min(LONGEST_RUN, max(size // kinds, 2))
    for length in range(1, longest + 1):
        for i in range(size):
            if not allowed[i] or (length > 2 and not additive[i % kinds]):
                continue
            # A pair is any two cells. A run keeps to one kind, at successive times.
            least_stride = 1 if length == 2 else kinds
            stride_limit = size - i if length == 2 else kinds + 1
            for stride in range(least_stride, stride_limit):
                usable = i + (length - 1) * stride < size
                for a in range(1, length):
                    usable = usable and allowed[i + a * stride]
                if not usable:
                    continue
                pattern = window.patterns[count]
                pattern[_FIRST] = i
                pattern[_STRIDE] = stride
                pattern[_LENGTH] = length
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
    sizes = window.vectors[_SIZES]
    total = -math.log(window.weights[c])
    for a in range(pattern[_LENGTH]):
        total += log_prior_over_proposal(family, sizes[a], _PATTERN_PRIOR_SHARE, w[a])
    return total + _evidence(window, pattern, w, window.vectors[_SPARE])


@step
def count_active(w: np.ndarray) -> int:
    active = 0
    for value in w:
        if value > 0.0:
            active += 1
    return active


@step
def _has_strong_evidence(window: Window, allowed: np.ndarray) -> bool:
    for i in range(allowed.size):
        if allowed[i] and window.empty_q[i] ** 2 > _STRONG * window.empty_S[i, i]:
            return True
    return False


@step
def _find_pattern(window: Window, count: int, first: int, stride: int, length: int) -> int:
    """Its place in the list, or -1."""
    for c in range(count):
        pattern = window.patterns[c]
        if pattern[_FIRST] == first and pattern[_STRIDE] == stride and pattern[_LENGTH] == length:
            return c
    return -1


@step
def _draw_pattern(window: Window, count: int) -> int:
    """A place in the list, with a chance in proportion to its weight."""
    total = 0.0
    for c in range(count):
        total += window.weights[c]
    drawn = 0
    left = total * np.random.random() - window.weights[0]
    while left > 0.0 and drawn < count - 1:
        drawn += 1
        left -= window.weights[drawn]
    return drawn


@step
def _replace(
    window: Window, w: np.ndarray, old: np.ndarray, new: np.ndarray, new_w: np.ndarray
) -> None:
    """New shocks go in before old ones come out, which keeps S and q small throughout."""
    first = new[_FIRST]
    stride = new[_STRIDE]
    length = new[_LENGTH]
    for a in range(length):
        set_shock(window, w, first + a * stride, new_w[a])
    for a in range(old[_LENGTH]):
        i = old[_FIRST] + a * old[_STRIDE]
        is_in_new = i >= first and (i - first) % stride == 0 and (i - first) // stride < length
        if not is_in_new:
            set_shock(window, w, i, 0.0)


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
    held = window.vectors[_HELD_W]
    allowed = window.open[: w.size]
    staying = _STAYING if least > 1 or np.random.random() < _PARTIAL_SHARE else 0.0
    active = count_active(w)
    # The shocks that don't stay must form a pattern.
    first = -1
    last = -1
    stride = additive.size
    length = 0
    for i in range(size):
        stays = possible[i] and w[i] > 0.0 and np.random.random() < staying
        allowed[i] = possible[i] and not stays
        if w[i] > 0.0 and allowed[i]:
            if length == LONGEST_RUN or (length >= 2 and i - last != stride):
                return
            if length == 0:
                first = i
            elif length == 1:
                stride = i - last
            held[length] = w[i]
            last = i
            length += 1
    if length == 0:
        return

    copy_to_empty(window, size)
    for a in range(length):
        i = first + a * stride
        downdate(window.empty_S, window.empty_q, window.row, size, i, -w[i] * window.slab[i])
    if not _has_strong_evidence(window, allowed):
        return
    count = _list_patterns(window, family, allowed, additive)
    current = _find_pattern(window, count, first, stride, length)
    if current < 0:
        return
    proposed = _draw_pattern(window, count)
    old = window.patterns[current]
    new = window.patterns[proposed]
    if active - length + new[_LENGTH] < least:
        return

    guess(window, family, old)
    before = _pattern_weight(window, family, current, held)
    # The move back needs each new shock not to stay, as this one needed of each old shock.
    before += (length - new[_LENGTH]) * math.log1p(-staying)
    guess(window, family, new)
    for a in range(new[_LENGTH]):
        held[a] = propose(family, window.vectors[_SIZES, a], _PATTERN_PRIOR_SHARE)
    after = _pattern_weight(window, family, proposed, held)
    if math.log(1.0 - np.random.random()) < after - before:
        _replace(window, w, old, new, held)


@step
def update_patterns(
    window: Window, family: int, w: np.ndarray, possible: np.ndarray, additive: np.ndarray
) -> None:
    """Crowded windows are rare and slow to mix, so they get more tries."""
    for attempt in range(_TRIES):
        least = _CROWDED if attempt else 1
        if count_active(w) < least:
            break
        _update_pattern(window, family, w, possible, additive, least)
