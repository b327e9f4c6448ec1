"""The prior of the volatility v: log v[t] = path[t] + season[t mod period].

The path is a random walk on a grid of notches: it stays, moves one notch, or jumps. That makes it a
hidden Markov chain, which can be drawn whole. The seasonal terms are normal. Only differences
matter, because the path and the season are each centred on the observed times; the model's sds are
then those of a typical time.
"""

import math

import numpy as np

from bmem.kernels.jit import borrowing

# In log variance. Two notches double the variance.
NOTCH = 0.5 * math.log(2.0)
# A jump is equally likely to cover any number of notches up to the longest, which multiplies the sd
# by 16.
JUMP_RATE = 0.002
LONGEST_JUMP = 16
JUMP_CHANCE = JUMP_RATE / (2 * LONGEST_JUMP + 1)
# At this sd of a step of log sqrt(v), the path is about as likely to move up, or down, as to stay.
LARGEST_SIGMA = 0.14
SEASON_SD = 1.5


@borrowing
def step_chances(sigma: float) -> tuple[float, float]:
    """The probabilities of staying, and of moving up one notch, other than by a jump."""
    up = 2.0 * (min(abs(sigma), LARGEST_SIGMA) / NOTCH) ** 2
    return (1.0 - JUMP_RATE) * (1.0 - 2.0 * up), (1.0 - JUMP_RATE) * up


@borrowing
def path_log_prior(sigma: float, moves: np.ndarray) -> float:
    """The part that depends on sigma. `moves` counts the path's stays and one-notch steps."""
    stay, up = step_chances(sigma)
    return moves[0] * math.log(stay + JUMP_CHANCE) + moves[1] * math.log(up + JUMP_CHANCE)


@borrowing
def tails_log_prior(df: float, sums: np.ndarray) -> float:
    """Of `sums[0]` independent log v[t], whose log v + 1 / v add up to `sums[1]`; see `tails`."""
    if not df > 0.0:
        return -np.inf
    a = 0.5 * df
    return sums[0] * (a * math.log(a) - math.lgamma(a)) - a * sums[1]


def draw_steps(sigma: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Steps of the path, in log variance."""
    stay, up = step_chances(sigma)
    notches = np.arange(-LONGEST_JUMP, LONGEST_JUMP + 1)
    chances = np.full(notches.size, JUMP_CHANCE)
    chances[notches == 0] += stay
    chances[np.abs(notches) == 1] += up
    return NOTCH * rng.choice(notches, count, p=chances)
