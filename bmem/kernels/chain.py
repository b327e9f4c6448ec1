"""A whole Markov chain in compiled code: slice updates of the parameters, and sweeps of the shocks.

Slice sampling needs no gradient and no step size, and stays valid where a likelihood jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.algebra import assign, cholesky, dot, solve_lower
from bmem.kernels.jit import call_at, inner, kernel, routine
from bmem.kernels.slabs import shock_probability
from bmem.kernels.start import prediction_variances
from bmem.kernels.sweep import Shocks, window_width
from bmem.kernels.system import Packed, System, unpack, write_entries

# Degrees of freedom of the Student-t fitted to the posterior.
_TAILS = 6.0
_MAX_SHRINKS = 100


class Target(NamedTuple):
    """A posterior. The three functions are addresses for `call_at`."""

    graph: int  # (theta, data, out): writes the log prior, then the entries
    likelihood: int  # (system, y, w)
    sweep: int  # (system, y, shocks, width)
    data: np.ndarray
    packed: Packed
    y: np.ndarray
    is_rate: np.ndarray  # the entries that the likelihood ignores
    reported: np.ndarray  # states to draw at the last time
    large: float  # if positive, only shocks beyond this many prediction sds count as outliers


class Plan(NamedTuple):
    """How parameters are updated. `order` lists those that the likelihood reads first."""

    order: np.ndarray
    bounds: np.ndarray  # (3,) where the two blocks begin and end in `order`
    # The ellipse is fitted to (exp(bend (theta - pivot)) - 1) / bend, which takes out each parameter's skew.
    pivot: np.ndarray
    bend: np.ndarray
    centre: np.ndarray
    root: np.ndarray  # Cholesky factor of each block's covariance
    widths: np.ndarray  # of the coordinate slices; adapted in place
    ellipses: int  # elliptical updates of the first block per round; 0 for coordinate updates
    rounds: int  # per draw


class Draws(NamedTuple):
    theta: np.ndarray  # (draws, parameters)
    entries: np.ndarray
    states: np.ndarray  # (draws, reported)
    log_density: np.ndarray
    counts: np.ndarray  # (draws, K) outliers
    probability: np.ndarray  # (n, K), summed over the draws; empty to skip it
    # Draws of w and of the outliers' sizes, each (draws or 0, n, K).
    w: np.ndarray
    sizes: np.ndarray


def new_draws(count: int, parameters: int, entries: int, states: int, cells: tuple[int, ...], record: bool) -> Draws:
    """Room for `count` draws; `cells` is (n, K)."""
    rows = [np.zeros((count, width)) for width in (parameters, entries, states, cells[1])]
    probability = np.zeros(cells if record else (0, 0))
    w, sizes = np.zeros((2, count * record, *cells))
    return Draws(rows[0], rows[1], rows[2], np.zeros(count), rows[3], probability, w, sizes)


class Cursor(NamedTuple):
    """The point evaluated last."""

    system: System
    buffer: np.ndarray
    out: np.ndarray
    entries: np.ndarray  # those for which `likelihood` holds
    likelihood: np.ndarray  # (1,) NaN when out of date
    active: np.ndarray  # (K,) shocks on the slab
    trials: np.ndarray  # (K,) shocks allowed
    w: np.ndarray


@inner
def _log_density(target: Target, cursor: Cursor, theta: np.ndarray) -> float:
    call_at(target.graph, (theta, target.data, cursor.out))
    total, entries, system = cursor.out[0], cursor.out[1:], cursor.system
    if not np.isfinite(total):
        return -np.inf
    write_entries(target.packed, entries, cursor.buffer)
    for k in range(system.rate.size):
        total += cursor.active[k] * math.log(system.rate[k]) if cursor.active[k] else 0.0
        total += (cursor.trials[k] - cursor.active[k]) * math.log1p(-system.rate[k])
    stale = np.isnan(cursor.likelihood[0])
    for i in range(entries.size):
        stale = stale or (entries[i] != cursor.entries[i] and not target.is_rate[i])
    if stale:
        assign(cursor.entries, entries)
        cursor.likelihood[0] = call_at(target.likelihood, (system, target.y, cursor.w))
    total += cursor.likelihood[0]
    return total if np.isfinite(total) else -np.inf


@inner
def _slice_coordinate(
    target: Target, cursor: Cursor, theta: np.ndarray, i: int, widths: np.ndarray, current: float
) -> float:
    """Neal's (2003) slice update of one coordinate. It adapts the width, so it serves for tuning only."""
    level, origin = current + math.log(1.0 - np.random.random()), theta[i]
    low = origin - widths[i] * np.random.random()
    high = low + widths[i]
    for attempt in range(_MAX_SHRINKS):
        theta[i] = low + (high - low) * np.random.random()
        value = _log_density(target, cursor, theta)
        if value > level:
            widths[i] *= 1.5 if attempt == 0 else 0.8 ** (attempt - 1)
            return value
        low, high = (theta[i], high) if theta[i] < origin else (low, theta[i])
    theta[i] = origin
    return _log_density(target, cursor, theta)


@inner
def _slice_ellipse(
    target: Target, cursor: Cursor, theta: np.ndarray, plan: Plan, block: int, current: float, scratch: np.ndarray
) -> float:
    """Elliptical slice update against a Student-t fit (Nishihara, Murray and Adams 2014)."""
    low, size = plan.bounds[block], plan.bounds[block + 1] - plan.bounds[block]
    order, root = plan.order[low : low + size], plan.root[low : low + size, low : low + size]
    here, other, trial, origin = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3]
    assign(origin, theta)
    log_slope = 0.0
    for a in range(size):
        i = order[a]
        log_slope += plan.bend[i] * (theta[i] - plan.pivot[i])
        here[a] = math.expm1(plan.bend[i] * (theta[i] - plan.pivot[i])) / plan.bend[i] - plan.centre[i]
    solve_lower(root, here)
    power, distance = 0.5 * (_TAILS + size), _TAILS + dot(here, here)
    spread = math.sqrt(0.5 * distance / np.random.standard_gamma(power))
    for a in range(size):
        other[a] = spread * np.random.standard_normal()
    level = current - log_slope + power * math.log(distance) + math.log(1.0 - np.random.random())
    angle = 2 * math.pi * np.random.random()
    left, right = angle - 2 * math.pi, angle
    for _ in range(_MAX_SHRINKS):
        cosine, sine, log_slope = math.cos(angle), math.sin(angle), 0.0
        for a in range(size):
            trial[a] = here[a] * cosine + other[a] * sine
            i = order[a]
            bent = math.log1p(plan.bend[i] * (plan.centre[i] + dot(plan.root[low + a, low : low + a + 1], trial)))
            theta[i], log_slope = plan.pivot[i] + bent / plan.bend[i], log_slope + bent
        value = _log_density(target, cursor, theta) if np.isfinite(log_slope) else -np.inf
        if value - log_slope + power * math.log(_TAILS + dot(trial, trial)) > level:
            return value
        left, right = (angle, right) if angle < 0.0 else (left, angle)
        angle = left + (right - left) * np.random.random()
    assign(theta, origin)
    return _log_density(target, cursor, theta)


@inner
def _count(cursor: Cursor, shocks: Shocks) -> None:
    for k in range(shocks.w.shape[1]):
        active, trials = 0, 0
        for t in range(shocks.w.shape[0]):
            active += shocks.w[t, k] > 0.0
            trials += shocks.allowed[t, k]
        cursor.active[k], cursor.trials[k] = active, trials


@routine
def record_shocks(system: System, shocks: Shocks, large: float, out: Draws, i: int) -> None:
    """Add what the last sweep's cavities say to draw i: probabilities, counts and sizes."""
    n, kinds = shocks.w.shape
    limits = np.zeros(system.Z.shape[1])
    if large > 0.0:
        limits = large * np.sqrt(prediction_variances(system, 2 * system.a0.size + 20))
    for t in range(n):
        for k in range(kinds):
            precision, score, w = shocks.precision[t, k], shocks.score[t, k], shocks.w[t, k]
            probability = 0.0
            if shocks.allowed[t, k] and large == 0.0 and out.probability.size:
                probability = shock_probability(system.family, system.rate[k], system.slab[k], precision, score)
            if w > 0.0:
                variance = 1.0 / (precision + 1.0 / (w * system.slab[k]))
                mean, sd, limit = variance * score, math.sqrt(variance), limits[system.series[k]]
                size = mean + sd * np.random.standard_normal()
                out.counts[i, k] += abs(size) > limit
                if large > 0.0:
                    reach = math.sqrt(2.0) * sd
                    probability = 0.5 * (math.erfc((limit - mean) / reach) + math.erfc((limit + mean) / reach))
                if out.w.size:
                    out.w[i, t, k], out.sizes[i, t, k] = w, size if abs(size) > limit else 0.0
            if out.probability.size:
                out.probability[t, k] += probability


@routine
def _draw_states(system: System, states: np.ndarray, out: np.ndarray) -> None:
    factor, noise = np.empty((states.size, states.size)), np.empty(states.size)
    for a in range(states.size):
        noise[a] = np.random.standard_normal()
        for b in range(states.size):
            factor[a, b] = system.cov[states[a], states[b]] * (1.0 + 1e-10 * (a == b))
    known = np.isnan(cholesky(factor, states.size))
    for a in range(states.size):
        out[a] = system.state[states[a]] + (0.0 if known else dot(factor[a, : a + 1], noise))


@kernel
def advance(
    target: Target, plan: Plan, theta: np.ndarray, shocks: Shocks, sweeping: bool, seed: int, out: Draws
) -> float:
    """Fill `out` with draws, moving `theta` and `shocks` in place. Returns the last log density."""
    np.random.seed(seed)
    buffer, kinds, count = target.packed.template.copy(), shocks.w.shape[1], target.is_rate.size
    cursor = Cursor(
        unpack(target.packed.shape, buffer),
        buffer,
        np.empty(1 + count),
        np.empty(count),
        np.full(1, np.nan),
        np.empty(kinds),
        np.empty(kinds),
        shocks.w,
    )
    scratch = np.empty((4, theta.size))
    _count(cursor, shocks)
    current = _log_density(target, cursor, theta)
    for i in range(out.theta.shape[0] if np.isfinite(current) else 0):
        for turn in range(plan.rounds):
            for coordinate in range(0 if plan.ellipses else theta.size):
                current = _slice_coordinate(target, cursor, theta, plan.order[coordinate], plan.widths, current)
            # The second block costs no filtering, so it gets two updates.
            for update in range(plan.ellipses + 2 if plan.ellipses else 0):
                block = 0 if update < plan.ellipses else 1
                if plan.bounds[block + 1] > plan.bounds[block]:
                    current = _slice_ellipse(target, cursor, theta, plan, block, current, scratch)
            if kinds and sweeping:
                call_at(target.sweep, (cursor.system, target.y, shocks, window_width(kinds)))
                if turn == plan.rounds - 1:
                    record_shocks(cursor.system, shocks, target.large, out, i)
                _count(cursor, shocks)
                cursor.likelihood[0] = np.nan
                current = _log_density(target, cursor, theta)
        assign(out.theta[i], theta)
        assign(out.entries[i], cursor.out[1:])
        out.log_density[i] = current
        if target.reported.size:
            _draw_states(cursor.system, target.reported, out.states[i])
    return current
