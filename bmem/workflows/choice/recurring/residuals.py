"""A regression with the errors of a fitted model, in which outliers are given large variances instead of a say."""

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.base import Component
from bmem.components.structural import Level
from bmem.data import Observations
from bmem.kernels.kalman.fixed_effects import FixedEffects, update_effects
from bmem.kernels.kalman.smoother import deletion_errors, prediction_errors
from bmem.kernels.selection import whiten_address
from bmem.methods.kalman import Kalman
from bmem.methods.problem import define_problem
from bmem.system.identification import constant_states

_MEDIAN_SIZE = 0.6745  # of a standard normal
# A point this many sds out is as likely an outlier as not.
_FAR = 3.0
# The noise is measured over so many points, and in each season or event that has come round so often.
_WINDOW, _FEWEST_CYCLES = 121, 7
_FLAT_PRIOR = 1e12


class Residuals:
    """All is in the kernels' units, of which one is `unit` on the model's scale.

    Attributes:
        error: Each point less the regression and less its prediction from all other points.
        sd: That of `error` if the point is no outlier, allowing for noise that changes with time or season.
    """

    def __init__(self, data: Observations, model: Component, periods: list[float]) -> None:
        layout = define_problem(data, model, Kalman()).layout
        if constant_states(layout.model_blocks) is None:
            # A mean that was fitted without the regressors has taken a part of their effect, so it is set free.
            layout = define_problem(data, Level(sigma=0) + model, Kalman()).layout
        layout = layout.with_additive
        self._system, self._y, self.unit = layout.system(np.zeros(0)), layout.y, layout.units.scale
        self.values, self._events = data.values[:, 0], list[np.ndarray]()
        self._periods = [int(p) for p in periods if float(p).is_integer() and len(self._y) >= _FEWEST_CYCLES * p]
        self._w, self.X, self.beta = np.zeros(self._y.shape), np.zeros((len(self._y), 0)), np.zeros(0)
        # At first an outlier's neighbours look wrong too. They are cleared once it has lost its say.
        self.refit(rounds=4)

    def _deleted(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        error, variance = deletion_errors(self._system, y, self._w)
        return error[:, 0], np.maximum(variance[:, 0], 1e-12)

    def _measure_noise(self) -> None:
        z = pd.Series(self.error / np.sqrt(self._variance))
        typical = z.abs().median()
        local = z.abs().rolling(_WINDOW, _WINDOW // 3, center=True).median().fillna(typical)
        size = np.maximum(local, 1e-3 * typical + 1e-9) / _MEDIAN_SIZE
        for period in self._periods:
            # About each season's own median, so that an event at that time isn't taken for noise.
            season, scaled = np.arange(len(z)) % period, z / size
            spread = (scaled - scaled.groupby(season).transform("median")).abs().groupby(season).transform("median")
            size *= np.fmax(spread / _MEDIAN_SIZE, 1.0)
        for times in self._events:
            # An event whose size varies would otherwise be split into rules for its larger and smaller cases.
            size[times] *= np.fmax((z / size)[times].abs().median() / _MEDIAN_SIZE, 1.0)
        self.sd = size.to_numpy() * np.sqrt(self._variance)

    def _reweigh(self) -> None:
        squares = np.nan_to_num(self.error / self.sd) ** 2
        extra = special.expit((squares - _FAR**2) / 2) * squares * np.nan_to_num(self._variance)
        self._w[:, 0] = np.where(squares > (_FAR - 0.5) ** 2, extra, 0.0) / self._system.slab[0]

    def refit(self, rounds: int = 1) -> None:
        for _ in range(rounds):
            y, k = self._y.copy(), self.X.shape[1]
            self.beta = np.zeros(k)
            if k:
                prior = np.full(k, _FLAT_PRIOR), np.zeros(k, np.int64), np.zeros(k)
                effects = FixedEffects(np.ascontiguousarray(self.X), *prior, self.beta)
                update_effects(whiten_address(), self._system, y, self._w, np.zeros((0, 2)), effects, np.zeros(0), 0.0)
            self.error, self._variance = self._deleted(y)
            self._measure_noise()
            self._reweigh()

    def add(self, column: np.ndarray, size: float) -> None:
        """Add a regressor. The points that its rough size explains get their say back, and those where it fails not."""
        self.X, self.error = np.column_stack([self.X, column]), self.error - size * column
        self._events += [column > 0] * int(np.count_nonzero(column) >= _FEWEST_CYCLES)
        self._reweigh()
        self.refit()

    def weighted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With P the inverse covariance of the series: P y, P X and the diagonal of P; zero in gaps."""
        error, variance = self._deleted(self._y)
        precision = np.nan_to_num(1 / (variance + self._w[:, 0] * self._system.slab[0]))
        moved = np.column_stack([self._deleted(self._y + x[:, None])[0] - error for x in self.X.T])
        return np.nan_to_num(error) * precision, np.nan_to_num(moved) * precision[:, None], precision

    def sum_of_squares(self) -> tuple[float, int]:
        """Of the one-step errors that the regression leaves, over their variances; and how many there are."""
        error, variance = prediction_errors(self._system, self._y - (self.X @ self.beta)[:, None], self._w)
        return float(np.nansum(error**2 / variance)), int(np.isfinite(error).sum())
