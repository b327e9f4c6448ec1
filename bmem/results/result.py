"""The questions that every result answers."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bmem.aliases import Data, Panels
from bmem.components.base import Component
from bmem.errors import InputError, TrustWarning
from bmem.io.timeindex.index import describe_index
from bmem.methods.base import Method
from bmem.results.effects import effects
from bmem.results.prediction import forecasting, running, smoothing, updating
from bmem.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What `Posterior` and `Estimate` have in common."""

    def __init__(self, record: Record) -> None:
        self._record, self._fitted = record, record.fitted

    @property
    def model(self) -> Component:
        """The model; its `repr` can be pasted into code or after `--model`."""
        return self._fitted.problem.model

    @property
    def method(self) -> Method:
        """How outliers were treated."""
        return self._fitted.problem.method

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """A copy of the data, on their regular index."""
        data = self._fitted.problem.data
        return data.labelled(data.values)

    @property
    def params(self) -> dict[str, float | np.ndarray]:
        """Each parameter's posterior median, or its estimate."""
        medians = {name: np.median(values.draws, axis=(0, 1)) for name, values in self._fitted.parameters().items()}
        return {name: value if value.ndim else float(value) for name, value in medians.items()}

    @property
    def warnings(self) -> list[str]:
        """Reasons not to trust this result; empty if none is known."""
        return [*self._record.problems, *filter(None, [self._record.refit_reason, self._fitted.beyond_reach()])]

    @property
    def refit_due(self) -> bool:
        """Whether `update` has added so much, or such different data, that the model should be fitted again."""
        return self._record.refit_reason is not None

    def summary(self) -> pd.DataFrame:
        """One row for each estimated parameter, with its uncertainty."""
        raise NotImplementedError

    def outliers(self, threshold: float = 0.5) -> pd.DataFrame:
        """One row for each event whose probability is at least `threshold`, in order of time.

        Rival explanations of one event share a row, at the likeliest `time` and `kind`; `probability` is
        that of any of them, and `note` names the others. `size` has the 95% interval `lower` to `upper`.
        It is in the data's units at that time; `percent` is its share of the value without the event, for a series
        that is never negative.

        An episode, such as an outage or a strike, is one row from `time` to `end`; other rows have no `end`. It is a
        run of outliers (`kind` is `"additive"`), shifts that soon cancel (`"shift"`), or a run that fades after `end`
        (`"transient"`). Its `size` is the average over its times.

        A filter without probabilities leaves that column NaN. It gives each point's `score`, its distance in
        sds from what the other points predict, and its `weight`. It lists weights of at most
        `1 - threshold`, and peaks of the score beyond 3.
        """
        if not isinstance(threshold, Real) or not 0 <= threshold <= 1:
            raise InputError(f"threshold must be a probability between 0 and 1, not {threshold!r}.")
        return self._fitted.outliers(threshold)

    @property
    def outlier_probability(self) -> pd.DataFrame:
        """Time × kind: the probability of each kind of outlier at each time; NaN if the method has none."""
        return self._fitted.problem.data.table(self._fitted.outlier_probability())

    @property
    def outlier_weight(self) -> pd.Series | pd.DataFrame:
        """Each point's weight, from 1 (taken at face value) to 0 (ignored); for `GrossErrors`, P(no additive error)."""
        return self._fitted.problem.data.labelled(self._fitted.outlier_weight())

    def effects(self) -> pd.DataFrame:
        """What each `Event` and each term of a `Calendar` did to the series, in the data's units.

        Returns:
            A row for each, by name. `size`, with its 95% interval `lower` to `upper`, is the effect at full strength:
            a transient's first step, or a slope's change per step. Under a transform it is averaged over the term's
            times. `percent` is its share of the value without the term, for a series that is never negative. `total`,
            with `total_lower` and `total_upper`, adds up the effect over all times of the data.
        """
        return effects(self._fitted)

    def clean(self, keep_shifts: bool = False, prob: float | None = None) -> pd.Series | pd.DataFrame:
        """The series with outliers taken out, and with gaps and episodes bridged (the posterior median).

        Args:
            keep_shifts: Leave in the lasting changes: shifts of the level, the slope and the season.
            prob: Return a table, with the columns `clean`, `lower` and `upper`, for a band of this probability.
        """
        return smoothing.clean(self._fitted, keep_shifts, prob)

    def components(self, prob: float = 0.95) -> pd.DataFrame:
        """The mean of each component and of each kind's effect, which add up to the series.

        Each column `name` has its band in `name_lower` and `name_upper`. Slopes, varying coefficients and the
        states of a `StateSpace` follow, and are no part of the sum. The effects of the kinds `"slope"` and
        `"seasonal"` are named `slope_shift` and `seasonal_shift`.
        """
        return smoothing.components(self._fitted, prob)

    def residuals(self, standardized: bool = True) -> pd.Series | pd.DataFrame:
        """One-step prediction errors, by default over their sds. NaN in gaps and at a diffuse start.

        Under `GrossErrors` an outlier's sd includes its shock, so standardized residuals show the clean model.
        """
        return self._fitted.problem.data.labelled(smoothing.residuals(self._fitted, standardized))

    def forecast(
        self, steps: int, X: Data | None = None, prob: float = 0.95, *, future_outliers: bool = False
    ) -> pd.DataFrame:
        """The median `forecast`, with the interval `lower` to `upper`, for the next `steps` times.

        A posterior's forecast allows for uncertain parameters, and for doubt about what past outliers were. If bmem
        chose the model and the series has never been negative, no limit is negative.

        Args:
            steps: How many times to forecast.
            X: The regressors at those times.
            prob: The interval's probability.
            future_outliers: Also allow for new outliers, at the rates that were found.

        Warns:
            TrustWarning: Under `GrossErrors(open_ended=True)`, if a shock is still running at the end of the data.
        """
        table = forecasting.forecast(self._fitted, steps, X, prob, future_outliers)
        if message := running.running_notice(self._fitted, steps):
            warnings.warn(message, TrustWarning, stacklevel=2)
        return forecasting.floored(table, self._fitted, self._record.floored)

    def forecast_paths(
        self,
        steps: int,
        X: Data | None = None,
        paths: int = 1000,
        *,
        future_outliers: bool = False,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Simulated futures, one per column; see `forecast`."""
        table = forecasting.forecast_paths(self._fitted, steps, X, paths, future_outliers, seed)
        return forecasting.floored(table, self._fitted, self._record.floored)

    def residual_checks(self, lags: int | None = None) -> pd.DataFrame:
        """By lag, the residuals' autocorrelation, and the Box-Ljung statistic up to that lag with its p-value."""
        from bmem.results.diagnostics.residuals import box_ljung

        return box_ljung(self._fitted, lags)

    def update(self, new: Data, X: Data | None = None) -> Self:
        """A result that also covers new points, with the parameters as they are. This one is unchanged.

        Outliers are judged again on all the data, so a later point can turn a spike into a shift.

        Args:
            new: The next values, or a pandas object with later times.
            X: The regressors at those times.

        Warns:
            TrustWarning: If a refit is due; see `refit_due`.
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
            pointwise: Store a posterior's log-likelihood and predictive draws, for use by ArviZ alone. By default
                they are stored if they are small or already computed; `bmem.load` can always recompute them.
        """
        from bmem.results.storage.saving import save

        save(self._record, path, pointwise)

    def plot(self, ax: Panels = None, threshold: float = 0.5, series: str | None = None) -> "Figure":
        """The data, the range in which each point was expected, and the events, above their sizes and probabilities.

        Args:
            ax: Three axes for the three panels, or one for the first alone. `Volatility` adds a fourth panel, with the
                size of the noise, unless you pass fewer axes.
            threshold: As for `outliers`.
            series: Which series of a multivariate model. By default the first.
        """
        from bmem.results import figures

        return figures.overview(self._fitted, self.outliers(threshold), ax, series)

    def plot_components(self, ax: Panels = None, prob: float = 0.95) -> "Figure":
        """Each component with its band. `ax` is a sequence of axes, one for each."""
        from bmem.results import figures

        return figures.components(self._fitted, ax, prob)

    def plot_effects(self, names: str | Sequence[str] | None = None, prob: float = 0.95, ax: Panels = None) -> "Figure":
        """The series beside what it would have been without its events and calendar terms, above the difference.

        Args:
            names: Which rows of `effects()` to take out. By default all.
            prob: The bands' probability.
            ax: Two axes, or one for the first panel alone.
        """
        from bmem.results import figures

        return figures.effects(self._fitted, names, prob, ax)

    def plot_forecast(
        self, steps: int, X: Data | None = None, prob: float = 0.95, ax: Panels = None, series: str | None = None
    ) -> "Figure":
        """The end of the series and its forecast."""
        from bmem.results import figures

        table = forecasting.forecast(self._fitted, steps, X, prob, False)
        return figures.forecast(self._fitted, table, prob, ax, series)

    def plot_residuals(self, ax: Panels = None, series: str | None = None) -> "Figure":
        """The residuals over time, their autocorrelations and a normal Q-Q plot. `ax` is three axes."""
        from bmem.results import figures

        return figures.residuals(self._fitted, ax, series)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={np.array2string(np.asarray(v), precision=4)}" for name, v in self.params.items())
        lines = [
            f"{type(self).__name__}: {self.model!r} with {self.method!r}",
            describe_index(self._fitted.problem.data.index),
            values,
        ]
        return "\n  ".join([*filter(None, lines), *(f"Warning: {message}" for message in self.warnings)])


def record_of(result: Result) -> Record:
    """What a result is made of, for the rest of the package. It is no part of the interface that users see."""
    return result._record


def as_chosen[R: Result](result: R) -> R:
    """The same result, marked as that of a model which bmem chose."""
    return type(result)(replace(result._record, floored=True))


def announced[R: Result](result: R) -> R:
    """Issue a new result's warnings, at the line that called the public function."""
    for message in result.warnings:
        warnings.warn(message, TrustWarning, stacklevel=3)
    return result
