"""A problem together with its draws: what every question about a result is answered from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmem.components.parameter import Parameter, random_generator
from bmem.kernels.episodes.prior import COLUMNS, course
from bmem.kernels.system import System
from bmem.methods.problem import Problem
from bmem.results.draws import Trace
from bmem.system.layout import Layout

# What `Fitted.budget` may spend on one question, in its own measure of cost, and the draws that it
# allows however long the series is.
_BUDGET = 6e7
_FEWEST_DRAWS = 40


class Draw(NamedTuple):
    """One draw: given it, the model is Gaussian, or a filter with known parameters."""

    system_values: np.ndarray
    w: np.ndarray
    y: np.ndarray  # the series in the kernels' units, with this draw's latent values, less `effect`
    log_volatility: np.ndarray
    episodes: np.ndarray = np.zeros((0, len(COLUMNS)))
    effect: np.ndarray = np.zeros((1, 1))  # (n or 1, 1) of the episodes; NaN where stuck

    def system(self, layout: Layout) -> System:
        return layout.system(self.system_values, self.log_volatility)

    def whole_y(self, layout: Layout) -> np.ndarray:
        """With the episodes' effects left in."""
        return np.where(np.isnan(self.effect), layout.y, self.y + self.effect)

    def bounds(self, layout: Layout) -> np.ndarray:
        """Of the latent values in `y`."""
        bounds = layout.latent.bounds
        return bounds - self.effect if bounds.size else bounds


class PredictionErrors(NamedTuple):
    """Each (n, p), with NaN in gaps and at a diffuse start."""

    error: np.ndarray
    variance: np.ndarray
    standardized: np.ndarray


class Values(NamedTuple):
    """One parameter in the user's units. `draws` is (chains, draws, ...)."""

    draws: np.ndarray
    free: np.ndarray
    labels: tuple[Any, ...] | None
    dim: str | None

    def element_names(self, name: str) -> list[str]:
        if self.labels is not None:
            return [f"{name}[{label}]" for label in self.labels]
        cells = np.ndindex(self.draws.shape[2:])
        return [f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in cells]


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """What a method found.

    `SampledFit` holds draws of the shocks, and `FilteredFit` runs a filter.
    """

    problem: Problem
    trace: Trace
    extras: dict[str, tuple[int, ...]]
    seed: int

    @property
    def layout(self) -> Layout:
        return self.problem.layout

    @cached_property
    def _episodes(self) -> list[np.ndarray]:
        return self.trace.shocks.episodes_by_draw()

    def running_notice(self, steps: int) -> str | None:
        """A warning if an episode may be running at the end, and bears on so many steps."""
        return None

    def bridged(
        self, layout: Layout, y: np.ndarray, w: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw's y and w for the clean series. Only `results.joined` changes them."""
        return y, w

    def forecast_change(self, count: int) -> Callable[[int, int, float], np.ndarray] | None:
        """What to add to the forecasts of so many draws. Only `results.joined` has anything."""
        return None

    def decays(self) -> np.ndarray:
        """The transients' decay in each draw."""
        decay = self.layout.outlier_model.decay
        values = self.trace.flat_values
        if isinstance(decay, Parameter):
            return values[:, self.layout.system_values.place(decay).start]
        return np.full(len(values), decay)

    def beyond_reach(self) -> str | None:
        """A warning if the data end in values that `scaling.pull_in_extremes` had to move."""
        for given, pulled in zip(self.layout.data.values.T, self.layout.values.T, strict=True):
            moved = (given != pulled)[~np.isnan(given)]
            if moved[-2:].sum() == 2:
                return (
                    "The last values are over 100,000 sds from those before, too far to follow as "
                    "a shift, so forecasts may be wrong. Correct their unit, or set them to NaN."
                )
        return None

    def rng(self, seed: Any = None) -> np.random.Generator:
        """A generator that gives the same numbers on every call, unless the user gives a seed."""
        return random_generator(self.seed if seed is None else seed)

    def draws(self, most: int | None = None, layout: Layout | None = None) -> Iterator[Draw]:
        """Up to `most` evenly spaced draws, shaped for `layout`.

        That may run on past the data. There, a draw has no shocks, its episodes run their course,
        and its volatility follows the prior.
        """
        return self.draws_at(self.trace.shocks.spread(most), layout)

    def draws_at(self, positions: Iterable[int], layout: Layout | None = None) -> Iterator[Draw]:
        """As `draws`, for these of the stored draws."""
        shocks = self.trace.shocks
        layout = layout or self.layout
        rng = self.rng()
        n, kinds = layout.allowed.shape
        own_kinds = len(self.layout.shock_types)
        for position in positions:
            system_values = self.trace.flat_values[shocks.draws[position]]
            y = layout.y_with(shocks.values[position])
            w = shocks.dense(position, (n, own_kinds))
            logs = shocks.log_volatility[position].astype(float)
            prior = layout.latent.parameter
            if prior and logs.size < layout.latent.volatilities:
                if prior.fixed:
                    value = prior.given
                else:
                    value = system_values[layout.system_values.place(prior).start]
                logs = layout.latent.extended(logs, float(value), rng)
            if kinds != own_kinds:
                w = np.hstack([w, np.zeros((n, kinds - own_kinds))])
            if not shocks.episode_counts[position]:
                yield Draw(system_values, w, y, logs)
                continue
            episodes = self._episodes[position]
            effect, w[:, layout.episode_kind] = course(episodes, n)
            yield Draw(system_values, w, y - effect[:, None], logs, episodes, effect[:, None])

    def every_draw(self, layout: Layout) -> Iterator[tuple[Draw, bool]]:
        """Each draw, with the last stored shocks up to it, and whether those are its own."""
        system_values = self.trace.flat_values
        stored = self.trace.shocks.draws
        stops = [*stored[1:], len(system_values)]
        for own, first, stop in zip(self.draws(None, layout), stored, stops, strict=True):
            for draw in range(first, stop):
                yield own._replace(system_values=system_values[draw]), draw == first

    def budget(self, wanted: int, outputs: int = 1) -> int:
        """How many draws to use, if each takes a pass over the data with `outputs` per point."""
        cost = self.layout.y.size * max(1, 4 * outputs, len(self.layout.units.states) ** 2 // 6)
        return int(np.clip(_BUDGET / cost, min(_FEWEST_DRAWS, wanted), wanted))

    def parameters(self, system_values: np.ndarray | None = None) -> dict[str, Values]:
        """All reported parameters, fixed ones too, from these system values or the trace's."""
        layout = self.layout
        system_values = self.trace.system_values if system_values is None else system_values
        lead = system_values.shape[:2]
        found = {}
        of_method = {
            id(p) for shock in layout.outlier_model.shocks for p in (shock.rate, shock.scale)
        }
        for p in layout.parameters:
            if not p.reported or (p.fixed and id(p) in of_method):
                continue
            if p.fixed:
                draws = np.broadcast_to(p.given, lead + p.shape)
            else:
                draws = system_values[..., layout.system_values.place(p)]
            found[p.name] = Values(draws.reshape(lead + p.shape), p.free, p.labels, p.dim)
        used = 0
        for held in layout.state_parameters:
            scaled = self.trace.states[..., used : used + held.states.size]
            used += held.states.size
            draws = scaled * layout.units.states[held.states] + layout.units.offsets[held.states]
            if draws.shape[1] > 1:
                free = np.ptp(draws, axis=(0, 1)) > 0
            else:
                free = layout.diffuse[held.states]
            if not held.labels:
                draws = draws[..., 0]
            found[held.name] = Values(draws, free, held.labels, held.dim)
        used = layout.system_values.size
        for name, shape in self.extras.items():
            size = int(np.prod(shape))
            draws = system_values[..., used : used + size].reshape(lead + shape)
            found[name] = Values(draws, np.ones(size, bool), labels=None, dim=None)
            used += size
        # The outliers' rates come last.
        return dict(sorted(found.items(), key=lambda item: item[0].startswith("rate_")))

    @abstractmethod
    def gaussian(self, draw: Draw, layout: Layout) -> tuple[System, np.ndarray]:
        """A draw as a Gaussian system and its w, in a layout that has an additive shock."""

    @abstractmethod
    def prediction_errors(self, draw: Draw) -> PredictionErrors:
        """One step ahead, in the kernels' units."""

    @abstractmethod
    def outliers(self, threshold: float) -> pd.DataFrame:
        """See `Result.outliers`."""

    @abstractmethod
    def outlier_probability(self) -> dict[str, np.ndarray]:
        """(n, p) for each kind; NaN if the method has no probabilities."""

    def outlier_weight(self) -> np.ndarray:
        """(n, p); see `Result.outlier_weight`."""
        additive = np.nan_to_num(self.outlier_probability().get("additive", 0.0))
        return np.where(self.layout.data.observed, 1 - additive, np.nan)

    def evidence(self) -> tuple[str, dict[str, np.ndarray]]:
        """What speaks for an outlier at each point, by kind, and the name of that measure."""
        return "probability", self.outlier_probability()

    def with_shocks(self, wanted: str) -> "Fitted":
        """This fit, if it holds draws of the shocks; `wanted` says what they are needed for."""
        return self

    @abstractmethod
    def left_out(
        self, draw: Draw, rng: np.random.Generator, own: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """log p(y[t, j] | all other y, parameters), and a value drawn from it.

        Each is (n, p), in the kernels' units. `own` is false if the draw's shocks were borrowed
        from an earlier draw.
        """

    def pooled(self, log_density: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The densities of `left_out` at these points, for all draws, less Monte Carlo noise."""
        return log_density

    @property
    def slow_to_leave_out(self) -> bool:
        return False

    @abstractmethod
    def one_step_densities(
        self, draw: Draw, layout: Layout, rng: np.random.Generator
    ) -> np.ndarray:
        """log p(y[t] | earlier y, draw) at the times a longer layout adds, in kernels' units."""

    @abstractmethod
    def continued(self, problem: Problem) -> "Fitted":
        """This fit, with its parameters as they are, on data that run on past its own."""

    def doubts(self) -> tuple[str, ...]:
        """Signs that outliers got the better of a point estimate."""
        return ()

    def model_doubts(self) -> tuple[str, ...]:
        """Signs that a posterior's outliers stand for something that its model lacks."""
        return ()

    def followed_outlier(self) -> int | None:
        """The first time added by `continued`, if any, whose far value is taken at face value."""
        return None
