"""The result of `fit`."""

from typing import cast

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.methods.problem import Problem
from bmem.results.draws import Trace
from bmem.results.prediction.mixtures import Z95
from bmem.results.record import Record, make_fitted
from bmem.results.result import Result


class Estimate(Result):
    """A point estimate. Bands and forecasts treat its parameters as known.

    Examples:
        >>> round(estimate.params["sigma_noise"])
        123
    """

    @property
    def loglik(self) -> float:
        """The method's objective on the fitted data; a log-likelihood only if `normalised`.

        Examples:
            >>> round(estimate.loglik)
            -633
        """
        return float(self._fitted.trace.log_density[0, 0])

    @property
    def normalised(self) -> bool:
        """Whether `loglik` is a log density. If not, it must not be compared across methods.

        Examples:
            >>> estimate.normalised
            True
        """
        return self.method.normalised

    def summary(self) -> pd.DataFrame:
        """Each estimated parameter's `estimate`, its standard error `se`, and their 95% limits.

        Returns:
            A row for each parameter, or for each element of a vector. The limits are `lower` and
            `upper`.

        Examples:
            >>> round(estimate.summary().loc["sigma_noise", "estimate"])
            123
        """
        fitted = self._fitted
        count = fitted.trace.system_values.shape[2]
        flat = cast(np.ndarray, self._record.errors)
        errors = {name: v.draws for name, v in fitted.parameters(flat[None, None, :count]).items()}
        for held in fitted.layout.state_parameters:
            errors[held.name] = flat[count : count + held.states.size]
            count += held.states.size
        rows = {}
        for name, values in fitted.parameters().items():
            elements = values.element_names(name)
            pairs = zip(values.draws.ravel(), errors[name].ravel(), strict=True)
            for element, pair, free in zip(elements, pairs, values.free, strict=True):
                if free:
                    rows[element] = pair
        table = pd.DataFrame(
            list(rows.values()), index=list(rows), columns=["estimate", "se"], dtype=float
        )
        reach = Z95 * table["se"]
        return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)

    def __repr__(self) -> str:
        what = "log-likelihood" if self.normalised else "objective (not a normalised likelihood)"
        return f"{super().__repr__()}\n  {what} {self.loglik:.3f}"


def estimate_at(
    problem: Problem,
    system_values: np.ndarray,
    errors: np.ndarray,
    extras: dict,
    problems: tuple[str, ...] = (),
) -> Estimate:
    """The result for these system values and their standard errors."""
    layout = problem.layout
    system = layout.system(system_values)
    log_likelihood = problem.method.kernels()[0]
    value = log_likelihood(system, layout.y, np.zeros((len(layout.y), 0)))
    if not np.isfinite(value):
        raise InputError(
            "The model gives these data no probability. Check that it has some noise, that its "
            "stationary parts are stationary, and that fixed values suit the data's unit."
        )
    held = layout.held_states
    log_density = value + layout.log_jacobian
    trace = Trace.single(system_values, system.state[held], log_density, len(layout.y))
    state_errors = np.sqrt(np.maximum(system.cov[held, held], 0)) * layout.units.states[held]
    errors = np.r_[errors, state_errors]
    fitted = make_fitted(problem, trace, extras, seed=0)
    problems += fitted.doubts()
    if not problems and np.isnan(errors).any():
        table = Estimate(Record(fitted, errors=errors)).summary()
        problems = (
            f"The estimate of {', '.join(table.index[table['se'].isna()])} is at the boundary of "
            "its range, so it has no standard error. Fix it at that value, drop its component, "
            "or use bmem.sample.",
        )
    return Estimate(Record(fitted, problems, errors=errors))
