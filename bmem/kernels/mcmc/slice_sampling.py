"""Updates of the parameters. None needs a gradient, so all stay valid where a likelihood jumps."""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, step
from bmem.kernels.linalg.matrices import assign, solve_lower
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.mcmc.density import ChainState, Target, log_density
from bmem.kernels.references import by_reference

# Degrees of freedom of the Student-t fitted to the posterior.
_TAILS = 6.0
_MAX_SHRINKS = 100
# The sd of an over-relaxed move's angle about a half turn. With none, the distance from the centre
# would never change.
_OVERRELAXATION_SPREAD = 0.7
# For each block, the share of rounds in which coordinates move one by one. That frees a chain from
# places where the ellipse fits badly.
_PLAIN_SHARES = (0.06, 0.5)
# The rates and the shocks are updated in every round, and the others in some of them.
STEPS = ROUNDS, PARAMETERS, EFFECTS, VOLATILITY = range(4)


@by_reference
class Plan(NamedTuple):
    """How parameters are updated. `order` lists those that the likelihood reads first."""

    order: np.ndarray
    bounds: np.ndarray  # (3,) where the two blocks begin and end in `order`
    # The ellipse is fitted to (exp(bend (theta - pivot)) - 1) / bend, which takes out each
    # parameter's skew.
    pivot: np.ndarray
    bend: np.ndarray
    centre: np.ndarray
    count_effects: (
        np.ndarray
    )  # (parameters, K) the centre moves by this times the chain's `root_counts`
    root: np.ndarray  # Cholesky factor of each block's covariance
    widths: np.ndarray  # of the coordinate slices; adapted in place
    ellipses: int  # elliptical updates of the first block per round; 0 for coordinate updates
    repeats: np.ndarray  # how often a draw takes each of the `STEPS`


@inner
def _slice_coordinate(
    target: Target, chain_state: ChainState, theta: np.ndarray, i: int, plan: Plan, current: float
) -> float:
    """Neal's (2003) slice update of one coordinate.

    Until there is an ellipse, it adapts the width.
    """
    widths = plan.widths
    level = current + math.log(1.0 - np.random.random())
    origin = theta[i]
    low = origin - widths[i] * np.random.random()
    high = low + widths[i]
    for attempt in range(_MAX_SHRINKS):
        theta[i] = low + (high - low) * np.random.random()
        value = log_density(target, chain_state, theta)
        if value > level:
            if not plan.ellipses:
                widths[i] *= 1.5 if attempt == 0 else 0.8 ** (attempt - 1)
            return value
        low, high = (theta[i], high) if theta[i] < origin else (low, theta[i])
    theta[i] = origin
    return log_density(target, chain_state, theta)


@inner
def _move_on_ellipse(
    target: Target,
    chain_state: ChainState,
    theta: np.ndarray,
    plan: Plan,
    block: int,
    current: float,
) -> float:
    """Elliptical slice update against a Student-t fit (Nishihara, Murray and Adams 2014).

    The rates are over-relaxed instead: they get one Metropolis try at the far side of the ellipse.
    A rate and the number of shocks hold each other back, and a jump across the rate's conditional
    mean shakes them loose.
    """
    low = plan.bounds[block]
    size = plan.bounds[block + 1] - plan.bounds[block]
    order = plan.order[low : low + size]
    root = plan.root[low : low + size, low : low + size]
    scratch = chain_state.scratch
    overrelax = block == 1
    here = scratch[0, :size]
    other = scratch[1, :size]
    trial = scratch[2, :size]
    centre = scratch[3]
    origin = scratch[4]
    assign(origin, theta)
    log_slope = 0.0
    for a in range(size):
        i = order[a]
        centre[a] = plan.centre[i] + dot(plan.count_effects[i], chain_state.root_counts)
        log_slope += plan.bend[i] * (theta[i] - plan.pivot[i])
        here[a] = math.expm1(plan.bend[i] * (theta[i] - plan.pivot[i])) / plan.bend[i] - centre[a]
    solve_lower(root, here)
    power = 0.5 * (_TAILS + size)
    distance = _TAILS + dot(here, here)
    spread = math.sqrt(0.5 * distance / np.random.standard_gamma(power))
    for a in range(size):
        other[a] = spread * np.random.standard_normal()
    level = current - log_slope + power * math.log(distance) + math.log(1.0 - np.random.random())
    angle = (
        math.pi + _OVERRELAXATION_SPREAD * np.random.standard_normal()
        if overrelax
        else 2 * math.pi * np.random.random()
    )
    left = angle - 2 * math.pi
    right = angle
    for _ in range(1 if overrelax else _MAX_SHRINKS):
        cosine = math.cos(angle)
        sine = math.sin(angle)
        log_slope = 0.0
        for a in range(size):
            trial[a] = here[a] * cosine + other[a] * sine
            i = order[a]
            bent = math.log1p(
                plan.bend[i] * (centre[a] + dot(plan.root[low + a, low : low + a + 1], trial))
            )
            theta[i] = plan.pivot[i] + bent / plan.bend[i]
            log_slope = log_slope + bent
        value = log_density(target, chain_state, theta) if np.isfinite(log_slope) else -np.inf
        if value - log_slope + power * math.log(_TAILS + dot(trial, trial)) > level:
            return value
        left, right = (angle, right) if angle < 0.0 else (left, angle)
        angle = left + (right - left) * np.random.random()
    assign(theta, origin)
    return log_density(target, chain_state, theta)


@step
def move_parameters(
    target: Target,
    chain_state: ChainState,
    theta: np.ndarray,
    plan: Plan,
    first: int,
    current: float,
) -> float:
    """One round of updates of the blocks from `first` on, from the log density `current`.

    Returns the new one.
    """
    for block in range(first, 2):
        low = plan.bounds[block]
        high = plan.bounds[block + 1]
        if not plan.ellipses or np.random.random() < _PLAIN_SHARES[block]:
            for place in range(low, high):
                current = _slice_coordinate(
                    target, chain_state, theta, plan.order[place], plan, current
                )
        elif high > low:
            for _ in range(1 if block else plan.ellipses):
                current = _move_on_ellipse(target, chain_state, theta, plan, block, current)
    return current
