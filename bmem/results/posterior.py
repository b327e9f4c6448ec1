"""The result of `sample`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.results import convergence
from bmem.results.fitted import Fitted
from bmem.results.pointwise import Pointwise
from bmem.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataTree


class Posterior(Result):
    """Posterior draws of the parameters and, with `GrossErrors`, of the outliers."""

    def __init__(
        self, fitted: Fitted, tune: int, problems: tuple[str, ...] = (), refit_reason: str | None = None
    ) -> None:
        super().__init__(fitted, problems, refit_reason)
        self._tune, self._pointwise = tune, Pointwise(fitted)

    @classmethod
    def _checked(cls, fitted: Fitted, tune: int) -> Self:
        return cls(fitted, tune, convergence.convergence_problems(fitted))

    def _with(self, fitted: Fitted, refit_reason: str | None) -> Self:
        return type(self)(fitted, self._tune, self._problems, refit_reason)

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ. `log_likelihood` and `posterior_predictive` are computed when first read.

        Both concern each point given all the others, as leave-one-out checks need.
        """
        from bmem.results.idata import to_datatree

        return to_datatree(self._fitted, self._pointwise, self._tune)

    def summary(self) -> pd.DataFrame:
        """Each estimated parameter's `median`, `mean`, `sd`, 95% interval, effective sample sizes and R-hat."""
        columns = ["median", "mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
        rows = {
            name: [
                *(np.median(draws), draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])),
                *(convergence.ess(draws), convergence.ess(draws, "tail"), convergence.r_hat(draws)),
            ]
            for name, draws in convergence.parameter_draws(self._fitted).items()
        }
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)

    def _with_shocks(self, wanted: str) -> Fitted:
        if self._fitted.filter:
            raise InputError(f"{self.method!r} draws no outliers, so it has no {wanted}. Sample with GrossErrors().")
        return self._fitted

    def outlier_count(self) -> pd.Series:
        """The posterior probability of each number of outliers, of all kinds together."""
        counts = self._with_shocks("count of them").trace.counts.sum(axis=2).astype(int).ravel()
        return pd.Series(np.bincount(counts) / counts.size, name="probability").rename_axis("outliers")

    def outlier_diagnostics(self, threshold: float = 0.05) -> pd.DataFrame:
        """Monte Carlo error, effective sample size and R-hat of each outlier probability above `threshold`."""
        return convergence.outlier_diagnostics(self._with_shocks("diagnostics for them"), threshold)

    def plot_event(self, time: Any, kind: str | None = None, ax: Any = None, series: str | None = None) -> "Figure":
        """The posterior of the size of the outlier at `time`, of this `kind` or the likeliest."""
        from bmem.results import figures

        return figures.event(self._with_shocks("posterior of their size"), time, kind, ax, series)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}
