"""What is sampled besides the shocks: the values behind counts and bounds, and the volatility."""

from dataclasses import dataclass

import numpy as np

from bmem.components.parameter import Parameter
from bmem.kernels.volatility.prior import SEASON_SD, draw_steps
from bmem.kernels.volatility.update import VolatilityState, count_moves


@dataclass(frozen=True, eq=False)
class Latent:
    """The bounds of the latent values, and the prior of the log volatility.

    A log volatility is a vector: the path's n values, then one term for each season; see
    `kernels.volatility`. Under heavy tails, it is n independent values.
    """

    bounds: np.ndarray  # (n or 0, 2) in the kernels' units; NaN where a value is exact or missing
    weights: np.ndarray  # (n,) of each time in the volatility's centring
    sigma: Parameter | None = None  # of the volatility's path, if there is one
    period: int = 0  # of the volatility; 0 for none
    df: Parameter | None = None  # of heavy tails, which take the place of a path

    def __bool__(self) -> bool:
        return bool(self.bounds.size or self.volatilities)

    @property
    def parameter(self) -> Parameter | None:
        """That of the log volatility's prior."""
        return self.sigma or self.df

    @property
    def volatilities(self) -> int:
        """The length of a log volatility."""
        return 0 if self.parameter is None else self.weights.size + self.period

    @property
    def cells(self) -> np.ndarray:
        """The times whose values are latent."""
        return np.flatnonzero(~np.isnan(self.bounds[:, 0]))

    def variances(self, logs: np.ndarray) -> np.ndarray:
        """v[t] for one log volatility, or for several along the last axis."""
        n = self.weights.size
        if not self.period:
            return np.exp(logs[..., :n])
        return np.exp(logs[..., :n] + logs[..., n + np.arange(n) % self.period])

    def centred(self, path: np.ndarray, season: np.ndarray) -> np.ndarray:
        by_time = season[np.arange(path.size) % self.period] if self.period else np.zeros(path.size)
        return np.r_[path - path @ self.weights, season - by_time @ self.weights]

    def draw(self, value: float, rng: np.random.Generator) -> np.ndarray:
        """A log volatility from its prior, for this value of its `parameter`."""
        if self.df:
            return np.log(value / rng.chisquare(value, self.weights.size))
        path = np.cumsum(np.r_[0.0, draw_steps(value, self.weights.size - 1, rng)])
        return self.centred(path, SEASON_SD * rng.standard_normal(self.period))

    def extended(self, logs: np.ndarray, value: float, rng: np.random.Generator) -> np.ndarray:
        """The log volatility of a shorter series, with its path continued by the prior."""
        if self.df:
            return np.r_[logs, self.draw(value, rng)[logs.size :]]
        known = logs.size - self.period
        later = logs[known - 1] + np.cumsum(draw_steps(value, self.weights.size - known, rng))
        return np.r_[logs[:known], later, logs[known:]]

    def state(self, logs: np.ndarray) -> VolatilityState:
        logs = np.array(logs, float)
        if self.df:
            sums = np.array([logs.size, np.sum(logs + np.exp(-logs))])
            return VolatilityState(logs, self.weights, sums)
        return VolatilityState(logs, self.weights, count_moves(logs[: self.weights.size]))
