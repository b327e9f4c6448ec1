"""A move that scales fixed effects together with the sd of their prior (Yu and Meng 2011).

Where the data hardly show a season, its effects β and their sd σ form a funnel: each can move only
a little while the other stays. So log σ takes a random step while β / σ stays. The Metropolis ratio
is that of the posterior densities, times the Jacobian: the product of the factors on β.
"""

import math

import numpy as np

from bmem.kernels.jit import call_at, inner
from bmem.kernels.kalman.fixed_effects import effect_variance, shift_effects
from bmem.kernels.mcmc.density import ChainState, Target, log_density

# About twice the posterior sd of log σ in such a funnel, which suits a random walk.
_STEP = 2.0


@inner
def rescale_effects(
    target: Target,
    chain_state: ChainState,
    theta: np.ndarray,
    coordinate: int,
    bounds: np.ndarray,
    change: np.ndarray,
    current: float,
) -> float:
    """From the log density `current`; returns the new one. `change` is scratch, as long as β."""
    effects = target.effects
    system_values = chain_state.out[1:]
    for j in range(change.size):
        change[j] = effect_variance(effects, system_values, j)
    origin = theta[coordinate]
    theta[coordinate] += _STEP * np.random.standard_normal()
    call_at(target.graph, (theta, target.data, chain_state.out))
    if not np.isfinite(chain_state.out[0]):
        theta[coordinate] = origin
        return log_density(target, chain_state, theta)

    log_jacobian = 0.0
    for j in range(change.size):
        factor = 1.0
        if effects.factors[j]:
            factor = math.sqrt(effect_variance(effects, system_values, j) / change[j])
            log_jacobian += math.log(factor)
        change[j] = (factor - 1.0) * effects.beta[j]
    shift_effects(effects, 1.0, change, target.y, bounds)
    likelihood = chain_state.likelihood[0]
    chain_state.likelihood[0] = np.nan
    proposed = log_density(target, chain_state, theta)
    if math.log(1.0 - np.random.random()) < proposed + log_jacobian - current:
        return proposed

    theta[coordinate] = origin
    shift_effects(effects, -1.0, change, target.y, bounds)
    chain_state.likelihood[0] = likelihood
    return log_density(target, chain_state, theta)
