"""Chains in threads, gathered into a posterior."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bmem.components.parameter import whole_number
from bmem.errors import InputError
from bmem.inference.keeping import Keeper
from bmem.kernels.mcmc.recording import Draws
from bmem.mcmc.chain import Chain, make_target
from bmem.methods.problem import Problem
from bmem.progress import Progress
from bmem.pymc.compiled import compiled_model
from bmem.pymc.graph import prior_data
from bmem.results.diagnostics.convergence import r_hat, shortfall
from bmem.results.draws import Trace
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior, checked_posterior
from bmem.results.record import make_fitted
from bmem.system.fixed_effects import split, whole
from bmem.threads import all_results, core_count, one_blas_thread

AUTO = "auto"
# For each chain, as in `pm.sample`.
_USUAL_DRAWS = 1000
# Under AUTO: the draws of all chains together at the first check, and at most.
_FIRST_DRAWS = 800
_MOST_DRAWS = 8000
# Chains that would need this many times the limit stop at that fraction of it, with the warning.
_HOPELESS = 4
# Each check costs time, so the draws grow between two by at least the first factor. A short run
# says little of how long a run is needed, so they grow by at most the second.
_GROWTH = (1.2, 2.0)
# Under AUTO, tuning goes on in stretches of so many draws until the chains' R-hat is below this.
_TUNING_STRETCH = 120
_TUNED_RHAT = 1.2
_MOST_NUMBERS = 500_000_000


def default_draws(draws: Any, chosen: bool) -> Any:
    """What None stands for, which depends on whether bmem chose the model."""
    if draws is not None:
        return draws
    return AUTO if chosen else _USUAL_DRAWS


def chain_sizes(draws: Any, tune: Any, chains: Any, width: int = 0) -> tuple[int | str, int, int]:
    """Checked, for a model with `width` system values.

    A chain keeps its tuning draws too, to learn from them.
    """
    tune = whole_number("tune", tune)
    chains = whole_number("chains", chains, 1)
    automatic = isinstance(draws, str)
    if automatic and draws != AUTO:
        raise InputError(f"draws must be a whole number or {AUTO!r}, not {draws!r}.")
    most = _USUAL_DRAWS if automatic else whole_number("draws", draws, 4)
    if max(most, tune) * chains * (width + 10) > _MOST_NUMBERS:
        name = "draws" if most >= tune else "tune"
        count = max(most, tune)
        raise InputError(
            f"{chains:,} chains with {name}={count:,} won't fit in memory. Ask for fewer draws or "
            "chains."
        )
    return AUTO if automatic else most, tune, chains


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**63)
    return np.random.SeedSequence(None if seed is None else whole_number("seed", seed))


class _Crew(NamedTuple):
    """The threads. Chains meet only between two calls of `run`, so their number changes nothing."""

    pool: ThreadPoolExecutor
    progress: Progress
    stop: threading.Event

    def _exhaust(self, batches: Iterable[Draws]) -> None:
        for batch in batches:
            self.progress.add(len(batch.theta))
            if self.stop.is_set():
                return

    def run(self, runners: list[Chain] | list[Keeper], count: int) -> None:
        all_results([self.pool.submit(self._exhaust, runner.run(count)) for runner in runners])


def _are_tuned(chains: list[Chain]) -> bool:
    draws = np.array([chain.last_tuning for chain in chains])
    return all(r_hat(draws[..., column]) < _TUNED_RHAT for column in range(chains[0].theta.size))


def _tune(crew: _Crew, chains: list[Chain], first: int, most: int) -> None:
    crew.run(chains, first)
    done = first
    while done + _TUNING_STRETCH <= most and not _are_tuned(chains):
        crew.progress.expect(len(chains) * _TUNING_STRETCH)
        for chain in chains:
            chain.tune_for(_TUNING_STRETCH)
        crew.run(chains, _TUNING_STRETCH)
        done += _TUNING_STRETCH
    Chain.learn(chains)


def _until_settled(
    crew: _Crew, keepers: list[Keeper], gathered: Callable[[], Fitted], done: int
) -> Fitted:
    most = max(_MOST_DRAWS // len(keepers), done)
    while True:
        fitted = gathered()
        if done >= most:
            return fitted
        factor = shortfall(fitted)
        hopeless = done >= most / _HOPELESS and factor * done > _HOPELESS * most
        if factor <= 1 or hopeless:
            return fitted
        # The worst of many noisy diagnostics overstates what is lacking.
        growth = np.clip(math.sqrt(factor), *_GROWTH)
        more = min(math.ceil(done * growth), most) - done
        crew.progress.expect(len(keepers) * more)
        crew.run(keepers, more)
        done += more


def sample_chains(
    problem: Problem,
    draws: int | str,
    tune: int,
    chains: int,
    cores: int | None,
    seed: Any,
    progressbar: bool,
) -> Fitted:
    """The draws alone, with no warning about their convergence."""
    draws, tune, chains = chain_sizes(draws, tune, chains, problem.layout.system_values.size)
    cores = core_count(cores)
    problem.method.check_sampling()
    layout = problem.layout
    seeds = seed_sequence(seed)
    compiled = compiled_model(layout)
    system = split(layout) if layout.shock_types or layout.selects else whole(layout)
    data = compiled.function.with_data(prior_data(layout))
    target = make_target(problem, system, compiled.function.address, data, compiled.size - 1)
    first_draws = max(_FIRST_DRAWS // chains, _TUNING_STRETCH) if isinstance(draws, str) else draws
    first_tuning = min(tune, _TUNING_STRETCH) if draws == AUTO else tune
    progress = Progress("Sampling", chains * (first_draws + first_tuning), progressbar)

    def gathered() -> Fitted:
        trace = Trace.join([keeper.trace() for keeper in keepers])
        return make_fitted(problem, trace, compiled.extras, int(seeds.generate_state(1)[0]))

    with progress, one_blas_thread(), ThreadPoolExecutor(cores) as pool:
        crew = _Crew(pool, progress, threading.Event())
        try:
            begin = partial(Chain, target, layout, compiled.start, first_tuning)
            begun = all_results(
                [pool.submit(begin, np.random.default_rng(own)) for own in seeds.spawn(chains)]
            )
            _tune(crew, begun, first_tuning, tune)
            if draws != AUTO:
                for chain in begun:
                    chain.pace_by(begun)
            keepers = [Keeper(chain, layout, system, chains) for chain in begun]
            crew.run(keepers, first_draws)
            if draws == AUTO:
                return _until_settled(crew, keepers, gathered, first_draws)
            return gathered()
        finally:
            crew.stop.set()


def sample_problem(
    problem: Problem,
    draws: int | str,
    tune: int,
    chains: int,
    cores: int | None,
    seed: Any,
    progressbar: bool,
) -> Posterior:
    """`sample`, without its warnings."""
    fitted = sample_chains(problem, draws, tune, chains, cores, seed, progressbar)
    return checked_posterior(fitted, tune)
