"""What is done to each of many series."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.data import Observations, as_observations, numeric_frame
from bmem.errors import InputError
from bmem.inference.fitting import fit_problem
from bmem.inference.sampling import sample_problem
from bmem.io.timeindex.grid import put_on_grid
from bmem.methods.base import Method
from bmem.methods.problem import define_problem
from bmem.results.combination import Combination, mixed_forecast
from bmem.results.common_events import evidence_table
from bmem.results.result import Result, record_of
from bmem.workflows.choice.choose import is_open, plan_for
from bmem.workflows.forecasting.members import mixture_around


def _checked(y: Any) -> tuple[Observations, str]:
    """The series and any notice about its times.

    Catching that as a warning would mix up a worker's threads.
    """
    given = numeric_frame(y, "The series")
    placed, notice = put_on_grid(given)
    if not notice:
        return as_observations(y), notice
    return replace(as_observations(placed), given_index=given.index), notice


@dataclass(frozen=True)
class Analysis:
    """Workers get one, and call it on (name, series)."""

    model: Component | None
    method: Method | None  # None for each model's default
    sizes: tuple[int | str, int, int] | None  # draws, tune and chains; None for a point estimate
    entropy: int
    threshold: float
    steps: int
    prob: float

    def _tables(self, name: Any, y: pd.Series) -> dict[str, Any]:
        data, notice = _checked(y)
        model = self.model
        method = self.method
        plan = None
        if model is None or is_open(model):
            latent = bool(self.sizes) and (method is None or method.samples_latent)
            plan = plan_for(data, model, latent=latent, cores=1)
            model = plan.model
        problem = define_problem(data, model, method, collapse=True, point_estimate=not self.sizes)
        # The seed depends on the name alone, so neither the order nor the worker matters.
        seed = int.from_bytes(hashlib.sha256(f"{self.entropy} {name}".encode()).digest()[:8])
        result: Result
        if self.sizes:
            result = sample_problem(problem, *self.sizes, cores=1, seed=seed, progressbar=False)
        else:
            result = fit_problem(problem)
        tables = {
            "params": result.summary().rename_axis("parameter").reset_index(),
            "outliers": result.outliers(self.threshold),
            "effects": result.effects().reset_index(),
        }
        if problem.layout.shock_types and not data.multivariate:
            tables["_evidence"] = evidence_table(record_of(result).fitted)
        notices = [*result.warnings, notice]
        if self.steps:
            if plan and method is None:
                mixture = mixture_around(data, plan, np.random.SeedSequence(seed), result, cores=1)
            else:
                mixture = Combination({"": result}, pd.Series([1.0]))
            table, running = mixed_forecast(mixture, self.steps, None, self.prob, outliers=False)
            tables["forecasts"] = table.rename_axis("time").reset_index()
            notices.append(running or "")
        warning = " ".join(filter(None, notices))
        return {
            **tables,
            "model": repr(result.model),
            "method": repr(result.method),
            "warning": warning,
        }

    def __call__(self, task: tuple[Any, pd.Series]) -> dict[str, Any]:
        """The tables, or an `error`.

        That is marked `passing` unless the same input must fail again.
        """
        try:
            with np.errstate(all="ignore"):
                return self._tables(*task)
        except InputError as error:
            return {"error": str(error)}
        except Exception as error:  # one bad series must not stop the rest
            return {"error": f"{type(error).__name__}: {error}", "passing": True}
