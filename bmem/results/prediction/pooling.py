"""A weighted mixture of forecasts, each of which may be on a scale of its own."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bmem.components.parameter import fraction
from bmem.results.fitted import Fitted
from bmem.results.prediction.forecasting import forecast_mixture, future_of
from bmem.results.prediction.mixtures import Mixture
from bmem.system.units import Units

# They narrow a quantile's bracket to under 1e-7 of its width.
_HALVINGS = 24


class Member(NamedTuple):
    mixture: Mixture  # in the kernels' units
    units: Units
    weight: float

    def quantile(self, level: float, rounded: bool = True) -> np.ndarray:
        return self.units.restore(self.mixture.quantile(level), rounded)

    def below(self, values: np.ndarray) -> np.ndarray:
        """The probability of at most these values, which are in the data's units."""
        gaps = self.units.standardise(self.units.transform.at_most(values)) - self.mixture.means
        return special.ndtr(gaps / np.sqrt(np.maximum(self.mixture.variances, 1e-300))).mean(axis=0)


def member(fitted: Fitted, weight: float, steps: int, X: Any, outliers: bool) -> Member:
    future = future_of(fitted, steps, X)
    return Member(forecast_mixture(fitted, future, outliers), future.layout.units, weight)


def pooled_quantile(members: list[Member], level: float) -> np.ndarray:
    """By bisection between the members' own, which also finds a bound or a count."""
    own = np.array([each.quantile(level) for each in members])
    if len(members) == 1:
        return own[0]
    least = own.min(axis=0)
    most = own.max(axis=0)
    # On this scale, a member with a wild limit costs the search little precision.
    sizes = np.ma.masked_equal(np.abs(own), 0.0)  # a floor of zero has no size
    unit = np.ma.median(sizes, axis=0).filled(1.0)
    low = np.arcsinh(least / unit)
    high = np.arcsinh(np.minimum(most, 1e9 * unit) / unit)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = sum(each.weight * each.below(unit * np.sinh(middle)) for each in members) >= level
        low = np.where(reached, low, middle)
        high = np.where(reached, middle, high)
    # Where the bracket never left an end, that is the answer: there is an atom, as on a bound.
    stayed = [low <= np.arcsinh(least / unit), high >= np.arcsinh(most / unit)]
    found = np.select(stayed, [least, most], np.clip(unit * np.sinh(high), least, most))
    return np.rint(found) if all(each.units.transform.counts for each in members) else found


def pooled_forecast(members: list[Member], prob: float) -> list[np.ndarray]:
    """The median and the limits."""
    tail = (1 - fraction("prob", prob)) / 2
    return [pooled_quantile(members, level) for level in (0.5, tail, 1 - tail)]
