"""What a filter found: it has no latent shocks, and judges each point in one pass."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.kernels.system import System
from bmem.methods.base import Filter, FilterRun
from bmem.methods.problem import Problem
from bmem.results.fitted import Draw, Fitted, PredictionErrors
from bmem.results.outliers.flags import Flags, flag_table
from bmem.scaling import robust_sd
from bmem.system.layout import Layout

# As good as infinite, but the filter keeps its precision.
_IGNORED = 1e9
# A new point is followed too far when it moves the filter as a Gaussian error of this many sds
# would.
_SWAYING = 5.0
# Standardized residuals whose robust sd is under this show that the estimated sds are far too
# large.
_TOO_NARROW = 0.4
# The flags come from up to so many draws.
_FLAG_DRAWS = 200
# With fewer errors than this, their spread isn't judged.
_FEWEST_ERRORS = 20


@dataclass(frozen=True, eq=False)
class FilteredFit(Fitted):
    @property
    def _filter(self) -> Filter:
        return cast(Filter, self.problem.method)

    def _run(self, system_values: np.ndarray) -> FilterRun:
        return self._filter.run(self.layout.system(system_values), self.layout.y)

    def gaussian(self, draw: Draw, layout: Layout) -> tuple[System, np.ndarray]:
        system = layout.system(draw.system_values)
        run = self._run(draw.system_values)
        system.slab[:] = 1.0
        if run.state_noise_factor is not None:
            factor = np.roll(np.nan_to_num(run.state_noise_factor, nan=1.0), -1)
            system = system._replace(Q=system.Q * factor[:, None, None])
        return system, np.ascontiguousarray(np.minimum(np.nan_to_num(run.extra_noise), _IGNORED))

    def prediction_errors(self, draw: Draw) -> PredictionErrors:
        run = self._run(draw.system_values)
        return PredictionErrors(run.error, run.variance, run.standardized)

    @cached_property
    def _flags(self) -> Flags:
        layout = self.layout.with_additive
        runs = []
        deleted = []
        for draw in self.draws(self.budget(_FLAG_DRAWS, 8), layout):
            runs.append(self._run(draw.system_values))
            system, w = self.gaussian(draw, layout)
            deleted.append(self._filter.deletion_errors(system, layout.y, w))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # gaps are NaN in every draw
            error, variance = np.nanmean([(run.error, run.variance) for run in runs], axis=0)
            size, spread = np.nanmean(deleted, axis=0)
        weights = [run.weight for run in runs]
        probabilities = [run.probability or {} for run in runs]
        weight = None if weights[0] is None else np.mean(np.array(weights), axis=0)
        probability = {
            kind: np.mean([each[kind] for each in probabilities], axis=0)
            for kind in probabilities[0]
        }
        return Flags(error, variance, size, spread, weight, probability or None)

    def outliers(self, threshold: float) -> pd.DataFrame:
        return flag_table(self.layout, self._flags, threshold, self._filter.weighs_every_point)

    def outlier_probability(self) -> dict[str, np.ndarray]:
        return self._flags.probability or {"additive": np.full(self.layout.y.shape, np.nan)}

    def outlier_weight(self) -> np.ndarray:
        return super().outlier_weight() if self._flags.weight is None else self._flags.weight

    def evidence(self) -> tuple[str, dict[str, np.ndarray]]:
        if self._flags.probability:
            return super().evidence()
        if self._flags.weight is None:
            return "|score|", {"additive": np.abs(self._flags.score)}
        return "1 − weight", {"additive": 1 - self._flags.weight}

    def with_shocks(self, wanted: str) -> Fitted:
        raise InputError(
            f"{self._filter!r} draws no outliers, so it has no {wanted}. Sample with GrossErrors()."
        )

    def left_out(
        self, draw: Draw, rng: np.random.Generator, own: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._filter.leave_one_out(self.layout, draw.system_values, rng)

    @property
    def slow_to_leave_out(self) -> bool:
        return self._filter.integrates

    def one_step_densities(
        self, draw: Draw, layout: Layout, rng: np.random.Generator
    ) -> np.ndarray:
        run = self._filter.run(layout.system(draw.system_values), layout.y)
        return np.nansum(run.log_density[len(self.layout.y) :], axis=1)

    def continued(self, problem: Problem) -> Fitted:
        probability = np.zeros((len(self.trace.probability), len(problem.layout.y), 0))
        return replace(self, problem=problem, trace=self.trace._replace(probability=probability))

    def followed_outlier(self) -> int | None:
        run = self._run(np.median(self.trace.flat_values, axis=0))
        followed = np.abs(run.error) * np.sqrt(run.variance) / (run.variance + run.extra_noise)
        called = sum((run.probability or {}).values(), np.zeros(followed.shape)) >= 0.5
        times = np.flatnonzero(((followed > _SWAYING) & ~called).any(axis=1))
        return next((int(t) for t in times if t >= self.layout.fitted), None)

    def doubts(self) -> tuple[str, ...]:
        layout = self.layout
        found = []
        if not layout.outlier_model.robust or not layout.system_values.size:
            return ()
        run = self._run(self.trace.flat_values[0])
        name = type(self.problem.method).__name__
        errors = (run.error / np.sqrt(run.variance))[~np.isnan(run.error)]
        can_judge = errors.size >= _FEWEST_ERRORS and not layout.scales.floor
        if can_judge and robust_sd(errors) < _TOO_NARROW:
            found.append(
                f"The estimated sds are about {1 / max(robust_sd(errors), 1e-9):.2g} times what "
                f"most residuals show: {name} only damps a huge outlier. Use Trimmed(), or "
                "bmem.sample with GrossErrors()."
            )
        last = np.flatnonzero(layout.data.observed.any(axis=1))[-1]
        innovation = (run.probability or {}).get("innovation")
        if innovation is not None and np.max(innovation[last]) > 0.5:
            found.append(
                "The last point is taken for a lasting jump, which no later point confirms, and "
                "forecasts follow it. Wait for more data, or use bmem.sample with GrossErrors(), "
                "which keeps both readings open."
            )
        return tuple(found)
