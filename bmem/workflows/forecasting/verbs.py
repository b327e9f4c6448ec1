"""`forecast`, `sample_mixture` and `combine`."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bmem.aliases import Data
from bmem.components.parameter import fraction, whole_number
from bmem.data import as_observations
from bmem.errors import InputError, TrustWarning
from bmem.inference.sampling import seed_sequence
from bmem.results.combination import Combination, lead_of, mixed_forecast
from bmem.results.result import Result, announced
from bmem.workflows.choice.choose import choose
from bmem.workflows.comparison import named
from bmem.workflows.forecasting.members import mixture_around


def combine(
    results: Mapping[str, Result] | Sequence[Result],
    weights: Mapping[str, float] | Sequence[float] | None = None,
) -> Combination:
    """Mix the forecasts of several results for one series. Their scales and methods may differ.

    Args:
        results: Results of `sample` or `fit`, by name.
        weights: One for each, by name or in order, in any unit; such as
            `compare(results)["weight"]`. By default they are equal.

    Returns:
        The mixture, with `forecast`, `forecast_paths`, `plot_forecast` and `weights`.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> plain = bmem.fit(y, bmem.ARIMA(1, 0, 0))
        >>> logged = bmem.fit(y, bmem.Log(bmem.Level() + bmem.Noise()))
        >>> bmem.combine([plain, logged], [1, 3]).weights.tolist()
        [0.25, 0.75]
    """
    found = named(results)
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(found):
            raise InputError(
                f"The weights are named {list(weights.keys())}, but the results {list(found)}. "
                "Match them."
            )
        weights = [weights[name] for name in found]
    try:
        shares = np.ones(len(found)) if weights is None else np.array(weights, float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.shape != (len(found),) or not (shares >= 0).all() or not 0 < shares.sum() < np.inf:
        raise InputError(
            f"weights must be {len(found)} numbers of at least 0, not all 0, but is {weights!r}."
        )
    return Combination(found, pd.Series(shares / shares.sum(), list(found), name="weight"))


def _mixture(y: Data, X: Data | None, seed: int | None, progressbar: bool) -> Combination:
    data = as_observations(y)
    seeds = seed_sequence(seed)
    return mixture_around(data, choose(data, X), seeds, progressbar=progressbar)


def sample_mixture(
    y: Data, X: Data | None = None, seed: int | None = None, progressbar: bool = True
) -> Combination:
    """The models behind `forecast`, for their weights, paths and plots, or for `backtest`.

    Args:
        y: The series, as for `sample`.
        X: Regressors, as for `forecast`.
        seed: The same seed gives the same result.
        progressbar: Show progress on standard error if sampling takes long.

    Returns:
        The mixture. Its members have enough draws for a forecast; to study one of them, `sample`
        its model.

    Examples:
        >>> mixture = bmem.sample_mixture(bmem.datasets.load("nile"), seed=1)
        >>> mixture.forecast_paths(5, paths=200).shape
        (5, 200)
    """
    mixture = _mixture(y, X, seed, progressbar)
    announced(lead_of(mixture))
    return mixture


def forecast(
    y: Data,
    steps: int,
    X: Data | None = None,
    prob: float = 0.95,
    seed: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Forecast a series from a mixture of robust models, with nothing to choose.

    The mixture holds the model that `choose` picks, and those of its candidates that have another
    trend or another scale. The weights are after Bates and Granger (1969). `result.forecast` uses
    the result's own model alone.

    Args:
        y: The series, as for `sample`.
        steps: How many times to forecast.
        X: Regressors, at the times of the series and at those to forecast.
        prob: The interval's probability.
        seed: The same seed gives the same result.
        progressbar: Show progress on standard error if sampling takes long.

    Returns:
        The median `forecast` and the interval `lower` to `upper`, for the next `steps` times. If
        the series has never been negative, neither is any of these.

    Warns:
        TrustWarning: If the outliers suggest that the models lack something, or if a shock is still
            running.

    Examples:
        >>> table = bmem.forecast(bmem.datasets.load("air_passengers"), 12, seed=1)
        >>> list(table.columns), str(table.index[0])[:7]
        (['forecast', 'lower', 'upper'], '1961-01')
    """
    whole_number("steps", steps, 1)
    fraction("prob", prob)
    mixture = _mixture(y, X, seed, progressbar)
    announced(lead_of(mixture))
    table, notice = mixed_forecast(mixture, steps, None, prob, False)
    if notice:
        warnings.warn(notice, TrustWarning, stacklevel=2)
    return table
