"""A whole Markov chain in compiled code: updates of the parameters, and sweeps of the shocks."""

import math

import numpy as np

from bmem.kernels.episodes.state import COUNT, Episodes, size_moments, trials
from bmem.kernels.jit import borrowing, call_at, inner
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import add_scaled
from bmem.kernels.mcmc.density import ChainState, Target, log_density
from bmem.kernels.mcmc.recording import Draws, draw_states, record_shocks
from bmem.kernels.mcmc.slice_sampling import (
    EFFECTS,
    PARAMETERS,
    ROUNDS,
    VOLATILITY,
    Plan,
    move_parameters,
)
from bmem.kernels.shocks.sweep import Shocks, window_width
from bmem.kernels.system import unpack
from bmem.kernels.volatility.update import SigmaPrior, VolatilityState


def new_space(target: Target, parameters: int, kinds: int) -> tuple[np.ndarray, ...]:
    """The memory that `advance` works in."""
    system_values = np.empty((2, 1 + target.prior_only.size))
    return (
        target.packed.template.copy(),
        system_values,
        np.empty((3, kinds)),
        np.empty((5, parameters)),
        np.zeros(2),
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

    Returns the last log density.
    """
    np.random.seed(seed)
    buffer, system_values, tallies, scratch, episode_sizes = space
    kinds = shocks.w.shape[1]
    swept = max(kinds - 1, 1) if target.update_episodes else kinds
    system = unpack(target.packed.shape, buffer)
    chain_state = ChainState(
        system,
        buffer,
        system_values[0],
        system_values[1, 1:],
        system_values[1, :1],
        tallies[0],
        tallies[1],
        tallies[2],
        shocks.w,
        volatility.moves,
        scratch,
        episodes.kind,
        episode_sizes,
    )
    _count(chain_state, shocks, episodes)
    current = log_density(target, chain_state, theta)
    for i in range(out.theta.shape[0] if np.isfinite(current) else 0):
        for turn in range(plan.repeats[ROUNDS]):
            current = move_parameters(
                target, chain_state, theta, plan, 1 - _is_due(plan, PARAMETERS, turn), current
            )
            # It moves shocks too, so it comes before they are recorded.
            if target.tails and sweeping and _is_due(plan, VOLATILITY, turn):
                kernels = target.likelihood, target.disturbances
                latent = shocks, volatility, sigma_prior, theta
                call_at(target.tails, (*kernels, system, target.y, *latent))
            if target.update_episodes and sweeping:
                moved = system, target.y, shocks, episodes, target.effects
                call_at(target.update_episodes, (target.whiten, target.largest, *moved, 1))
            if kinds and sweeping:
                call_at(target.sweep, (system, target.y, shocks, window_width(swept)))
                if turn == plan.repeats[ROUNDS] - 1:
                    record_shocks(system, shocks, episodes, target.large, out, i)
            if target.update_effects and _is_due(plan, EFFECTS, turn + 1):
                given = target.whiten, system, target.y, shocks.w, shocks.bounds, target.effects
                call_at(target.update_effects, (*given, chain_state.out[1:], 1.0))
            renewed = target.volatility != 0 and sweeping and _is_due(plan, VOLATILITY, turn + 1)
            if renewed:
                given_now = (
                    target.disturbances,
                    system,
                    target.y,
                    shocks.w,
                    volatility,
                    sigma_prior,
                    theta,
                )
                call_at(target.volatility, given_now)
            if target.update_effects or (kinds and sweeping):
                _count(chain_state, shocks, episodes)
                if not (renewed or _is_due(plan, PARAMETERS, turn + 1)):
                    # The likelihood cancels from the updates of the rates.
                    chain_state.likelihood[0] = 0.0
                current = log_density(target, chain_state, theta)
        assign(out.theta[i], theta)
        assign(out.system_values[i], chain_state.out[1:])
        assign(out.root_counts[i], chain_state.root_counts)
        assign(out.log_volatility[i], volatility.logs)
        assign(out.effects[i], target.effects.beta)
        if shocks.bounds.size:
            assign(out.values[i], target.y)
            add_scaled(out.values[i], 1.0, episodes.effect)
        out.log_density[i] = current
        if target.reported.size:
            if target.filter != target.likelihood:
                call_at(target.filter, (system, target.y, shocks.w))
            draw_states(system, target.reported, out.states[i])
    return current
