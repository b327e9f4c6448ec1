"""What is sampled besides the shocks: the values behind counts and bounds, and the volatility."""

from dataclasses import dataclass

import numpy as np

from bmem.components.parameter import Parameter
from bmem.kernels.volatility.prior import SEASON_SD, draw_steps
from bmem.kernels.volatility.update import VolatilityState, count_moves


@dataclass(frozen=True, eq=False)
class Latent:
    """A log volatility is a vector: the path's n values, then one term for each season; see `kernels.volatility`."""

    bounds: np.ndarray  # (n or 0, 2) in the kernels' units; NaN where a value is exact or missing
    sigma: Parameter | None  # of the volatility's path, if there is one
    period: int  # of the volatility; 0 for none
    weights: np.ndarray  # (n,) of each time in the volatility's centring

    def __bool__(self) -> bool:
        return bool(self.bounds.size or self.volatilities)

    @property
    def volatilities(self) -> int:
        """The length of a log volatility."""
        return 0 if self.sigma is None else self.weights.size + self.period

    @property
    def cells(self) -> np.ndarray:
        """The times whose values are latent."""
        return np.flatnonzero(~np.isnan(self.bounds[:, 0]))

    def variances(self, logs: np.ndarray) -> np.ndarray:
        """v[t] for one log volatility, or for several along the last axis."""
        n = self.weights.size
        return np.exp(logs[..., :n] + (logs[..., n + np.arange(n) % self.period] if self.period else 0.0))

    def centred(self, path: np.ndarray, season: np.ndarray) -> np.ndarray:
        by_time = season[np.arange(path.size) % self.period] if self.period else 0 * path
        return np.r_[path - path @ self.weights, season - by_time @ self.weights]

    def draw(self, sigma: float, rng: np.random.Generator) -> np.ndarray:
        """A log volatility from its prior."""
        path = np.cumsum(np.r_[0.0, draw_steps(sigma, self.weights.size - 1, rng)])
        return self.centred(path, SEASON_SD * rng.standard_normal(self.period))

    def extended(self, logs: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
        """The log volatility of a shorter series, with its path continued by the prior."""
        known = logs.size - self.period
        later = logs[known - 1] + np.cumsum(draw_steps(sigma, self.weights.size - known, rng))
        return np.r_[logs[:known], later, logs[known:]]

    def state(self, logs: np.ndarray) -> VolatilityState:
        return VolatilityState(np.array(logs, float), self.weights, count_moves(logs[: self.weights.size]))
