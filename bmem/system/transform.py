"""Between the values as they were recorded and the scale on which the model is Gaussian."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bmem.components.base import Component
from bmem.components.transforms import Logit, Transformed

# A power of zero or less has no value at the lower bound. Its margin there is this share of the
# nearest value's distance, or of 1 if that is less.
_MARGIN_SHARE = 1e-3


@dataclass(frozen=True)
class Transform:
    """A rising curve z(y) between two bounds. A record on a bound says only that z lies beyond it.

    With a `power`, the curve is Box and Cox's, of y - lower. With `logit`, it is the log odds of
    y's place between the bounds. Otherwise z = y. With `counts`, y is a latent value of which only
    the nearest whole number was recorded.
    """

    power: float | None = None
    counts: bool = False
    lower: float = -np.inf  # with a power, 0 unless it is given
    upper: float = np.inf
    logit: bool = False
    # Where the curve is infinite at a bound, a record on it is read as lying this far inside.
    margins: tuple[float, float] = (0.0, 0.0)
    # Whether fitted values lie on each bound. If so, predictions within its margin are put on it.
    reached: tuple[bool, bool] = (False, False)

    def __post_init__(self) -> None:
        if self.power is not None and self.lower == -np.inf:
            object.__setattr__(self, "lower", 0.0)

    @classmethod
    def of(cls, model: Component, values: np.ndarray) -> "Transform":
        """For a model that was fitted to these values."""
        if not isinstance(model, Transformed):
            return cls()
        lower, upper = model.bounds
        if isinstance(model, Logit):
            margins = _half_resolution(values, lower, upper)
            reached = bool((values <= lower).any()), bool((values >= upper).any())
            return cls(lower=lower, upper=upper, logit=True, margins=margins, reached=reached)
        if model.exponent is None:
            return cls(lower=lower, upper=upper)
        nearest = float(np.min(values[values > lower] - lower, initial=1.0))
        margin = 0.0 if model.exponent > 0 else _MARGIN_SHARE * nearest
        return cls(float(model.exponent), model.counts, lower, margins=(margin, 0.0))

    @property
    def curved(self) -> bool:
        """Whether the model's parameters are in other units than the data."""
        return self.logit or self.power is not None

    @property
    def logarithmic(self) -> bool:
        """Whether the noise shrinks in proportion to the distance from a bound."""
        return self.logit or self.power == 0

    @property
    def cuts(self) -> tuple[float, float]:
        """A value at or beyond one of these is recorded on the bound."""
        low, high = np.where(self.reached, self.margins, 0.0)
        return self.lower + low, self.upper - high

    def sides(self, values: np.ndarray) -> np.ndarray:
        """-1 where a value rests on the floor, 1 where it rests on the ceiling, and otherwise 0."""
        if self.counts:
            values = np.rint(values)
        elif self.power is not None and self.power <= 0:
            # Nothing rests on this bound. A value there is a fault, which only `update` lets in.
            return np.zeros(values.shape, int)
        return np.select([values <= self.lower, values >= self.upper], [-1, 1])

    def censors(self, values: np.ndarray) -> bool:
        """Whether an (n, p) table has latent values beyond a bound. Only a single series can."""
        return values.shape[1] == 1 and bool(self.sides(values).any())

    def alters(self, values: np.ndarray) -> bool:
        """False if the model describes these values just as they were recorded."""
        return self.curved or bool(self.sides(values).any())

    def _admitted(self, values: np.ndarray) -> np.ndarray:
        if self.counts:
            return np.maximum(np.rint(values), 0.0)
        inside = [self.lower + self.margins[0], self.upper - self.margins[1]]
        return np.select([values <= self.lower, values >= self.upper], inside, values)

    def curve(self, values: np.ndarray) -> np.ndarray:
        """z for values between the bounds, taken as exact."""
        if self.logit:
            return special.logit((values - self.lower) / (self.upper - self.lower))
        return values if self.power is None else special.boxcox(values - self.lower, self.power)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """z for each recorded value.

        A count gets a fixed point within its interval, from which sampling starts.
        """
        if not self.alters(values):
            return values
        values = self._admitted(values)
        if self.counts:
            # Spread out, because tied values would mislead every measure of the noise.
            place = np.random.default_rng(0).uniform(0.02, 0.98, values.shape)
            values = np.where(values == 0, 0.1 + 0.4 * place, values + place - 0.5)
        return self.curve(values)

    def inverse(self, z: np.ndarray, rounded: bool = True) -> np.ndarray:
        """The value for each z, within the bounds; if `rounded`, as it would be recorded."""
        values = z
        if self.logit:
            values = self.lower + (self.upper - self.lower) * special.expit(z)
        elif self.power == 0:
            with np.errstate(over="ignore"):
                values = self.lower + np.exp(z)
        elif self.power is not None:
            with np.errstate(divide="ignore", over="ignore"):
                values = self.lower + np.maximum(1 + self.power * z, 0.0) ** (1 / self.power)
        if rounded and self.counts:
            return np.rint(values)
        if rounded and any(self.reached):
            low, high = self.cuts
            return np.select([values <= low, values >= high], [self.lower, self.upper], values)
        return np.clip(values, self.lower, self.upper)

    def at_most(self, values: np.ndarray) -> np.ndarray:
        """The largest z whose record does not exceed each value."""
        top = np.floor(values) + 0.5 if self.counts else values
        z = self.curve(np.clip(top, *self.cuts))
        return np.select([top < self.lower, top >= self.upper], [-np.inf, np.inf], z)

    def stands_for(self, values: np.ndarray) -> np.ndarray:
        """(2, ...): the least and the greatest value, in the data's units, behind each record."""
        low = values
        high = values
        if self.counts:
            low = self._admitted(values) - 0.5
            high = low + 1.0
        sides = self.sides(values)
        low = np.where(sides > 0, self.upper - self.margins[1], low)
        high = np.where(sides < 0, np.maximum(high, self.lower + self.margins[0]), high)
        return np.array([np.where(sides < 0, -np.inf, low), np.where(sides > 0, np.inf, high)])

    def covering(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """(2, ...): the limits of z for the values from `low` to `high`, both included."""
        least, most = self.curve(np.clip([low, high], self.lower, self.upper))
        least = np.where(low <= self.lower, -np.inf, least)
        most = np.where(high >= self.upper, np.inf, most)
        return np.array([least, most])

    def intervals(self, values: np.ndarray, depth: float) -> np.ndarray:
        """(n, 2): the limits of z for one series' counts and values on a bound; otherwise NaN.

        An interval reaches `depth` beyond a bound. Were it endless, a season that always rests
        there would have no posterior.
        """
        sides = self.sides(values)
        values = self._admitted(values)
        half = 0.5 if self.counts else 0.0
        low = self.curve(np.maximum(values - half, self.lower))
        high = self.curve(values + half)
        limits = np.column_stack([low, high])
        limits[sides < 0, 0] = high[sides < 0] - depth
        limits[sides > 0, 1] = low[sides > 0] + depth
        if not self.counts:
            limits[sides == 0] = np.nan
        return limits

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """log dz/dy. At a power's floor, it is taken halfway to the nearest value above."""
        if not self.curved:
            return np.where(np.isnan(values), np.nan, 0.0)
        values = self._admitted(values)
        above = values - self.lower
        if self.power is None:
            return np.log(1 / above + 1 / (self.upper - values))
        smallest = np.min(above[above > 0]) if (above > 0).any() else 1.0
        return (self.power - 1) * np.log(np.maximum(above, smallest / 2))


def _half_resolution(values: np.ndarray, lower: float, upper: float) -> tuple[float, float]:
    """At each bound: half the usual gap between distinct values, or half the gap there if less."""
    inside = values[(lower < values) & (values < upper)]
    gaps = np.diff(np.unique(np.r_[lower, inside, upper]))
    # With nothing between the bounds, the two margins must still not meet.
    usual = np.median(gaps) if inside.size else gaps[0] / 2
    return float(min(gaps[0], usual) / 2), float(min(gaps[-1], usual) / 2)
