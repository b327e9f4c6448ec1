"""The result of `combine` and `sample_mixture`."""

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmem.aliases import Data, Panels
from bmem.components.parameter import whole_number
from bmem.errors import TrustWarning
from bmem.io.timeindex.index import describe_index, future_index
from bmem.results.prediction.forecasting import floored, path_table
from bmem.results.prediction.pooling import member, pooled_forecast
from bmem.results.reporting.findings import Findings
from bmem.results.result import Result, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Combination:
    """Results for one series whose forecasts are mixed.

    A future comes from each as often as its weight says.

    Examples:
        >>> mixture = bmem.combine({"sampled": result, "estimated": estimate})
        >>> mixture.weights.to_dict()
        {'sampled': 0.5, 'estimated': 0.5}
    """

    results: dict[str, Result]
    """The members, by name. The first gives the outliers that a plot marks."""
    weights: pd.Series
    """Of each member, by name. They add up to 1."""
    learned: bool = False
    """Whether the weights came from the series. A backtest then learns them anew."""

    def forecast(
        self,
        steps: int,
        X: Data | None = None,
        prob: float = 0.95,
        *,
        future_outliers: bool = False,
    ) -> pd.DataFrame:
        """The mixture's median `forecast` and its interval `lower` to `upper`.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            prob: The interval's probability.
            future_outliers: Also allow for new outliers, at the rates that were found.

        Returns:
            A row for each of the next `steps` times.

        Examples:
            >>> mixture = bmem.combine({"sampled": result, "estimated": estimate})
            >>> mixture.forecast(2).index.tolist()
            [1971, 1972]
        """
        table, notice = mixed_forecast(self, steps, X, prob, future_outliers)
        if notice:
            warnings.warn(notice, TrustWarning, stacklevel=2)
        return table

    def forecast_paths(
        self,
        steps: int,
        X: Data | None = None,
        paths: int = 1000,
        *,
        future_outliers: bool = False,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Simulated futures.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            paths: How many futures to simulate.
            future_outliers: Also allow for new outliers, at the rates that were found.
            seed: The same seed gives the same paths.

        Returns:
            A column for each path, in random order. A whole path comes from one member.

        Examples:
            >>> mixture = bmem.combine({"sampled": result, "estimated": estimate})
            >>> mixture.forecast_paths(5, paths=100, seed=1).shape
            (5, 100)
        """
        lead = record_of(lead_of(self))
        rng = lead.fitted.rng(seed)
        data = lead.fitted.problem.data
        # Systematic sampling: each member gets its share of the paths, rounded up or down.
        shares = whole_number("paths", paths, 1) * self.weights.cumsum().round(12)
        counts = np.diff(np.floor(shares + rng.random()), prepend=0).astype(int)
        tables = []
        for result, count in zip(self.results.values(), counts, strict=True):
            if count:
                own_seed = int(rng.integers(2**32))
                own = result.forecast_paths(
                    steps, X, count, future_outliers=future_outliers, seed=own_seed
                )
                tables.append(own)
        values = np.hstack(tables).reshape(steps, paths, len(data.names))
        table = path_table(data, values[:, rng.permutation(paths)], tables[0].index)
        return floored(table, lead.fitted, lead.floored)

    def plot_forecast(
        self,
        steps: int,
        X: Data | None = None,
        prob: float = 0.95,
        ax: Panels = None,
        series: str | None = None,
    ) -> "Figure":
        """The end of the series and the mixture's forecast.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            prob: The interval's probability.
            ax: The axes to draw on.
            series: Which series of a multivariate model. By default the first.

        Returns:
            The figure.

        Examples:
            >>> mixture = bmem.combine({"sampled": result, "estimated": estimate})
            >>> figure = mixture.plot_forecast(10)
        """
        from bmem.results import figures

        fitted = record_of(lead_of(self)).fitted
        return figures.forecast(fitted, self.forecast(steps, X, prob), prob, ax, series)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the members and their weights to one netCDF file, which `bmem.load` opens.

        Args:
            path: The file, usually ending in `.nc`. It appears whole or not at all.

        Examples:
            >>> bmem.combine({"sampled": result, "estimated": estimate}, [3, 1]).save("mixture.nc")
            >>> bmem.load("mixture.nc").weights.to_dict()
            {'sampled': 0.75, 'estimated': 0.25}
        """
        from bmem.results.storage.saving import Mixing, save_combination

        records = [record_of(result) for result in self.results.values()]
        mixing = Mixing(list(self.results), self.weights.tolist(), self.learned)
        save_combination(records, mixing, path)

    def _repr_html_(self) -> str:
        lead = lead_of(self)
        data = record_of(lead).fitted.problem.data
        title = ", ".join(data.names)
        times = f"{describe_index(data.index)}."
        findings = Findings(title, times, data.index, warnings=lead.warnings)
        findings.sentences = [f"Forecasts come from a mixture of {len(self.results)} models."]
        weights = self.weights.rename("weight").rename_axis("model").reset_index()
        findings.tables = {"mixture": weights}
        return findings.notebook()

    def __repr__(self) -> str:
        members = [f"{weight:4.0%} {name}" for name, weight in self.weights.items()]
        return "\n  ".join(["Combination:", *members])


def lead_of(combination: Combination) -> Result:
    return next(iter(combination.results.values()))


def mixed_forecast(
    combination: Combination, steps: int, X: Data | None, prob: float, outliers: bool
) -> tuple[pd.DataFrame, str | None]:
    """The table, and any notice of a shock that is still running."""
    pairs = zip(combination.results.values(), combination.weights, strict=True)
    members = [
        member(record_of(result).fitted, weight, steps, X, outliers)
        for result, weight in pairs
        if weight
    ]
    lead = record_of(lead_of(combination))
    data = lead.fitted.problem.data
    median, lower, upper = pooled_forecast(members, prob)
    columns = {"forecast": median, "lower": lower, "upper": upper}
    table = data.table(columns, future_index(data.index, steps))
    return floored(table, lead.fitted, lead.floored), lead.fitted.running_notice(steps)
