"""The models that the default forecast mixes: the chosen one, and its nearest candidates."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.data import Observations
from bmem.inference.sampling import sample_chains
from bmem.methods.problem import Problem, define_problem
from bmem.progress import Progress
from bmem.results.combination import Combination
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.results.record import Record
from bmem.results.result import Result, record_of
from bmem.threads import all_results, core_count
from bmem.workflows.choice.candidates import DAMPED, DRIFT, LEVEL
from bmem.workflows.choice.choose import Plan
from bmem.workflows.forecasting.weights import mixture_weights

# Each member has one short chain. A forecast averages over them all, so it needs few draws.
_DRAWS = 200
_TUNING = 100


def _rivals(plan: Plan) -> list[Component]:
    """Candidates that differ from the chosen one in their trend alone, or in their scale alone.

    One-step evidence says little of how a trend goes on, so even unlikely ones take part.
    """
    judged = [candidate for candidate, _ in plan._judged]
    if not judged:
        return []
    best = judged[0]
    steady = replace(best, volatility=None)
    rivals = [replace(steady, core=core) for core in (DAMPED, DRIFT, LEVEL)]
    rivals.append(replace(steady, scale="logarithm" if best.scale == "own scale" else "own scale"))
    rivals = [rival for rival in rivals if rival in judged and rival != steady]
    return [replace(rival, volatility=best.volatility).model(plan._known) for rival in rivals]


def mixture_around(
    data: Observations,
    plan: Plan,
    seeds: np.random.SeedSequence,
    lead: Result | None = None,
    cores: int | None = None,
    progressbar: bool = False,
) -> Combination:
    """The mixture for a plan, whose model's result may be at hand as `lead`."""
    if lead:
        first = record_of(lead).fitted.problem
        problems = []
    else:
        first = define_problem(data, plan.model, None, collapse=True)
        problems = [first]
    # Where the noise is only a token, there is nothing to be unsure of.
    if not first.layout.scales.floor:
        problems += [define_problem(data, rival, None, collapse=True) for rival in _rivals(plan)]

    def run(problem: Problem, seed: np.random.SeedSequence) -> Fitted:
        fitted = sample_chains(problem, _DRAWS, _TUNING, 1, 1, seed, False)
        progress.add()
        return fitted

    with (
        Progress("Sampling", len(problems), progressbar) as progress,
        ThreadPoolExecutor(core_count(cores)) as pool,
    ):
        jobs = zip(problems, seeds.spawn(len(problems)), strict=True)
        fits = all_results([pool.submit(run, problem, seed) for problem, seed in jobs])
    records = [record_of(lead)] if lead else []
    records += [Record(fitted, fitted.model_doubts(), tune=_TUNING) for fitted in fits]
    results: dict[str, Result] = {
        repr(each.fitted.problem.model): Posterior(each) for each in records
    }
    weights = mixture_weights([record.fitted for record in records], core_count(cores))
    return Combination(results, pd.Series(weights, list(results), name="weight"), learned=True)
