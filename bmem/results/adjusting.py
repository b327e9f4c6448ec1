"""The series without its seasons and calendar, and a test for a season that remains."""

import numpy as np
import pandas as pd
from scipy import special

from bmem.data import Observations
from bmem.results.fitted import Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.system.assembly import stack
from bmem.system.layout import Layout

# A mean over so many independent draws errs by 5% of their sd, and each costs a pass over the data.
_DRAWS = 400
_PROB = 0.95


def _probes(layout: Layout) -> np.ndarray:
    """(n or 1, 2, m): from the states to the seasons, and to the seasons and the calendar."""
    Z = stack(layout.blocks, "Z")[:, 0] * layout.units.states / layout.units.scale
    probes = np.zeros((len(Z), 2, Z.shape[1]))
    for block in layout.model_blocks:
        states = layout.states_of(block)
        if block.name.startswith("seasonal"):
            probes[:, :, states] = Z[:, None, states]
        elif block.name.startswith("calendar"):
            probes[:, 1, states] = Z[:, states]
    return probes


def _neutral(layout: Layout, effects: np.ndarray) -> np.ndarray:
    """For each column of effects, the constant that adds as much to a typical value on average.

    Left in the series, it keeps the totals of whole periods near the recorded ones.
    """
    longest = round(max(layout.model.periods, default=1))
    whole_periods = effects[: len(effects) // longest * longest]
    centre = layout.scales.centre
    values = layout.transform.inverse(centre + whole_periods, rounded=False)
    return layout.transform.curve(values.mean(axis=0)) - centre


def adjusted_table(fitted: Fitted) -> pd.DataFrame:
    """See `bmem.adjust`."""
    layout = fitted.problem.separated
    probes = _probes(layout)
    pulled_in = layout.data.values - layout.values
    series = []
    means = []
    variances = []
    for draw in fitted.draws(fitted.budget(_DRAWS, 2), layout):
        system, w = fitted.gaussian(draw, layout)
        mean, variance = fitted.problem.method.smooth(system, draw.y, w, probes)
        series.append(draw.whole_y(layout))
        means.append(mean)
        variances.append(variance)
    # All is now on the model's scale, where the parts add up.
    scale = layout.units.scale
    whole = np.nan_to_num(layout.units.centre + scale * np.array(series) + pulled_in)
    effects = scale * np.array(means)
    effects -= _neutral(layout, effects.mean(axis=0))
    rest = Mixture(whole - effects, scale**2 * np.array(variances))
    middle, lower, upper = (
        np.where(layout.data.observed, layout.transform.inverse(part, rounded=False), np.nan)
        for part in (rest.quantile(0.5), *rest.band(_PROB))
    )
    columns = {
        "adjusted": middle[:, 1],
        "lower": lower[:, 1],
        "upper": upper[:, 1],
        "seasonal": layout.recorded.values[:, 0] - middle[:, 0],
        "calendar": middle[:, 0] - middle[:, 1],
    }
    return pd.DataFrame(columns, layout.data.index)


def unchanged_table(data: Observations) -> pd.DataFrame:
    y = data.values[:, 0]
    nothing = np.where(np.isnan(y), np.nan, 0.0)
    columns = {"adjusted": y, "lower": y, "upper": y, "seasonal": nothing, "calendar": nothing}
    return pd.DataFrame(columns, data.index)


def qs_test(steps: np.ndarray, lag: int) -> tuple[float, float]:
    """The QS statistic of X-13 and its p-value, for a differenced series with NaN in gaps.

    It is Ljung and Box's statistic at one and two seasons, where only positive correlation counts.
    """
    n = np.sum(~np.isnan(steps))
    centred = np.nan_to_num(steps - np.nanmean(steps))
    statistic = 0.0
    for distance in (lag, 2 * lag):
        products = centred[distance:] @ centred[:-distance]
        if distance >= n or products <= 0:
            break
        statistic += n * (n + 2) * (products / (centred @ centred)) ** 2 / (n - distance)
    return float(statistic), float(special.chdtrc(2, statistic))


def remaining_seasons(adjusted: pd.Series, periods: list[float]) -> pd.DataFrame:
    """`qs_test` for each period, on the ranks of the steps, so that outliers hide no season."""
    steps = adjusted.diff()
    # The steps of a smooth series are alike at every lag, and are then differenced again.
    if steps.diff().abs().median() < (steps - steps.median()).abs().median():
        steps = steps.diff()
    ranks = steps.rank().to_numpy()
    rows = [(period, *qs_test(ranks, round(period))) for period in periods]
    return pd.DataFrame(rows, columns=["period", "qs", "p_value"])
