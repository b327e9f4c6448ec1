"""The result of `sample`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bmem.aliases import Panels, Time
from bmem.results.diagnostics import convergence
from bmem.results.fitted import Fitted
from bmem.results.prediction import volatility
from bmem.results.record import Record
from bmem.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataTree


class Posterior(Result):
    """Posterior draws of the parameters and, with `GrossErrors`, of the outliers."""

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ. `log_likelihood` and `posterior_predictive` are computed when first read.

        Both concern each point given all the others, as leave-one-out checks need.
        """
        from bmem.results.diagnostics.idata import to_datatree

        return to_datatree(self._fitted, self._record.pointwise, self._record.tune)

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

    def outlier_count(self) -> pd.Series:
        """The posterior probability of each number of outliers, of all kinds together."""
        counts = self._fitted.with_shocks("count of them").trace.counts.sum(axis=2).astype(int).ravel()
        return pd.Series(np.bincount(counts) / counts.size, name="probability").rename_axis("outliers")

    def outlier_diagnostics(self, threshold: float = 0.05) -> pd.DataFrame:
        """Monte Carlo error, effective sample size and R-hat of each outlier probability above `threshold`."""
        return convergence.outlier_diagnostics(self._fitted.with_shocks("diagnostics for them"), threshold)

    def volatility(self, prob: float = 0.95) -> pd.DataFrame:
        """Under `Volatility`, the noise's sd at each time over that of a typical time, with `lower` and `upper`."""
        return volatility.volatility(self._fitted, prob)

    def noise_changes(self) -> pd.DataFrame:
        """The times at which the noise's sd at least doubled or halved, and stayed so; empty without `Volatility`.

        `ratio`, with its 95% interval `lower` to `upper`, compares the stretch from `time` on with the one before.
        """
        return volatility.noise_changes(self._fitted)

    def plot_event(self, time: Time, kind: str | None = None, ax: Panels = None, series: str | None = None) -> "Figure":
        """The posterior of the size of the outlier at `time`, of this `kind` or the likeliest."""
        from bmem.results import figures

        return figures.event(self._fitted.with_shocks("posterior of their size"), time, kind, ax, series)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}


def checked_posterior(fitted: Fitted, tune: int) -> Posterior:
    return Posterior(Record(fitted, convergence.convergence_problems(fitted) + fitted.model_doubts(), tune=tune))
