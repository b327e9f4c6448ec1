"""Forward filtering and backward sampling of the volatility's path, on a grid of notches.

At the log variance ℓ, a time with c disturbances whose squares add up to S has the likelihood
exp(-(c ℓ + S exp(-ℓ)) / 2). With A[g, h] the chance of a step from level g to h, from `prior`,

    totals[t]           = Σ predicted[t, g] likelihoods[t, g]
    predicted[t + 1, h] = Σ predicted[t, g] likelihoods[t, g] A[g, h] / totals[t],

summed over g. Both arrays are (n, levels). Going back, time t takes level g with a chance in
proportion to its term in the second sum, where h is the level drawn for t + 1.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, kernel, routine, step
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.volatility.prior import JUMP_CHANCE, LONGEST_JUMP, NOTCH, step_chances

# The grid has this many levels, and this many of them lie below the typical variance.
LEVELS = 56
BELOW = 30
# Up to this count and this exponent, a time's likelihoods stay in range without being rescaled.
_MODERATE = 30.0
# Smaller chances, and the squares of smaller factors, count as zero, well before they underflow.
_LEAST_CHANCE = 1e-150
_LEAST_FACTOR = 1e-75


class Filtered(NamedTuple):
    predicted: np.ndarray  # (n, levels) given the earlier times
    totals: np.ndarray  # (n,) each time's likelihood given the earlier ones
    log_likelihood: float


@routine
def level_likelihoods(squares: np.ndarray, counts: np.ndarray, lowest: float) -> np.ndarray:
    """(n, levels): each time's likelihood, up to a factor, at log variances from `lowest` up."""
    out = np.empty((squares.size, LEVELS))
    top = lowest + (LEVELS - 1) * NOTCH
    for t in range(squares.size):
        half = 0.5 * squares[t] * math.exp(-top)
        if counts[t] <= _MODERATE and half < _MODERATE:
            # Two notches down, the exponent doubles; so squaring spares nearly all the
            # exponentials.
            this = math.exp(-half)
            other = math.exp(-half * math.sqrt(2.0))
            height = 1.0
            growth = math.exp(0.5 * counts[t] * NOTCH)
            for g in range(LEVELS - 1, -1, -1):
                out[t, g] = height * this
                squared = this * this if this > _LEAST_FACTOR else 0.0
                this = other
                other = squared
                height *= growth
        else:
            best = -np.inf
            for g in range(LEVELS):
                down = (LEVELS - 1 - g) * NOTCH
                out[t, g] = 0.5 * counts[t] * down - half * math.exp(down)
                best = max(best, out[t, g])
            for g in range(LEVELS):
                out[t, g] = math.exp(out[t, g] - best)
    return out


@inner
def _run_forward(
    likelihoods: np.ndarray,
    sigma: float,
    predicted: np.ndarray,
    totals: np.ndarray,
    now: np.ndarray,
    sums: np.ndarray,
) -> float:
    n, levels = likelihoods.shape
    stay, up = step_chances(sigma)
    log_total = 0.0
    for t in range(n):
        totals[t] = dot(predicted[t], likelihoods[t])
        if not totals[t] > 0.0:
            return -np.inf
        log_total += math.log(totals[t])
        running = 0.0
        share = 1.0 / totals[t]
        # `now` has an empty level at each end, and `sums` is padded by the longest jump.
        for g in range(levels):
            chance = predicted[t, g] * likelihoods[t, g] * share
            now[g + 1] = chance if chance > _LEAST_CHANCE else 0.0
            running += chance
            sums[g + LONGEST_JUMP + 1] = running
        for g in range(LONGEST_JUMP):
            sums[levels + LONGEST_JUMP + 1 + g] = running
        if t == n - 1:
            break
        for g in range(levels):
            nearby = stay * now[g + 1] + up * (now[g] + now[g + 2])
            within_a_jump = sums[g + 2 * LONGEST_JUMP + 1] - sums[g]
            predicted[t + 1, g] = nearby + JUMP_CHANCE * within_a_jump
    return log_total


@kernel
def filter_path(likelihoods: np.ndarray, sigma: float) -> Filtered:
    """Sum over all paths that stay on the grid, with weight 1 for each first level."""
    n, levels = likelihoods.shape
    predicted = np.empty((n, levels))
    totals = np.empty(n)
    predicted[0].fill(1.0)
    now = np.zeros(levels + 2)
    sums = np.zeros(levels + 2 * LONGEST_JUMP + 1)
    log_likelihood = _run_forward(likelihoods, sigma, predicted, totals, now, sums)
    return Filtered(predicted, totals, log_likelihood)


@step
def _draw_last_level(likelihoods: np.ndarray, filtered: Filtered) -> int:
    t = len(likelihoods) - 1
    left = np.random.random() * filtered.totals[t]
    chosen = 0
    for g in range(likelihoods.shape[1]):
        weight = filtered.predicted[t, g] * likelihoods[t, g]
        if weight > 0.0:
            chosen = g
        left -= weight
        if left < 0.0:
            break
    return chosen


@step
def _draw_level(
    likelihoods: np.ndarray, filtered: Filtered, stay: float, up: float, t: int, later: int
) -> int:
    """The level at time t, given that at t + 1."""
    left = np.random.random() * filtered.totals[t] * filtered.predicted[t + 1, later]
    chosen = later
    # The nearest levels are tried first, since they nearly always win.
    for turn in range(2 * LONGEST_JUMP + 1):
        distance = (turn + 1) // 2
        g = later + distance if turn % 2 else later - distance
        if not 0 <= g < likelihoods.shape[1]:
            continue
        chance = JUMP_CHANCE
        if distance == 0:
            chance += stay
        elif distance == 1:
            chance += up
        weight = chance * filtered.predicted[t, g] * likelihoods[t, g]
        if weight > 0.0:
            chosen = g
        left -= weight
        if left < 0.0:
            break
    return chosen


@inner
def sample_path(likelihoods: np.ndarray, sigma: float, filtered: Filtered, out: np.ndarray) -> None:
    """Write a path's levels into `out`."""
    n = len(likelihoods)
    stay, up = step_chances(sigma)
    level = _draw_last_level(likelihoods, filtered)
    out[n - 1] = level
    for t in range(n - 2, -1, -1):
        level = _draw_level(likelihoods, filtered, stay, up, t, level)
        out[t] = level
