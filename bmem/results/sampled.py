"""What a sampler of shocks found: given one draw of their variances, the model is Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmem.kernels.episodes.prior import FIRST, FORM, LENGTH, LEVEL, ROUGH
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.kernels.shocks.particles import predictive_densities
from bmem.kernels.system import System
from bmem.methods.problem import Problem
from bmem.results.diagnostics import left_out
from bmem.results.diagnostics.misfit import misfit
from bmem.results.fitted import Draw, Fitted, PredictionErrors
from bmem.results.outliers.episodes import cover, spans
from bmem.results.outliers.events import Row, event_table, find_rows
from bmem.results.outliers.running import running_notice
from bmem.results.prediction.resweeping import NEARLY_DIFFUSE, continued_trace
from bmem.system.layout import Layout
from bmem.system.repeats import repeats_of

# Each draw has particles of its own, and the densities are averaged over draws, so few will do.
_PARTICLES = 8
# Particles take over this far before the end of the fitted data, where a spike and a shift may
# still be confused.
_OVERLAP = 8


@dataclass(frozen=True, eq=False)
class SampledFit(Fitted):
    def gaussian(self, draw: Draw, layout: Layout) -> tuple[System, np.ndarray]:
        return draw.system(layout), draw.w

    def prediction_errors(self, draw: Draw) -> PredictionErrors:
        error, variance = prediction_errors(draw.system(self.layout), draw.y, draw.w)
        return PredictionErrors(error, variance, error / np.sqrt(variance))

    def running_notice(self, steps: int) -> str | None:
        return running_notice(self, steps)

    @cached_property
    def _rows(self) -> dict[float, list[Row]]:
        """By threshold. A report's table and its plots each ask for them."""
        return {}

    def rows(self, threshold: float) -> list[Row]:
        threshold = float(threshold)
        if threshold not in self._rows:
            self._rows[threshold] = find_rows(self, threshold)
        return list(self._rows[threshold])

    def outliers(self, threshold: float) -> pd.DataFrame:
        return event_table(self, self.rows(threshold))

    def outlier_probability(self) -> dict[str, np.ndarray]:
        kinds = self.layout.outlier_model.kinds
        by_kind = np.split(self.trace.probability.mean(axis=0), len(kinds), axis=1)
        return dict(zip(kinds, by_kind, strict=True))

    def outlier_weight(self) -> np.ndarray:
        inside = cover(*spans(self), len(self.layout.y))[:, None] / len(self.trace.shocks.draws)
        return np.maximum(super().outlier_weight() - inside, 0.0)

    @cached_property
    def _repeated(self) -> np.ndarray:
        return repeats_of(self.layout).each[:, None]

    @cached_property
    def _near_shifts(self) -> np.ndarray:
        return left_out.near_shifts(self)

    def left_out(
        self, draw: Draw, rng: np.random.Generator, own: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        density, drawn = left_out.densities(self, draw, rng, own, self._near_shifts)
        stuck = np.isnan(draw.y) & self.layout.data.observed
        if stuck.any():
            # The rest of its run says what such a value is.
            density = np.where(stuck, self._repeated, density)
        return density, np.where(stuck, self.layout.y, drawn + draw.effect)

    def pooled(self, log_density: np.ndarray, points: np.ndarray) -> np.ndarray:
        return left_out.pooled(self, log_density, points)

    def one_step_densities(
        self, draw: Draw, layout: Layout, rng: np.random.Generator
    ) -> np.ndarray:
        system = draw.system(layout)
        y = draw.y
        origin = len(self.layout.y)
        # The particles know shocks alone. So they start after the draw's episodes, or else take
        # over from them.
        ended = int((draw.episodes[:, FIRST] + draw.episodes[:, LENGTH]).max(initial=0))
        if draw.episodes.size:
            y = np.vstack([y[:origin], np.where(np.isnan(y), layout.y, y)[origin:]])
        for first in range(max(origin - _OVERLAP, min(ended, origin), 1), origin + 1):
            # The particles need a start that is no longer diffuse.
            value = log_likelihood(system, y[:first], draw.w[:first])
            if np.isfinite(value) and system.cov.max() < NEARLY_DIFFUSE:
                break
        densities = predictive_densities(
            system, y, layout.allowed, draw.bounds(layout), first, _PARTICLES, rng.integers(2**32)
        )
        return densities[origin - first :]

    def continued(self, problem: Problem) -> Fitted:
        return replace(self, problem=problem, trace=continued_trace(self, problem))

    def model_doubts(self) -> tuple[str, ...]:
        chances = self.trace.probability.mean(axis=0).sum(axis=1)
        # Each value of an erratic episode is an outlier of its own.
        rows = self.trace.shocks.episodes
        erratic = (rows[:, FORM] == LEVEL) & (rows[:, ROUGH] > 0)
        firsts, stops = spans(self)
        covered = cover(firsts[erratic], stops[erratic], chances.size)
        chances += covered / len(self.trace.shocks.draws)
        return misfit(self.problem, np.flatnonzero(chances > 0.5))
