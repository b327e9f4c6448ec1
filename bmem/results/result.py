"""`Result`: its forecasts, updates and file. Its other members are in `members`."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bmem.aliases import Data, Panels
from bmem.errors import TrustWarning
from bmem.io.timeindex.index import describe_index
from bmem.results.members.pictures import Pictures
from bmem.results.prediction import forecasting, updating
from bmem.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Pictures):
    """What `Posterior` and `Estimate` have in common."""

    def forecast(
        self,
        steps: int,
        X: Data | None = None,
        prob: float = 0.95,
        *,
        future_outliers: bool = False,
    ) -> pd.DataFrame:
        """The median `forecast`, with the interval `lower` to `upper`, for the next `steps` times.

        A posterior's forecast allows for uncertain parameters, and for doubt about what past
        outliers were. If bmem chose the model and the series has never been negative, no limit is
        negative. This is the forecast of one model, whereas `bmem.forecast` mixes several.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            prob: The interval's probability.
            future_outliers: Also allow for new outliers, at the rates that were found.

        Returns:
            A row for each of those times, in the data's units.

        Warns:
            TrustWarning: If an episode may still be running at the end of the data.

        Examples:
            >>> list(result.forecast(3).index)
            [1971, 1972, 1973]
        """
        table = forecasting.forecast(self._fitted, steps, X, prob, future_outliers)
        message = self._fitted.running_notice(steps)
        if message:
            warnings.warn(message, TrustWarning, stacklevel=2)
        return forecasting.floored(table, self._fitted, self._record.floored)

    def plot_forecast(
        self,
        steps: int,
        X: Data | None = None,
        prob: float = 0.95,
        ax: Panels = None,
        series: str | None = None,
    ) -> "Figure":
        """The end of the series and its `forecast`, with the same warning.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            prob: The interval's probability.
            ax: The axes to draw on.
            series: Which series of a multivariate model. By default the first.

        Returns:
            The figure.

        Examples:
            >>> len(result.plot_forecast(10).axes)
            1
        """
        from bmem.results import figures

        return figures.forecast(self._fitted, self.forecast(steps, X, prob), prob, ax, series)

    def forecast_paths(
        self,
        steps: int,
        X: Data | None = None,
        paths: int = 1000,
        *,
        future_outliers: bool = False,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Simulated futures, one per column; see `forecast`.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            paths: How many futures to simulate.
            future_outliers: Also allow for new outliers, at the rates that were found.
            seed: For other paths. Without one, every call gives the same.

        Returns:
            A row for each time and a column for each path, from which to compute totals or the
            chance of a limit.

        Examples:
            >>> result.forecast_paths(5, paths=200).shape
            (5, 200)
        """
        table = forecasting.forecast_paths(self._fitted, steps, X, paths, future_outliers, seed)
        return forecasting.floored(table, self._fitted, self._record.floored)

    def update(self, new: Data, X: Data | None = None) -> Self:
        """A result that also covers new points, with the parameters as they are.

        This one is unchanged. The outliers of the new points, and of at least the 30 before them,
        are judged again, so a later point can turn a spike into a shift.

        Args:
            new: The next values, or a pandas object with later times.
            X: The regressors at those times.

        Returns:
            A result of the same type.

        Warns:
            TrustWarning: If a refit is due; see `refit_due`.

        Examples:
            >>> int(estimate.update([800.0, 760.0]).y.index[-1])
            1972
        """
        fitted = updating.updated(self._fitted, new, X)
        record = replace(self._record, fitted=fitted, refit_reason=updating.refit_reason(fitted))
        for message in filter(None, [record.refit_reason, fitted.beyond_reach()]):
            warnings.warn(message, TrustWarning, stacklevel=2)
        return type(self)(record)

    def save(self, path: str | PathLike[str], *, pointwise: bool | None = None) -> None:
        """Write one netCDF file, which `bmem.load` and ArviZ open. It appears whole or not at all.

        Args:
            path: The file, usually ending in `.nc`.
            pointwise: Store a posterior's log-likelihood and predictive draws, for use by ArviZ
                alone. By default they are stored if they are small or already computed; `bmem.load`
                can always recompute them.

        Examples:
            >>> import tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     estimate.save(f"{folder}/nile.nc")
            ...     bmem.load(f"{folder}/nile.nc").model
            Level() + Noise()
        """
        from bmem.results.storage.saving import save

        save(self._record, path, pointwise)

    def __repr__(self) -> str:
        layout = self._fitted.layout
        listed = {
            held.name
            for block in layout.model_blocks
            if block.listed
            for held in block.state_parameters
        }
        values = []
        for name, value in self.params.items():
            if name in listed:
                values.append(f"{name}: see effects()")
            else:
                values.append(f"{name}={np.array2string(np.asarray(value), precision=4)}")
        lines = [
            f"{type(self).__name__}: {self.model!r} with {self.method!r}",
            describe_index(self._fitted.problem.data.index),
            ", ".join(values),
            *(f"Warning: {message}" for message in self.warnings),
        ]
        return "\n  ".join(line for line in lines if line)


def record_of(result: Result) -> Record:
    """What a result is made of, for the rest of the package.

    It is no part of the interface that users see.
    """
    return result._record


def announced[R: Result](result: R) -> R:
    """Issue a new result's warnings, at the line that called the public function."""
    for message in result.warnings:
        warnings.warn(message, TrustWarning, stacklevel=3)
    return result
