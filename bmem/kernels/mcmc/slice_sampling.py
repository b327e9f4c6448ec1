"""Updates of the parameters θ, by slice sampling.

None needs a gradient, so all stay valid where a likelihood jumps. θ has two blocks: the heavy one,
which the likelihood reads, and the light one, such as the rates, whose updates need no filtering.

Tuning fits a Student-t to each block, in the coordinates

    x = L⁻¹ ((exp(bend (θ - pivot)) - 1) / bend - centre),

in which the posterior is nearly round. An update draws a point x' from that fit, given the scale
that it shares with x, and slices along the ellipse x cos(a) + x' sin(a) (Nishihara, Murray and
Adams 2014). What it slices is the posterior density over that of the fit.
"""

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
HEAVY, LIGHT = range(2)
# For each block, the share of rounds in which coordinates move one by one. That frees a chain from
# places where the ellipse fits badly.
_PLAIN_SHARES = (0.06, 0.5)
# In tuning, a slice widens if its first try is taken, and narrows for each try past the second.
_FIRST_WIDTH = 2.0
_WIDENING = 1.5
_NARROWING = 0.8
# The rates and the shocks are updated in every round, and the others in some of them.
STEPS = ROUNDS, PARAMETERS, EFFECTS, VOLATILITY = range(4)


@by_reference
class Plan(NamedTuple):
    """How the parameters are updated."""

    order: np.ndarray  # the coordinates of θ, with the heavy block first
    bounds: np.ndarray  # (3,) where the two blocks begin and end in `order`
    pivot: np.ndarray
    bend: np.ndarray
    centre: np.ndarray
    count_effects: np.ndarray  # (parameters, K) the centre moves by this times `root_counts`
    root: np.ndarray  # L, the Cholesky factor of each block's covariance
    widths: np.ndarray  # of the coordinate slices; adapted in place
    ellipses: int  # elliptical updates of the heavy block in a round; 0 for coordinate updates
    repeats: np.ndarray  # how often a draw takes each of the `STEPS`
    effect_scales: np.ndarray  # the light coordinates that set the fixed effects' prior


def first_plan(size: int, kinds: int) -> Plan:
    """For `size` coordinates, which move one by one until an ellipse is fitted."""
    unset = np.ones(size)
    return Plan(
        order=np.arange(size),
        bounds=np.zeros(3, np.int64),
        pivot=unset,
        bend=unset,
        centre=unset,
        count_effects=np.zeros((size, kinds)),
        root=np.eye(size),
        widths=np.full(size, _FIRST_WIDTH),
        ellipses=0,
        repeats=np.ones(len(STEPS), np.int64),
        effect_scales=np.zeros(0, np.int64),
    )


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
                widths[i] *= _WIDENING if attempt == 0 else _NARROWING ** (attempt - 1)
            return value
        if theta[i] < origin:
            low = theta[i]
        else:
            high = theta[i]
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
    """One elliptical slice update of a block.

    The rates are over-relaxed instead: they get one Metropolis try at the far side of the ellipse.
    A rate and the number of shocks hold each other back, and a jump across the rate's conditional
    mean shakes them loose.
    """
    low = plan.bounds[block]
    size = plan.bounds[block + 1] - plan.bounds[block]
    order = plan.order[low : low + size]
    root = plan.root[low : low + size, low : low + size]
    scratch = chain_state.scratch
    overrelax = block == LIGHT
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
        bent = plan.bend[i] * (theta[i] - plan.pivot[i])
        log_slope += bent
        here[a] = math.expm1(bent) / plan.bend[i] - centre[a]
    solve_lower(root, here)
    power = 0.5 * (_TAILS + size)
    distance = _TAILS + dot(here, here)
    spread = math.sqrt(0.5 * distance / np.random.standard_gamma(power))
    for a in range(size):
        other[a] = spread * np.random.standard_normal()
    level = current - log_slope + power * math.log(distance) + math.log(1.0 - np.random.random())
    if overrelax:
        angle = math.pi + _OVERRELAXATION_SPREAD * np.random.standard_normal()
    else:
        angle = 2 * math.pi * np.random.random()
    left = angle - 2 * math.pi
    right = angle
    for _ in range(1 if overrelax else _MAX_SHRINKS):
        cosine = math.cos(angle)
        sine = math.sin(angle)
        log_slope = 0.0
        for a in range(size):
            trial[a] = here[a] * cosine + other[a] * sine
            i = order[a]
            straight = centre[a] + dot(plan.root[low + a, low : low + a + 1], trial)
            bent = math.log1p(plan.bend[i] * straight)
            theta[i] = plan.pivot[i] + bent / plan.bend[i]
            log_slope += bent
        value = log_density(target, chain_state, theta) if np.isfinite(log_slope) else -np.inf
        if value - log_slope + power * math.log(_TAILS + dot(trial, trial)) > level:
            return value
        if angle < 0.0:
            left = angle
        else:
            right = angle
        angle = left + (right - left) * np.random.random()
    assign(theta, origin)
    return log_density(target, chain_state, theta)


@step
def move_block(
    target: Target,
    chain_state: ChainState,
    theta: np.ndarray,
    plan: Plan,
    block: int,
    current: float,
) -> float:
    """One round's updates of a block, from the log density `current`. Returns the new one."""
    low = plan.bounds[block]
    high = plan.bounds[block + 1]
    if not plan.ellipses or np.random.random() < _PLAIN_SHARES[block]:
        for place in range(low, high):
            coordinate = plan.order[place]
            current = _slice_coordinate(target, chain_state, theta, coordinate, plan, current)
    elif high > low:
        for _ in range(plan.ellipses if block == HEAVY else 1):
            current = _move_on_ellipse(target, chain_state, theta, plan, block, current)
    return current
