"""A whole Markov chain in compiled code.

Each round is one scan of a partially collapsed Gibbs sampler. With the states and the shocks' sizes
integrated out, it draws in turn

    the parameters θ, the factors of heavy tails, the episodes, the shocks' variances w,
    the fixed effects β, and the path of the volatility,

each given the rest. θ is (parameters,), y is (n, p) and w is (n, K).
"""

import math

import numpy as np

from bmem.kernels.episodes.state import COUNT, Episodes, size_moments, trials
from bmem.kernels.jit import borrowing, call_at, inner
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import add_scaled
from bmem.kernels.mcmc.density import ChainState, Target, log_density
from bmem.kernels.mcmc.interweaving import rescale_effects
from bmem.kernels.mcmc.recording import Draws, draw_states, record_shocks
from bmem.kernels.mcmc.slice_sampling import (
    EFFECTS,
    HEAVY,
    LIGHT,
    PARAMETERS,
    ROUNDS,
    VOLATILITY,
    Plan,
    move_block,
)
from bmem.kernels.shocks.sweep import Shocks, window_width
from bmem.kernels.system import unpack
from bmem.kernels.volatility.update import SigmaPrior, VolatilityState


def new_space(target: Target, parameters: int, kinds: int) -> tuple[np.ndarray, ...]:
    """The memory that `advance` works in."""
    return (
        target.packed.template.copy(),
        np.empty((2, 1 + target.prior_only.size)),
        np.empty((3, kinds)),
        np.empty((5, parameters)),
        np.zeros(2),
        np.empty(target.effects.beta.size),
    )


@inner
def _count(chain_state: ChainState, shocks: Shocks, episodes: Episodes) -> None:
    """Take note of new shocks and episodes."""
    for k in range(shocks.w.shape[1]):
        active = 0
        tried = 0
        for t in range(shocks.w.shape[0]):
            active += shocks.w[t, k] > 0.0
            tried += shocks.allowed[t, k]
        if k == episodes.kind:
            active = episodes.tally[COUNT]
            tried = trials(episodes)
        chain_state.active[k] = active
        chain_state.trials[k] = tried
        chain_state.root_counts[k] = math.sqrt(1.0 + active)
    chain_state.episode_sizes[0], chain_state.episode_sizes[1] = size_moments(episodes)
    chain_state.likelihood[0] = np.nan


@inner
def _is_due(plan: Plan, step: int, turn: int) -> bool:
    """A step's repeats are spread evenly over the rounds, from the first on."""
    return turn * plan.repeats[step] % plan.repeats[ROUNDS] < plan.repeats[step]


@borrowing
def advance(
    target: Target,
    plan: Plan,
    theta: np.ndarray,
    shocks: Shocks,
    episodes: Episodes,
    volatility: VolatilityState,
    sigma_prior: SigmaPrior,
    sweeping: bool,
    seed: int,
    space: tuple[np.ndarray, ...],
    out: Draws,
) -> float:
    """Fill `out` with draws, moving `theta` and all latent variables in place.

    Returns the last log density. Unless `sweeping`, only θ and β move.
    """
    np.random.seed(seed)
    buffer, system_values, tallies, scratch, episode_sizes, effect_change = space
    y = target.y
    kinds = shocks.w.shape[1]
    swept_kinds = max(kinds - 1, 1) if target.update_episodes else kinds
    system = unpack(target.packed.shape, buffer)
    chain_state = ChainState(
        system=system,
        buffer=buffer,
        out=system_values[0],
        system_values=system_values[1, 1:],
        likelihood=system_values[1, :1],
        active=tallies[0],
        trials=tallies[1],
        root_counts=tallies[2],
        w=shocks.w,
        moves=volatility.moves,
        scratch=scratch,
        episode_kind=episodes.kind,
        episode_sizes=episode_sizes,
    )
    values = chain_state.out[1:]
    _count(chain_state, shocks, episodes)
    current = log_density(target, chain_state, theta)
    if not np.isfinite(current):
        return current
    for i in range(len(out.theta)):
        for turn in range(plan.repeats[ROUNDS]):
            first_block = HEAVY if _is_due(plan, PARAMETERS, turn) else LIGHT
            for block in range(first_block, LIGHT + 1):
                current = move_block(target, chain_state, theta, plan, block, current)
            if first_block == HEAVY and plan.effect_scales.size:
                coordinate = plan.effect_scales[int(plan.effect_scales.size * np.random.random())]
                current = rescale_effects(
                    target, chain_state, theta, coordinate, shocks.bounds, effect_change, current
                )
            # It moves shocks too, so it comes before they are recorded.
            if target.tails and sweeping and _is_due(plan, VOLATILITY, turn):
                kernels = target.likelihood, target.disturbances
                call_at(target.tails, (*kernels, system, y, shocks, volatility, sigma_prior, theta))
            if target.update_episodes and sweeping:
                call_at(
                    target.update_episodes,
                    (target.whiten, target.largest, system, y, shocks, episodes, target.effects, 1),
                )
            if kinds and sweeping:
                call_at(target.sweep, (system, y, shocks, window_width(swept_kinds)))
                if turn == plan.repeats[ROUNDS] - 1:
                    record_shocks(system, shocks, episodes, target.large, out, i)
            if target.update_effects and _is_due(plan, EFFECTS, turn + 1):
                call_at(
                    target.update_effects,
                    (
                        target.whiten,
                        system,
                        y,
                        shocks.w,
                        shocks.bounds,
                        target.effects,
                        values,
                        1.0,
                    ),
                )
            renewed = target.volatility != 0 and sweeping and _is_due(plan, VOLATILITY, turn + 1)
            if renewed:
                call_at(
                    target.volatility,
                    (target.disturbances, system, y, shocks.w, volatility, sigma_prior, theta),
                )
            if target.update_effects or (kinds and sweeping):
                _count(chain_state, shocks, episodes)
                if not (renewed or _is_due(plan, PARAMETERS, turn + 1)):
                    # The likelihood cancels from the updates of the rates.
                    chain_state.likelihood[0] = 0.0
                current = log_density(target, chain_state, theta)
        assign(out.theta[i], theta)
        assign(out.system_values[i], values)
        assign(out.root_counts[i], chain_state.root_counts)
        assign(out.log_volatility[i], volatility.logs)
        assign(out.effects[i], target.effects.beta)
        if shocks.bounds.size:
            assign(out.values[i], y)
            add_scaled(out.values[i], 1.0, episodes.effect)
        out.log_density[i] = current
        if target.reported.size:
            if target.filter != target.likelihood:
                call_at(target.filter, (system, y, shocks.w))
            draw_states(system, target.reported, out.states[i])
    return current
