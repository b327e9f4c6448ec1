"""Forward filtering and backward sampling of the volatility's path, on a grid of notches."""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, kernel, routine
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.volatility.prior import JUMP_CHANCE, LONGEST_JUMP, NOTCH, step_chances

# The grid has this many levels, and this many of them lie below the typical variance.
LEVELS = 56
BELOW = 30


class Filtered(NamedTuple):
    predicted: np.ndarray  # (n, levels) given the earlier times
    totals: np.ndarray  # (n,) each time's likelihood given the earlier ones
    log_likelihood: float


@routine
def level_likelihoods(squares: np.ndarray, counts: np.ndarray, lowest: float) -> np.ndarray:
    """(n, levels): each time's normal likelihood, up to a factor, at log variances from `lowest`
    up.
    """
    out = np.empty((squares.size, LEVELS))
    top = lowest + (LEVELS - 1) * NOTCH
    for t in range(squares.size):
        half = 0.5 * squares[t] * math.exp(-top)
        if counts[t] <= 30.0 and half < 30.0:
            # Two notches down, the exponent doubles; so squaring spares nearly all the
            # exponentials.
            this = math.exp(-half)
            other = math.exp(-half * math.sqrt(2.0))
            height = 1.0
            growth = math.exp(0.5 * counts[t] * NOTCH)
            for g in range(LEVELS - 1, -1, -1):
                out[t, g] = height * this
                this, other, height = other, this * this if this > 1e-75 else 0.0, height * growth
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
            now[g + 1] = chance if chance > 1e-150 else 0.0
            running += chance
            sums[g + LONGEST_JUMP + 1] = running
        for g in range(LONGEST_JUMP):
            sums[levels + LONGEST_JUMP + 1 + g] = running
        for g in range(levels if t + 1 < n else 0):
            within_a_jump = sums[g + 2 * LONGEST_JUMP + 1] - sums[g]
            predicted[t + 1, g] = (
                stay * now[g + 1] + up * (now[g] + now[g + 2]) + JUMP_CHANCE * within_a_jump
            )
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
    return Filtered(
        predicted, totals, _run_forward(likelihoods, sigma, predicted, totals, now, sums)
    )


@inner
def sample_path(likelihoods: np.ndarray, sigma: float, filtered: Filtered, out: np.ndarray) -> None:
    """Write a path's levels into `out`."""
    n, levels = likelihoods.shape
    stay, up = step_chances(sigma)
    later = 0
    for t in range(n - 1, -1, -1):
        last = t == n - 1
        left = (
            np.random.random()
            * filtered.totals[t]
            * (1.0 if last else filtered.predicted[t + 1, later])
        )
        chosen = later
        # The nearest levels are tried first, since they nearly always win.
        for turn in range(levels if last else 2 * LONGEST_JUMP + 1):
            distance = (turn + 1) // 2
            g = turn if last else later + (distance if turn % 2 else -distance)
            if 0 <= g < levels:
                chance = (
                    1.0
                    if last
                    else JUMP_CHANCE + (stay if distance == 0 else up if distance == 1 else 0.0)
                )
                weight = chance * filtered.predicted[t, g] * likelihoods[t, g]
                chosen = g if weight > 0.0 else chosen
                left = left - weight
                if left < 0.0:
                    break
        out[t] = later = chosen
