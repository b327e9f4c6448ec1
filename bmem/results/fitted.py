"""A problem together with its draws: what every question about a result is answered from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bmem.components.layout import Layout
from bmem.kernels.system import System
from bmem.methods.base import Filter, FilterRun
from bmem.methods.problem import Problem
from bmem.results.draws import Trace

# As good as infinite, but the filter keeps its precision.
_IGNORED = 1e9


class Scenario(NamedTuple):
    """One draw: given it, the model is Gaussian, or a filter with known parameters."""

    entries: np.ndarray
    w: np.ndarray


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
class Fitted:
    problem: Problem
    trace: Trace
    extras: dict[str, tuple[int, ...]]
    seed: int

    @property
    def layout(self) -> Layout:
        return self.problem.layout

    @property
    def filter(self) -> Filter | None:
        return self.problem.method if isinstance(self.problem.method, Filter) else None

    def beyond_reach(self) -> str | None:
        """A warning if the data end in a run of values that `scaling.pull_in_extremes` had to move."""
        values = self.layout.data.values
        pairs = zip(values.T, self.layout.values.T, strict=True)
        if any((given != moved)[~np.isnan(given)][-2:].sum() == 2 for given, moved in pairs):
            return (
                "The last values are over 100,000 sds from those before, too far to follow as a shift, so forecasts "
                "may be wrong. Correct their unit, or set them to NaN."
            )
        return None

    def rng(self, seed: Any = None) -> np.random.Generator:
        """A generator that gives the same numbers on every call, unless the user has a seed of their own."""
        return np.random.default_rng(self.seed if seed is None else seed)

    def scenarios(self, most: int | None = None, layout: Layout | None = None) -> Iterator[Scenario]:
        """Up to `most` evenly spaced draws, with w shaped for `layout`, which may run on past the data."""
        shocks, entries = self.trace.shocks, self.trace.flat_entries
        n, slots = (layout or self.layout).allowed.shape
        for position in shocks.spread(most):
            w = shocks.dense(position, (n, len(self.layout.slots)))
            yield Scenario(
                entries[shocks.draws[position]],
                w if slots == w.shape[1] else np.hstack([w, np.zeros((n, slots - w.shape[1]))]),
            )

    def every_draw(self, layout: Layout) -> Iterator[tuple[Scenario, bool]]:
        """Each draw, with the last stored shocks up to it, and whether those are its own."""
        entries, stored = self.trace.flat_entries, self.trace.shocks.draws
        for scenario, first, stop in zip(
            self.scenarios(None, layout), stored, [*stored[1:], len(entries)], strict=True
        ):
            for draw in range(first, stop):
                yield Scenario(entries[draw], scenario.w), draw == first

    def budget(self, wanted: int, outputs: int = 1) -> int:
        """How many scenarios to use where each costs a pass over the data and yields `outputs` per point."""
        cost = self.layout.y.size * max(1, 4 * outputs, len(self.layout.state_units) ** 2 // 16)
        return int(np.clip(6e7 / cost, min(40, wanted), wanted))

    def run(self, entries: np.ndarray) -> FilterRun:
        assert self.filter is not None
        return self.filter.run(self.layout.system(entries), self.layout.y)

    def gaussian(self, scenario: Scenario, layout: Layout) -> tuple[System, np.ndarray]:
        """A scenario as a Gaussian system and its w, in a layout that has an additive shock."""
        system = layout.system(scenario.entries)
        if self.filter is None:
            return system, scenario.w
        run = self.run(scenario.entries)
        system.slab[:] = 1.0
        if run.state_noise_factor is not None:
            system = system._replace(
                Q=system.Q * np.roll(np.nan_to_num(run.state_noise_factor, nan=1.0), -1)[:, None, None]
            )
        return system, np.ascontiguousarray(np.minimum(np.nan_to_num(run.extra_noise), _IGNORED))

    def parameters(self, entries: np.ndarray | None = None) -> dict[str, Values]:
        """Every parameter that is reported, fixed ones included, from these entries or the trace's."""
        layout, entries = self.layout, self.trace.entries if entries is None else entries
        lead, found = entries.shape[:2], {}
        of_method = {id(p) for shock in layout.treatment.shocks for p in (shock.rate, shock.scale)}
        for p in layout.parameters:
            if p.reported and not (p.fixed and id(p) in of_method):
                draws = np.broadcast_to(p.given, lead + p.shape) if p.fixed else entries[..., layout.entries.place(p)]
                found[p.name] = Values(draws.reshape(lead + p.shape), p.free, p.labels, p.dim)
        used = 0
        for held in layout.state_parameters:
            scaled, used = self.trace.states[..., used : used + held.states.size], used + held.states.size
            draws = scaled * layout.state_units[held.states] + layout.state_offsets[held.states]
            free = np.ptp(draws, axis=(0, 1)) > 0 if draws.shape[1] > 1 else layout.diffuse[held.states]
            found[held.name] = Values(draws if held.labels else draws[..., 0], free, held.labels, held.dim)
        used = layout.entries.size
        for name, shape in self.extras.items():
            size = int(np.prod(shape))
            found[name] = Values(
                entries[..., used : used + size].reshape(lead + shape), np.ones(size, bool), None, None
            )
            used += size
        return dict(sorted(found.items(), key=lambda item: item[0].startswith("rate_")))
