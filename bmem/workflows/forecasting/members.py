"""The models that the default forecast mixes: the chosen one, and a few trends with its seasons and other parts."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.structural import Level, Noise, Seasonal, Trend
from bmem.components.transforms import Log, Transformed
from bmem.data import Observations
from bmem.errors import InputError
from bmem.inference.sampling import core_count, sample_chains
from bmem.methods.problem import Problem, define_problem
from bmem.progress import Progress
from bmem.results.combination import Combination
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.results.record import Record
from bmem.results.result import Result, record_of
from bmem.threads import all_results
from bmem.workflows.choice.method import sampling_problem
from bmem.workflows.forecasting.weights import mixture_weights

# Draws, tuning draws and chains for each member. A forecast averages over them all, so it needs few.
_SIZES = 200, 100, 1
_LONGEST_EVOLVING = 24


def _rivals(data: Observations, model: Component, transforms: bool) -> list[Component]:
    """Trends in place of the model's ARIMA. A short season, fixed or not, becomes one that evolves."""
    if not any(isinstance(part, ARIMA) for part in model.parts):
        return []
    short = [period for period in model.periods if period <= _LONGEST_EVOLVING and float(period).is_integer()][:1]
    rest = [
        part for part in model.parts if not isinstance(part, ARIMA | Level) and list(part.periods) != (short or [0])
    ]
    rest = [*map(Seasonal, short), *rest]
    damped, drift, level = (sum(rest, trend + Noise()) for trend in (Trend(damped=True), Trend(drift=True), Level()))
    positive = not (data.values <= 0).any()
    # A season that grows with the level has the wrong shape on any other scale.
    if isinstance(model, Transformed) and (model.counts or model.periods or not positive):
        return [model.around(form) for form in (damped, drift, level)]
    # In the logarithm, a slope that wanders makes for wild forecasts.
    return [damped, drift, *((Log(drift), Log(level)) if transforms and positive else (level,))]


def mixture_around(
    data: Observations,
    model: Component,
    seeds: np.random.SeedSequence,
    lead: Result | None = None,
    transforms: bool = True,
    cores: int | None = None,
    progressbar: bool = False,
) -> Combination:
    """The mixture for a chosen model, whose result may be at hand as `lead`. `transforms` allows the logarithm."""
    first = record_of(lead).fitted.problem if lead else sampling_problem(data, model, None)
    problems = [] if lead else [first]
    # Where the noise is only a token, there is nothing to be unsure of.
    for rival in _rivals(data, model, transforms) if not first.layout.scales.floor else []:
        with suppress(InputError):  # too few points for it
            problems.append(define_problem(data, rival, first.method, collapse=True))

    def run(problem: Problem, seed: np.random.SeedSequence) -> Fitted:
        fitted = sample_chains(problem, *_SIZES, 1, seed, False)
        progress.add()
        return fitted

    with Progress("Sampling", len(problems), progressbar) as progress, ThreadPoolExecutor(core_count(cores)) as pool:
        fits = all_results([pool.submit(run, *job) for job in zip(problems, seeds.spawn(len(problems)), strict=True)])
    records = [record_of(lead)] if lead else []
    records += [Record(fitted, fitted.model_doubts(), tune=_SIZES[1]) for fitted in fits]
    results: dict[str, Result] = {
        repr(r.fitted.problem.model): Posterior(replace(r, floored=transforms)) for r in records
    }
    weights = mixture_weights([record.fitted for record in records])
    return Combination(results, pd.Series(weights, list(results), name="weight"), learned=True)
