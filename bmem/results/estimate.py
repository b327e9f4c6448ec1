"""The result of `fit`."""

from typing import Self

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.methods.problem import Problem
from bmem.results.checks import filter_doubts
from bmem.results.draws import Trace
from bmem.results.fitted import Fitted
from bmem.results.mixtures import Z95
from bmem.results.result import Result


class Estimate(Result):
    """A point estimate. Bands and forecasts treat its parameters as known."""

    def __init__(
        self, fitted: Fitted, errors: np.ndarray, problems: tuple[str, ...] = (), refit_reason: str | None = None
    ) -> None:
        """`errors` are the standard errors of the entries, followed by those of the state parameters."""
        super().__init__(fitted, problems, refit_reason)
        self._errors = errors

    @classmethod
    def _at(
        cls, problem: Problem, entries: np.ndarray, errors: np.ndarray, extras: dict, problems: tuple[str, ...] = ()
    ) -> Self:
        layout = problem.layout
        system = layout.system(entries)
        value = problem.method.kernels()[0](system, layout.y, np.zeros((len(layout.y), 0)))
        if not np.isfinite(value):
            raise InputError(
                "The model gives these data no probability. Check that it has some noise, that its stationary "
                "parts are stationary, and that fixed values suit the data's unit."
            )
        held = layout.held_states
        trace = Trace.single(entries, system.state[held], value + layout.log_jacobian, len(layout.y))
        errors = np.r_[errors, np.sqrt(np.maximum(system.cov[held, held], 0)) * layout.state_units[held]]
        fitted = Fitted(problem, trace, extras, seed=0)
        problems += filter_doubts(fitted)
        result = cls(fitted, errors, problems)
        if not problems and np.isnan(errors).any():
            table = result.summary()
            names = ", ".join(table.index[table["se"].isna()])
            result._problems = (
                f"The estimate of {names} is at the boundary of its range, so it has no standard error. "
                "Fix it at that value, drop its component, or use bmem.sample.",
            )
        return result

    def _with(self, fitted: Fitted, refit_reason: str | None) -> Self:
        return type(self)(fitted, self._errors, self._problems, refit_reason)

    @property
    def loglik(self) -> float:
        """The method's objective on the fitted data; a log-likelihood only if `normalised`."""
        return float(self._fitted.trace.log_density[0, 0])

    @property
    def normalised(self) -> bool:
        """Whether `loglik` is the logarithm of a density. If not, it must not be compared across methods."""
        return self.method.normalised

    def summary(self) -> pd.DataFrame:
        """Each estimated parameter's `estimate`, its standard error `se`, and the 95% limits of those two."""
        fitted, count = self._fitted, self._fitted.trace.entries.shape[2]
        errors = {name: v.draws for name, v in fitted.parameters(self._errors[None, None, :count]).items()}
        for held in fitted.layout.state_parameters:
            errors[held.name], count = (self._errors[count : count + held.states.size], count + held.states.size)
        rows = {
            element: (value, error)
            for name, values in fitted.parameters().items()
            for element, value, error, free in zip(
                values.element_names(name), values.draws.ravel(), errors[name].ravel(), values.free, strict=True
            )
            if free
        }
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=["estimate", "se"], dtype=float)
        return table.assign(lower=table["estimate"] - Z95 * table["se"], upper=table["estimate"] + Z95 * table["se"])

    def __repr__(self) -> str:
        what = "log-likelihood" if self.normalised else "objective (not a normalised likelihood)"
        return f"{super().__repr__()}\n  {what} {self.loglik:.3f}"
