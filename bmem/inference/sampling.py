"""Chains in threads, gathered into a posterior."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from bmem.components.parameter import whole_number
from bmem.errors import InputError
from bmem.kernels.mcmc.density import Target
from bmem.mcmc.chain import Chain, make_target
from bmem.methods.problem import Problem
from bmem.progress import Progress
from bmem.pymc.compiled import compiled_model
from bmem.pymc.graph import prior_data
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior, checked_posterior
from bmem.results.record import make_fitted
from bmem.system.fixed_effects import Split, split, whole
from bmem.system.layout import Layout
from bmem.threads import all_results, available_cores, one_blas_thread

# Past this many stored shocks, only every so many draws keep theirs. Probabilities still use all draws.
_MOST_SHOCKS = 4_000_000
# Latent values and volatilities are dense, and are thinned sooner, but never to fewer draws than this.
_MOST_LATENT, _FEWEST_KEPT = 1_000_000, 250
_MOST_NUMBERS = 500_000_000


def chain_sizes(draws: Any, tune: Any, chains: Any, width: int = 0) -> tuple[int, int, int]:
    """Checked, for a model with `width` system values. A chain keeps its tuning draws too, to learn from them."""
    draws, tune, chains = whole_number("draws", draws, 4), whole_number("tune", tune), whole_number("chains", chains, 1)
    if max(draws, tune) * chains * (width + 10) > _MOST_NUMBERS:
        name, count = ("draws", draws) if draws >= tune else ("tune", tune)
        raise InputError(f"{chains:,} chains with {name}={count:,} won't fit in memory. Ask for fewer draws or chains.")
    return draws, tune, chains


def core_count(cores: Any) -> int:
    return available_cores() if cores is None else whole_number("cores", cores, 1)


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63)
    return np.random.SeedSequence(None if seed is None else whole_number("seed", seed))


def _tuned_chain(
    target: Target,
    layout: Layout,
    start: np.ndarray,
    tune: int,
    seed: np.random.SeedSequence,
    progress: Progress,
    stop: threading.Event,
) -> Chain:
    chain = Chain(target, layout, start, tune, np.random.default_rng(seed))
    for batch in chain.run(tune):
        progress.add(len(batch.theta))
        if stop.is_set():
            break
    return chain


def _draws(
    chain: Chain, problem: Problem, system: Split, draws: int, chains: int, progress: Progress, stop: threading.Event
) -> Trace | None:
    stride = 1 + int(np.count_nonzero(chain.shocks.w) * draws * chains / _MOST_SHOCKS)
    latent = problem.layout.latent
    most = max(_MOST_LATENT // max(latent.cells.size + latent.volatilities, 1), _FEWEST_KEPT)
    stride = max(stride, draws * chains // most)
    drawn = np.r_[system.kept[chain.target.reported], system.taken].tolist()
    held = [drawn.index(state) for state in problem.layout.held_states]
    rows, shocks, probability, done = [], [], np.zeros(chain.shocks.w.shape), 0
    for batch in chain.run(draws, record=True):
        kept = np.flatnonzero((done + np.arange(len(batch.theta))) % stride == 0)
        values, logs = batch.values[kept][:, latent.cells], batch.log_volatility[kept]
        if system.taken.size:
            values += batch.effects[kept] @ system.effects.design[latent.cells].T
        # A stuck value has no latent one, and keeps its start.
        values = np.where(np.isnan(values), problem.layout.y[latent.cells, 0], values)
        episodes = batch.episodes[kept, : int(batch.counts.max(initial=0))]
        shocks.append(ShockDraws.from_dense(done + kept, batch.w[kept], batch.sizes[kept], values, logs, episodes))
        rows.append(
            (batch.system_values, np.hstack([batch.states, batch.effects])[:, held], batch.log_density, batch.counts)
        )
        probability += batch.probability
        done += len(batch.theta)
        progress.add(len(batch.theta))
        if stop.is_set():
            return None
    system_values, states, log_density, counts = (np.concatenate(part)[None] for part in zip(*rows, strict=True))
    return Trace(system_values, states, log_density, counts, probability[None] / draws, ShockDraws.join(shocks))


def sample_chains(
    problem: Problem, draws: int, tune: int, chains: int, cores: int | None, seed: Any, progressbar: bool
) -> Fitted:
    """The draws alone, with no check of their convergence."""
    draws, tune, chains = chain_sizes(draws, tune, chains, problem.layout.system_values.size)
    cores = core_count(cores)
    problem.method.check_sampling()
    layout, seeds = problem.layout, seed_sequence(seed)
    compiled = compiled_model(layout)
    system = split(layout) if layout.shock_types else whole(layout)
    data = compiled.function.with_data(prior_data(layout))
    target = make_target(problem, system, compiled.function.address, data, compiled.size - 1)
    stop = threading.Event()
    progress = Progress("Sampling", chains * (draws + tune), progressbar)
    with progress, one_blas_thread(), ThreadPoolExecutor(cores) as pool:
        try:
            tuning = partial(_tuned_chain, target, layout, compiled.start, tune)
            tuned = all_results([pool.submit(tuning, own, progress, stop) for own in seeds.spawn(chains)])
            for chain in tuned:
                chain.learn_from(tuned)
            traces = all_results(
                [pool.submit(_draws, c, problem, system, draws, chains, progress, stop) for c in tuned]
            )
        finally:
            stop.set()
    trace = Trace.join([trace for trace in traces if trace is not None])
    return make_fitted(problem, trace, compiled.extras, int(seeds.generate_state(1)[0]))


def sample_problem(
    problem: Problem, draws: int, tune: int, chains: int, cores: int | None, seed: Any, progressbar: bool
) -> Posterior:
    """`sample`, without its warnings."""
    return checked_posterior(sample_chains(problem, draws, tune, chains, cores, seed, progressbar), tune)
