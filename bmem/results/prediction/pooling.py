"""A weighted mixture of forecasts, each of which may be on a scale of its own."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bmem.components.parameter import fraction
from bmem.results.fitted import Fitted
from bmem.results.prediction.forecasting import forecast_mixture, future_of
from bmem.results.prediction.mixtures import Mixture
from bmem.system.units import Units

_HALVINGS = 24


class Member(NamedTuple):
    mixture: Mixture  # in the kernels' units
    units: Units
    weight: float

    def quantile(self, level: float, rounded: bool = True) -> np.ndarray:
        return self.units.transform.inverse(
            self.units.centre + self.units.scale * self.mixture.quantile(level), rounded
        )

    def below(self, values: np.ndarray) -> np.ndarray:
        """The probability of at most these values, which are in the data's units."""
        z, transform = values, self.units.transform
        if transform.power is not None:
            top = np.floor(values) + 0.5 if transform.counts else values
            z = np.where(top < 0, -np.inf, special.boxcox(np.maximum(top, 0.0), transform.power))
        gaps = self.units.standardise(z) - self.mixture.means
        return special.ndtr(gaps / np.sqrt(np.maximum(self.mixture.variances, 1e-300))).mean(axis=0)


def member(fitted: Fitted, weight: float, steps: int, X: Any, outliers: bool) -> Member:
    future = future_of(fitted, steps, X)
    return Member(forecast_mixture(fitted, future, outliers), future.layout.units, weight)


def pooled_quantile(members: list[Member], level: float) -> np.ndarray:
    """By bisection between the members' own, which finds a floor or a count as surely as any other value."""
    own = np.array([each.quantile(level) for each in members])
    # On this scale, a member with a wild limit costs the search little precision.
    unit = np.median(np.abs(own), axis=0) + 1e-300
    low, high = np.arcsinh(own.min(axis=0) / unit), np.arcsinh(np.minimum(own.max(axis=0), 1e9 * unit) / unit)
    if len(members) == 1:
        return own[0]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = sum(each.weight * each.below(unit * np.sinh(middle)) for each in members) >= level
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    # Where the bracket never left its lower end, that is the answer: there is an atom, as at a floor.
    found = np.where(low > np.arcsinh(own.min(axis=0) / unit), unit * np.sinh(high), own.min(axis=0))
    return np.rint(found) if all(each.units.transform.counts for each in members) else found


def pooled_forecast(members: list[Member], prob: float) -> list[np.ndarray]:
    """The median and the limits."""
    tail = (1 - fraction("prob", prob)) / 2
    return [pooled_quantile(members, level) for level in (0.5, tail, 1 - tail)]
