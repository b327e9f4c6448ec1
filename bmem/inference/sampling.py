"""`sample`: chains in threads, gathered into a posterior."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bmem.components.base import Component
from bmem.components.parameter import whole_number
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.inference.chain import Chain, make_target
from bmem.inference.compiled import CompiledModel, compiled_model
from bmem.inference.graph import prior_data
from bmem.kernels.density import Target
from bmem.methods.base import Method
from bmem.methods.gross_errors import GrossErrors
from bmem.methods.problem import Problem, pose
from bmem.progress import Progress
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.threads import all_results, available_cores

# Past this many stored shocks, only every so many draws keep theirs. Probabilities still use all draws.
_MOST_SHOCKS = 4_000_000


def chain_sizes(draws: Any, tune: Any, chains: Any) -> tuple[int, int, int]:
    return whole_number("draws", draws, 4), whole_number("tune", tune), whole_number("chains", chains, 1)


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63)
    return np.random.SeedSequence(None if seed is None else whole_number("seed", seed))


def _run_chain(
    problem: Problem,
    target: Target,
    compiled: CompiledModel,
    sizes: tuple[int, int, int],
    seed: np.random.SeedSequence,
    progress: Progress,
    stop: threading.Event,
) -> Trace | None:
    draws, tune, chains = sizes
    chain = Chain(target, problem.layout, compiled.start, tune, np.random.default_rng(seed))
    for batch in chain.run(tune):
        progress.add(len(batch.theta))
        if stop.is_set():
            return None
    stride = 1 + int(np.count_nonzero(chain.shocks.w) * draws * chains / _MOST_SHOCKS)
    rows, shocks, probability, done = [], [], np.zeros(chain.shocks.w.shape), 0
    for batch in chain.run(draws, record=True):
        kept = np.flatnonzero((done + np.arange(len(batch.theta))) % stride == 0)
        shocks.append(ShockDraws.from_dense(done + kept, batch.w[kept], batch.sizes[kept]))
        rows.append((batch.entries, batch.states, batch.log_density, batch.counts))
        probability += batch.probability
        done += len(batch.theta)
        progress.add(len(batch.theta))
        if stop.is_set():
            return None
    entries, states, log_density, counts = (np.concatenate(part)[None] for part in zip(*rows, strict=True))
    return Trace(entries, states, log_density, counts, probability[None] / draws, ShockDraws.join(shocks))


def sample_problem(
    problem: Problem, draws: int, tune: int, chains: int, cores: int | None, seed: Any, progressbar: bool
) -> Posterior:
    """`sample`, without its warnings."""
    sizes = chain_sizes(draws, tune, chains)
    cores = available_cores() if cores is None else whole_number("cores", cores, 1)
    problem.method.check_sampling()
    layout, seeds = problem.layout, seed_sequence(seed)
    if draws * chains * (layout.entries.size + 10) > 5e8:
        raise InputError(f"{chains} chains of {draws:,} draws of this model won't fit in memory. Ask for fewer draws.")
    compiled = compiled_model(layout)
    target = make_target(problem, compiled.function.address, prior_data(layout), compiled.size - 1)
    stop = threading.Event()
    with Progress("Sampling", chains * (draws + tune), progressbar) as progress, ThreadPoolExecutor(cores) as pool:
        try:
            jobs = [
                pool.submit(_run_chain, problem, target, compiled, sizes, s, progress, stop)
                for s in seeds.spawn(chains)
            ]
            traces = all_results(jobs)
        finally:
            stop.set()
    trace = Trace.join([trace for trace in traces if trace is not None])
    return Posterior._checked(Fitted(problem, trace, compiled.extras, int(seeds.generate_state(1)[0])), tune)


def sample(
    y: Any,
    model: Component | None = None,
    method: Method | None = None,
    *,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Posterior:
    """Draw from the posterior of a model's parameters and, with `GrossErrors`, of its outliers.

    Args:
        y: A pandas Series, an array or a list, with NaN in gaps; for a multivariate `StateSpace`, a table.
        model: A sum of components. By default `choose_model(y)`.
        method: How outliers are treated. By default `GrossErrors()`.
        draws: Draws kept from each chain.
        tune: Draws spent adapting each chain first; at least 100 are always run.
        chains: Chains, each from its own dispersed start.
        cores: Chains run at once, in threads. By default, as many as there are cores.
        seed: The same seed gives the same result, whatever `cores` is.
        progressbar: Show progress on standard error if sampling takes long.

    Warns:
        TrustWarning: If the chains disagree or are too short.
    """
    data = as_observations(y)
    if model is None:
        from bmem.inference.choice import announce_model

        model = announce_model(data)
    problem = pose(data, model, GrossErrors() if method is None else method, collapse=True)
    return sample_problem(problem, draws, tune, chains, cores, seed, progressbar)._announced()
