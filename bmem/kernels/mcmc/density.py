"""The log posterior of the parameters θ, given the shocks' variances w and all else that is latent.

    log p(θ) + Σ (active[k] log rate[k] + (trials[k] - active[k]) log(1 - rate[k]))
             + log p(volatility | θ) + log p(β | θ) + log p(episodes' sizes | θ) + log p(y | θ, w)

The sum is over the K kinds. The last term is worked out only if a value that it reads has changed.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import call_at, inner
from bmem.kernels.kalman.fixed_effects import FixedEffects, effects_log_prior
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.references import by_reference
from bmem.kernels.system import Packed, System, write_values
from bmem.kernels.volatility.prior import path_log_prior, tails_log_prior


@by_reference
class Target(NamedTuple):
    """A posterior. The functions are addresses for `call_at`."""

    graph: int  # (theta, data, out): writes the log prior, then the system values
    likelihood: int  # (system, y, w)
    filter: int  # the same likelihood, from a kernel that also leaves the last state in the system
    sweep: int  # (system, y, shocks, width)
    volatility: int  # 0 if the model has none
    tails: int  # likewise
    disturbances: int  # for those
    update_effects: int  # 0 if all coefficients are in the state
    update_episodes: int  # 0 if the method has none
    whiten: int  # for those two
    largest: float  # see `selection.largest_variance`
    effects: FixedEffects
    data: np.ndarray
    packed: Packed
    y: np.ndarray
    prior_only: np.ndarray  # the system values that the likelihood ignores
    reported: np.ndarray  # states to draw at the last time
    large: float  # if positive, only shocks beyond this many prediction sds count as outliers


@by_reference
class ChainState(NamedTuple):
    """The point evaluated last."""

    system: System
    buffer: np.ndarray
    out: np.ndarray
    system_values: np.ndarray  # those for which `likelihood` holds
    likelihood: np.ndarray  # (1,) NaN when out of date
    active: np.ndarray  # (K,) shocks on the slab
    trials: np.ndarray  # (K,) shocks allowed
    root_counts: np.ndarray  # (K,) √(1 + active), in which the means of θ are nearly linear
    w: np.ndarray
    moves: np.ndarray  # of the volatility's path
    scratch: np.ndarray  # (5, parameters)
    episode_kind: int
    episode_sizes: np.ndarray  # (2,) their `size_moments`


@inner
def log_density(target: Target, chain_state: ChainState, theta: np.ndarray) -> float:
    call_at(target.graph, (theta, target.data, chain_state.out))
    total = chain_state.out[0]
    system_values = chain_state.out[1:]
    system = chain_state.system
    if not np.isfinite(total):
        return -np.inf
    write_values(target.packed, system_values, chain_state.buffer)
    for k in range(system.rate.size):
        if chain_state.active[k]:
            total += chain_state.active[k] * math.log(system.rate[k])
        total += (chain_state.trials[k] - chain_state.active[k]) * math.log1p(-system.rate[k])
    if system.volatility_sigma.size:
        total += path_log_prior(system.volatility_sigma[0], chain_state.moves)
    if system.tail_df.size:
        total += tails_log_prior(system.tail_df[0], chain_state.moves)
    total += effects_log_prior(target.effects, system_values)
    stale = np.isnan(chain_state.likelihood[0])
    for i in range(system_values.size):
        if system_values[i] != chain_state.system_values[i] and not target.prior_only[i]:
            stale = True
    if stale:
        assign(chain_state.system_values, system_values)
        chain_state.likelihood[0] = call_at(target.likelihood, (system, target.y, chain_state.w))
    total += chain_state.likelihood[0]
    sized = chain_state.episode_sizes[0]
    squares = chain_state.episode_sizes[1]
    if sized:
        slab = system.slab[chain_state.episode_kind]
        total -= 0.5 * (sized * math.log(slab) + squares / slab)
    return total if np.isfinite(total) else -np.inf
