"""All that a result holds, and that a saved file must hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmem.methods.problem import Problem
from bmem.results.diagnostics.pointwise import Pointwise
from bmem.results.draws import Trace
from bmem.results.filtered import FilteredFit
from bmem.results.fitted import Fitted
from bmem.results.sampled import SampledFit


@dataclass(frozen=True, eq=False)
class Record:
    fitted: Fitted
    problems: tuple[str, ...] = ()
    refit_reason: str | None = None
    tune: int = 0
    # A point estimate's standard errors: of the system values, then of the parameters held in the
    # state.
    errors: np.ndarray | None = None
    # Set only by files of format 2, whose chosen models kept forecasts above zero without
    # `Censored`.
    floored: bool = False
    # Gives each prior's log density at the draws. That takes PyMC or a file, so whoever has one
    # hands this in.
    prior_source: Callable[[], dict[str, np.ndarray]] = dict

    @cached_property
    def log_prior(self) -> dict[str, np.ndarray]:
        return self.prior_source()

    @cached_property
    def pointwise(self) -> Pointwise:
        return Pointwise(self.fitted)


def make_fitted(
    problem: Problem, trace: Trace, extras: dict[str, tuple[int, ...]], seed: int
) -> Fitted:
    """The one place that asks how a method treats outliers."""
    if problem.layout.shock_types:
        return SampledFit(problem, trace, extras, seed)
    return FilteredFit(problem, trace, extras, seed)
