"""Between the values as they were recorded and the scale on which the model is Gaussian."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bmem.components.base import Component
from bmem.components.transforms import Transformed


@dataclass(frozen=True)
class Transform:
    """Box and Cox's z = (y**power - 1) / power, or z = y if there is no power.

    With `counts`, y is a latent value of which only the nearest whole number was recorded.
    """

    power: float | None = None
    counts: bool = False
    # What a value that the scale can't take stands for. Only `update` lets one in.
    least: float = 0.0

    @classmethod
    def of(cls, model: Component, values: np.ndarray) -> "Transform":
        """For a model that was fitted to these values."""
        if not isinstance(model, Transformed):
            return cls()
        least = 0.0 if model.exponent > 0 else 1e-3 * float(np.min(values[values > 0], initial=1.0))
        return cls(float(model.exponent), model.counts, least)

    def _admitted(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.rint(values), 0.0) if self.counts else np.where(values <= 0, self.least, values)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """z for each recorded value. A count gets a fixed point within its interval, from which sampling starts."""
        if self.power is None:
            return values
        values = self._admitted(values)
        if self.counts:
            # Spread out, because tied values would mislead every measure of the noise.
            place = np.random.default_rng(0).uniform(0.02, 0.98, values.shape)
            values = np.where(values == 0, 0.1 + 0.4 * place, values + place - 0.5)
        return special.boxcox(values, self.power)

    def inverse(self, z: np.ndarray, rounded: bool = True) -> np.ndarray:
        if self.power is None:
            return z
        with np.errstate(divide="ignore", over="ignore"):
            values = np.maximum(1 + self.power * z, 0.0) ** (1 / self.power) if self.power else np.exp(z)
        return np.rint(values) if self.counts and rounded else values

    def intervals(self, values: np.ndarray, depth: float) -> np.ndarray:
        """(n, 2): the limits of z for one series' counts, or for its zeros; NaN where z is exact or missing.

        A zero's interval reaches `depth` down. Were it endless, a season that is always zero would have no posterior.
        """
        values = self._admitted(values)
        half = 0.5 * self.counts
        lower, upper = (special.boxcox(np.maximum(values + side, 0.0), self.power) for side in (-half, half))
        limits = np.column_stack([np.where(values == 0, upper - depth, lower), upper])
        return limits if self.counts else np.where(values[:, None] == 0, limits, np.nan)

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """log dz/dy. At zero, where that is infinite, it is taken halfway to the smallest positive value."""
        if self.power is None:
            return np.where(np.isnan(values), np.nan, 0.0)
        values = self._admitted(values)
        smallest = np.min(values[values > 0]) if (values > 0).any() else 1.0
        return (self.power - 1) * np.log(np.maximum(values, smallest / 2))
