"""A model laid out for one series: the packed system, and the scaling to and from the user's units."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmem.components.arima import ARIMA
from bmem.components.assembly import Entries, Slot, pack, state_spans
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter
from bmem.components.identification import check_identified, constant_states
from bmem.components.parameter import Parameter, parameter
from bmem.components.structural import Seasonal
from bmem.components.treatment import LASTING, Shock, Treatment, entrance, noise_as_states
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.start import realise
from bmem.kernels.system import Packed, System
from bmem.scaling import Scales, measure_all, pull_in_extremes

# An additive shock that never happens by itself: a handle by which to leave a point out or play it down.
_HANDLE = Shock("additive", parameter("rate", 0.0, ()), parameter("scale", 1.0, ()))


@dataclass(frozen=True, eq=False)
class Layout:
    """Make one with `lay_out`. The variants of a layout share its entries, and so its draws."""

    data: Observations
    model: Component
    treatment: Treatment
    scales: Scales
    fitted: int
    integrate_mean: bool = False
    # Variants: with an additive shock even if the method has none; with every effect in its own states.
    handle: bool = False
    separate: bool = False

    @cached_property
    def with_handle(self) -> "Layout":
        if "additive" in self.treatment.kinds:
            return self
        return replace(self, handle=True, treatment=replace(self.treatment, full_noise=False))

    @cached_property
    def model_blocks(self) -> list[Block]:
        parts = self.model.parts
        contexts = _contexts(parts, Context(self.data, self.scales, self.fitted, has_constant=True))
        blocks = [part.block(context) for part, context in zip(parts, contexts, strict=True)]
        first_arima = next((i for i, part in enumerate(parts) if isinstance(part, ARIMA)), None)
        if first_arima is not None and constant_states(blocks) is None:
            context = contexts[first_arima]._replace(has_constant=False, integrate_mean=self.integrate_mean)
            blocks[first_arima] = parts[first_arima].block(context)
        if self.separate or not self.treatment.full_noise:
            blocks = [piece for block in blocks for piece in noise_as_states(block)]
        return blocks

    @cached_property
    def slots(self) -> list[Slot]:
        shocks = self.treatment.shocks
        if (self.handle or self.separate) and "additive" not in self.treatment.kinds:
            shocks = (*shocks, _HANDLE)
        whole = [int(period) for period in self.model.periods if float(period).is_integer()]
        treatment = replace(self.treatment, period=self.treatment.period or min(whole, default=None))
        return [
            Slot(shock, series, entrance(shock.kind, series, self.model_blocks, treatment, self.separate))
            for shock in shocks
            for series in range(len(self.data.names))
        ]

    @property
    def slot_names(self) -> list[str]:
        return [self.name_in(slot.shock.kind, slot.series) for slot in self.slots]

    def name_in(self, name: str, series: int) -> str:
        return f"{name}[{self.data.names[series]}]" if self.data.multivariate else name

    @cached_property
    def blocks(self) -> list[Block]:
        entered = [slot.entrance.block for slot in self.slots if slot.entrance.block is not None]
        blocks = list({id(block): block for block in [*self.model_blocks, *entered]}.values())
        # The kernels need a state, even for pure noise.
        return blocks if any(b.size for b in blocks) else [*blocks, Block.empty("", 1, len(self.data.names))]

    def states_of(self, block: Block) -> slice:
        return state_spans(self.blocks)[[id(other) for other in self.blocks].index(id(block))]

    @cached_property
    def parameters(self) -> list[Parameter]:
        of_shocks = [p for shock in self.treatment.shocks for p in (shock.rate, shock.scale)]
        of_model = [p for block in self.model_blocks for p in block.parameters]
        return list(dict.fromkeys([*of_model, *of_shocks, *self.treatment.settings]))

    @cached_property
    def state_parameters(self) -> list[StateParameter]:
        return [
            held._replace(states=held.states + self.states_of(block).start)
            for block in self.model_blocks
            for held in block.state_parameters
        ]

    @property
    def held_states(self) -> np.ndarray:
        """The states of all `state_parameters`, in order."""
        return np.concatenate([[], *(held.states for held in self.state_parameters)]).astype(np.int64)

    @cached_property
    def entries(self) -> Entries:
        # In the order of the unsplit blocks, which all variants have in common.
        return Entries(self.parameters, self.model_blocks)

    @property
    def scale(self) -> float:
        return self.scales.step or 1.0

    @cached_property
    def _constant(self) -> np.ndarray | None:
        return constant_states(self.blocks)

    @property
    def centre(self) -> float:
        """What is taken off the series; a diffuse constant absorbs it."""
        return 0.0 if self._constant is None else self.scales.centre

    @cached_property
    def state_units(self) -> np.ndarray:
        """A state in the user's units is `state_units` times the kernel's, plus `state_offsets`."""
        return self.scale * np.concatenate([block.units for block in self.blocks])

    @property
    def state_offsets(self) -> np.ndarray:
        return np.zeros(len(self.state_units)) if self._constant is None else self.centre * self._constant

    @cached_property
    def values(self) -> np.ndarray:
        """The data as the model sees them, in the user's units."""
        return pull_in_extremes(self.data.values, self.scale) if self.treatment.guarded else self.data.values

    @cached_property
    def y(self) -> np.ndarray:
        return np.ascontiguousarray((self.values - self.centre) / self.scale)

    def unscale(self, y: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * y

    @cached_property
    def diffuse(self) -> np.ndarray:
        return np.concatenate([block.diffuse for block in self.blocks])

    @property
    def log_jacobian(self) -> float:
        """Add this to a kernel's log-likelihood to get that of the user's data."""
        return float(np.log(self.state_units[self.diffuse]).sum() - self.data.observed.sum() * np.log(self.scale))

    @cached_property
    def packed(self) -> Packed:
        treatment = self.treatment
        if treatment.constants:
            found = treatment.constants(self)
            treatment = replace(treatment, settings=(*treatment.settings, Parameter("", found, (), found.shape)))
        own_states = sum(block.size for block in self.model_blocks if block.name != "noise")
        horizon = 0 if treatment.marginal else 2 * own_states + 20
        estimated = any(not p.fixed for block in self.model_blocks for p in block.parameters)
        floor = self.scales.floor if treatment.guarded and estimated else 0.0
        return pack(self.blocks, self.slots, treatment, self.entries, self.scale, floor, horizon)

    def system(self, entries: np.ndarray) -> System:
        return realise(self.packed, np.ascontiguousarray(entries))

    @cached_property
    def allowed(self) -> np.ndarray:
        """(n, slots): where a shock may happen. One in a gap could not be dated."""
        allowed = np.ascontiguousarray(self.data.observed[:, [slot.series for slot in self.slots]])
        for k, slot in enumerate(self.slots):
            # A lasting change at the first point is just another start.
            if slot.shock.kind in LASTING:
                allowed[allowed[:, k].argmax(), k] = False
        return allowed


def _contexts(parts: tuple[Component, ...], base: Context) -> list[Context]:
    """Each component's context, with suffixes that keep the names of two of a sort apart."""
    sorts = [{"Trend": "Level"}.get(type(part).__name__, type(part).__name__) for part in parts]
    seasons = sorted((part for part in parts if isinstance(part, Seasonal)), key=lambda part: part.period)
    contexts, seen = [], Counter[str]()
    for part, sort in zip(parts, sorts, strict=True):
        seen[sort] += 1
        if isinstance(part, Seasonal) and len(seasons) > 1:
            covered = tuple(f for other in seasons[: seasons.index(part)] for f in other.frequencies)
            contexts.append(base._replace(suffix=f"_{part.period:g}", covered=covered))
        else:
            contexts.append(base._replace(suffix=f"_{seen[sort]}" if seen[sort] > 1 else ""))
    return contexts


def lay_out(data: Observations, model: Component, treatment: Treatment, integrate_mean: bool = False) -> Layout:
    """Lay out a model that is bound to the data, and check that they can support it."""
    layout = Layout(data, model, treatment, measure_all(data.values, model.periods), len(data.index), integrate_mean)
    free = [p for block in layout.model_blocks for p in block.parameters if p.reported and not p.fixed]
    count = int(data.observed.sum())
    needed = int(layout.diffuse.sum()) + sum(int(p.free.sum()) for p in free) + (2 if free else 1)
    needed += sum(not layout.diffuse[held.states].any() for held in layout.state_parameters)
    if count < needed:
        raise InputError(
            f"The series is too short: it has {count} observed value(s), and {model!r} needs at least "
            f"{needed}. Use more data or a smaller model."
        )
    if free and not layout.scales.step:
        shape = "is constant" if not layout.scales.spread else "follows an exact line or season"
        raise InputError(f"The series {shape}, so it has no noise to model and no outliers. Check the column.")
    if treatment.marginal and any(b.diffuse.any() and not b.state_parameters for b in layout.model_blocks):
        raise InputError(
            f"GrossErrors.tuned measures errors by the marginal sd, which {model!r} lacks because it is not "
            "stationary. Use GrossErrors() instead."
        )
    check_identified(layout.blocks, data.observed)
    return layout
