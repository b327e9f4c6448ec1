"""The result of `sample`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bmem.aliases import Panels, Time
from bmem.errors import InputError
from bmem.results.diagnostics import convergence
from bmem.results.fitted import Fitted
from bmem.results.prediction import volatility
from bmem.results.record import Record
from bmem.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataTree


class Posterior(Result):
    """Posterior draws of the parameters and, with `GrossErrors`, of the outliers.

    Examples:
        >>> result.outliers(threshold=0.4)[["time", "kind"]]
           time   kind
        0  1899  shift
    """

    @cached_property
    def idata(self) -> "DataTree":
        """The draws for ArviZ.

        `log_likelihood` and `posterior_predictive` are computed when first read. Both concern each
        point given all the others, as leave-one-out checks need. A result of `sample` also has
        `log_prior`, for `arviz.psense_summary`.

        Examples:
            >>> "sigma_noise" in result.idata["posterior"]
            True
        """
        from bmem.results.diagnostics.idata import to_datatree

        record = self._record
        return to_datatree(self._fitted, record.pointwise, record.tune, record.log_prior)

    def summary(self) -> pd.DataFrame:
        """Each estimated parameter's `median`, `mean`, `sd`, 95% interval and diagnostics.

        Returns:
            A row for each parameter, or for each element of a vector. The interval is `lower` to
            `upper`, and the diagnostics are two effective sample sizes and R-hat.

        Examples:
            >>> list(result.summary().columns)
            ['median', 'mean', 'sd', 'lower', 'upper', 'ess_bulk', 'ess_tail', 'r_hat']
        """
        columns = ["median", "mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
        rows = {}
        for name, draws in convergence.parameter_draws(self._fitted).items():
            lower, upper = np.quantile(draws, [0.025, 0.975])
            bulk = convergence.ess(draws)
            tail = convergence.ess(draws, "tail")
            r_hat = convergence.r_hat(draws)
            rows[name] = [
                np.median(draws),
                draws.mean(),
                draws.std(),
                lower,
                upper,
                bulk,
                tail,
                r_hat,
            ]
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)

    def outlier_count(self) -> pd.Series:
        """The posterior probability of each number of outliers, of all kinds together.

        Returns:
            The probabilities, indexed by the number from 0 up.

        Examples:
            >>> round(float(result.outlier_count().sum()), 6)
            1.0
        """
        trace = self._fitted.with_shocks("count of them").trace
        counts = trace.counts.sum(axis=2).astype(int).ravel()
        shares = np.bincount(counts) / counts.size
        return pd.Series(shares, name="probability").rename_axis("outliers")

    def outlier_diagnostics(self, threshold: float = 0.05) -> pd.DataFrame:
        """Monte Carlo error, effective sample size and R-hat of each outlier probability.

        Args:
            threshold: The least probability of a listed time and kind.

        Returns:
            A row for each such time and kind.

        Examples:
            >>> "r_hat" in result.outlier_diagnostics()
            True
        """
        fitted = self._fitted.with_shocks("diagnostics for them")
        return convergence.outlier_diagnostics(fitted, threshold)

    def inclusion(self) -> pd.Series:
        """For each column of a `Regression(X, select=True)`, the probability that it matters.

        Returns:
            The share of the draws in which each coefficient is not zero, by the column's name.
            Columns that carry the same information divide their probability among them.

        Examples:
            >>> table = bmem.datasets.load("us_change")
            >>> X = table[["Income", "Savings"]]
            >>> model = bmem.ARIMA(0, 0, 0) + bmem.Regression(X, select=True)
            >>> posterior = bmem.sample(table["Consumption"], model, draws=100, seed=1)
            >>> posterior.inclusion().round(1).to_dict()
            {'Income': 1.0, 'Savings': 1.0}
        """
        layout = self._fitted.layout
        if not layout.selects:
            raise InputError(
                "The model selects no regressors. Add Regression(X, select=True), and sample again."
            )
        means = self._fitted.trace.flat_values.mean(axis=0)
        parts = [
            pd.Series(means[layout.system_values.place(parameter)], parameter.labels)
            for parameter in layout.parameters
            if parameter.indicator
        ]
        return pd.concat(parts).rename("probability").rename_axis("regressor")

    def volatility(self, prob: float = 0.95) -> pd.DataFrame:
        """Under `Volatility`, the noise's sd at each time over that of a typical time.

        Args:
            prob: The band's probability.

        Returns:
            A row for each time, with the band `lower` to `upper`. A `volatility` of 2 means noise
            twice as large as usual.

        Examples:
            >>> model = bmem.Level() + bmem.Noise() + bmem.Volatility()
            >>> list(bmem.sample(result.y, model, draws=100, chains=1, seed=1).volatility().columns)
            ['volatility', 'lower', 'upper']
        """
        return volatility.volatility(self._fitted, prob)

    def noise_changes(self) -> pd.DataFrame:
        """The times at which the noise's sd at least doubled or halved, and stayed so.

        `ratio`, with its 95% interval `lower` to `upper`, compares the stretch from `time` on with
        the one before.

        Returns:
            A row for each change; none without `Volatility`.

        Examples:
            >>> list(result.noise_changes().columns)
            ['time', 'ratio', 'lower', 'upper']
        """
        return volatility.noise_changes(self._fitted)

    def plot_event(
        self, time: Time, kind: str | None = None, ax: Panels = None, series: str | None = None
    ) -> "Figure":
        """The posterior of the size of the outlier at `time`, of this `kind` or the likeliest.

        For an episode that holds `time`, two more panels show when it began and when it ended.

        Args:
            time: A time of the series, usually from `outliers()`.
            kind: The kind of outlier. By default the likeliest at that time.
            ax: The axes to draw on; for an episode three, or one for its size alone.
            series: Which series of a multivariate model. By default the first.

        Returns:
            The figure.

        Examples:
            >>> result.plot_event(1899, "shift").axes[0].get_title()[:13]
            'shift at 1899'
        """
        from bmem.results import figures

        fitted = self._fitted.with_shocks("posterior of their size")
        return figures.event(fitted, time, kind, ax, series)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}


def checked_posterior(fitted: Fitted, tune: int) -> Posterior:
    problems = convergence.convergence_problems(fitted) + fitted.model_doubts()
    return Posterior(Record(fitted, problems, tune=tune))
