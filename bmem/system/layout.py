"""A model laid out for one series: the packed system, with the data as the kernels see them."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bmem.components.arima import ARIMA
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter
from bmem.components.parameter import Parameter, parameter
from bmem.components.regression import Regression
from bmem.components.structural import Level, Seasonal, Trend
from bmem.components.volatility import Volatility, noise_factor_of
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.kalman.start import realise
from bmem.kernels.system import Packed, System, unpack
from bmem.scaling import Scales, pull_in_extremes
from bmem.system.assembly import ShockType, ValueIndex, noise_as_states, pack, state_spans
from bmem.system.identification import constant_states, is_identified
from bmem.system.kinds import KINDS, Setting
from bmem.system.latent import Latent
from bmem.system.outlier_model import OutlierModel, Shock
from bmem.system.transform import Transform
from bmem.system.units import Units, units_of

# An additive shock that never happens by itself. Giving it a variance is the way to leave a point
# out.
NEVER_ADDITIVE = Shock("additive", parameter("rate", 0.0, ()), parameter("scale", 1.0, ()))
# How many steps beyond a bound a latent value may lie. Much further, unseen outliers would cost the
# band its precision. A state that is seen only on the bound, like the season of a day that is
# always closed, would sink as far as it may, and so gets less room.
_DEPTH_IN_STEPS = 100.0
_SHALLOW_DEPTH = 20.0
_DEPTH_IN_SPREADS = 4.0
# Unless the outlier model is marginal, its horizon is twice the model's states and so many steps.
_EXTRA_HORIZON = 20


@dataclass(frozen=True, eq=False)
class Layout:
    """Make one with `checks.lay_out`.

    The variants of a layout share its system values, and so its draws.
    """

    recorded: Observations
    model: Component  # without its transform
    outlier_model: OutlierModel
    scales: Scales
    fitted: int
    integrate_mean: bool = False
    transform: Transform = Transform()
    # Variants: with an additive shock even if the method has none; with every effect in its own
    # states.
    extra_additive: bool = False
    separate: bool = False
    # Whether a drift is integrated out with the mean, since changes of slope compete with it.
    integrate_drift: bool = False

    @cached_property
    def data(self) -> Observations:
        """The series on the model's scale."""
        return replace(self.recorded, values=self.transform.forward(self.recorded.values))

    @cached_property
    def altered(self) -> bool:
        """Whether the model describes something other than the records themselves."""
        return self.transform.alters(self.recorded.values)

    @cached_property
    def with_additive(self) -> "Layout":
        if "additive" in self.outlier_model.kinds:
            return self
        outlier_model = replace(self.outlier_model, full_noise=False)
        return replace(self, extra_additive=True, outlier_model=outlier_model)

    @cached_property
    def model_blocks(self) -> list[Block]:
        parts = self.model.parts
        context = Context(
            self.data,
            self.scales,
            self.fitted,
            has_constant=True,
            integrate_drift=self.integrate_drift,
        )
        contexts = _contexts(parts, context)
        blocks = [part.block(context) for part, context in zip(parts, contexts, strict=True)]
        for block in blocks:
            if not all(np.isfinite(matrix).all() for matrix in block.matrices.values()):
                raise InputError(
                    f"The matrices of {block.name!r} hold NaN or infinity. Check its arguments."
                )
        first_arima = next((i for i, part in enumerate(parts) if isinstance(part, ARIMA)), None)
        if first_arima is not None and constant_states(blocks) is None:
            context = contexts[first_arima]._replace(
                has_constant=False, integrate_mean=self.integrate_mean
            )
            blocks[first_arima] = parts[first_arima].block(context)
        if self.separate or not self.outlier_model.full_noise:
            blocks = [piece for block in blocks for piece in noise_as_states(block)]
        return blocks

    @property
    def selects(self) -> bool:
        return any(block.selects for block in self.model_blocks)

    @property
    def shock_period(self) -> int | None:
        """That of seasonal shocks."""
        whole = [int(period) for period in self.model.periods if float(period).is_integer()]
        return self.outlier_model.period or min(whole, default=None)

    @cached_property
    def shock_types(self) -> list[ShockType]:
        shocks = self.outlier_model.shocks
        if (self.extra_additive or self.separate) and "additive" not in self.outlier_model.kinds:
            shocks = (*shocks, NEVER_ADDITIVE)
        setting = Setting(
            0, self.model_blocks, self.outlier_model.decay, self.shock_period, self.separate
        )
        return [
            ShockType(shock, series, KINDS[shock.kind].response(setting._replace(series=series)))
            for shock in shocks
            for series in range(len(self.data.names))
        ]

    @property
    def shock_names(self) -> list[str]:
        return [
            self.name_in(shock_type.shock.kind, shock_type.series)
            for shock_type in self.shock_types
        ]

    def name_in(self, name: str, series: int) -> str:
        return f"{name}[{self.data.names[series]}]" if self.data.multivariate else name

    @cached_property
    def blocks(self) -> list[Block]:
        entered = [shock_type.loading.block for shock_type in self.shock_types]
        every = [*self.model_blocks, *(block for block in entered if block is not None)]
        blocks = list({id(block): block for block in every}.values())
        if not any(block.size for block in blocks):
            # The kernels need a state, even for pure noise.
            blocks.append(Block.empty("", 1, len(self.data.names)))
        return blocks

    def states_of(self, block: Block) -> slice:
        position = [id(other) for other in self.blocks].index(id(block))
        return state_spans(self.blocks)[position]

    @cached_property
    def parameters(self) -> list[Parameter]:
        of_shocks = [p for shock in self.outlier_model.shocks for p in (shock.rate, shock.scale)]
        of_model = [p for block in self.model_blocks for p in block.parameters]
        return list(dict.fromkeys([*of_model, *of_shocks, *self.outlier_model.other_parameters]))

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
        return np.array(
            [state for held in self.state_parameters for state in held.states], np.int64
        )

    @cached_property
    def system_values(self) -> ValueIndex:
        # In the order of the unsplit blocks, which all variants have in common.
        return ValueIndex(self.parameters, self.model_blocks)

    @cached_property
    def units(self) -> Units:
        return units_of(self.blocks, self.scales, self.transform)

    @cached_property
    def values(self) -> np.ndarray:
        """`data`, with absurd values pulled in."""
        pulled = self.outlier_model.robust and not self.transform.counts
        return pull_in_extremes(self.data.values, self.units.scale) if pulled else self.data.values

    @cached_property
    def y(self) -> np.ndarray:
        return self.units.standardise(self.values)

    def y_with(self, latent_values: np.ndarray) -> np.ndarray:
        """y with these values at the first of the times that have latent ones."""
        if not latent_values.size:
            return self.y
        y = self.y.copy()
        y[self.latent.cells[: latent_values.size], 0] = latent_values
        return y

    def effect(self, times: Any, series: Any, sizes: np.ndarray, y: Any = None) -> np.ndarray:
        """What outliers of these sizes, in the kernels' units, added to the records, in theirs.

        `y` holds the latent values that go with the sizes, if there are any.
        """
        where = times, series
        if not self.altered:
            return self.units.scale * sizes + (self.data.values[where] - self.values[where])
        if y is None:
            y = self.y[where]
        return self.recorded.values[where] - self.units.restore(y - sizes)

    def percent(self, times: Any, series: Any, effects: np.ndarray) -> np.ndarray:
        """Effects as a percentage of the value without them.

        NaN unless that is positive, and no value negative.
        """
        without = self.recorded.values[times, series] - effects
        positive = (without > 0) & ~(self.recorded.values[: self.fitted] < 0).any(axis=0)[series]
        return 100 * effects / np.where(positive, without, np.nan)

    @cached_property
    def diffuse(self) -> np.ndarray:
        return np.concatenate([block.diffuse for block in self.blocks])

    @cached_property
    def latent(self) -> Latent:
        recorded = self.recorded.values[:, 0]
        bounds = np.zeros((0, 2))
        telling = ~np.isnan(recorded) & (np.arange(recorded.size) < self.fitted)
        censored = self.transform.censors(self.recorded.values)
        if self.transform.counts or (censored and "additive" in self.outlier_model.kinds):
            inside = telling & (self.transform.sides(recorded) == 0)
            identified = is_identified(self.model_blocks, inside[:, None])
            steps = _DEPTH_IN_STEPS if identified else _SHALLOW_DEPTH
            depth = steps * self.units.scale + _DEPTH_IN_SPREADS * self.scales.spread
            # An interval goes with its value, if that was pulled in.
            moved = self.data.values - self.values
            bounds = self.units.standardise(self.transform.intervals(recorded, depth) - moved)
            # A value on a bound says little of the noise, so it is no part of what is typical.
            if inside.any():
                telling = inside
        weights = telling / telling.sum()
        factor = noise_factor_of(self.model)
        named = {p.name: p for p in self.parameters}
        if isinstance(factor, Volatility):
            return Latent(bounds, weights, named["sigma_volatility"], factor.period or 0)
        return Latent(bounds, weights, df=named["tail_df"] if factor else None)

    @cached_property
    def log_slopes(self) -> np.ndarray:
        """(n, p): from a log density in the kernels' units to the record's, add this; 0 in gaps."""
        of_transform = self.transform.log_slope(self.recorded.values)
        slopes = np.nan_to_num(of_transform - np.log(self.units.scale))
        # The kernels give a latent value's interval its probability, which has no unit.
        slopes[self.latent.cells] = 0.0
        return slopes

    @property
    def log_jacobian(self) -> float:
        """Add this to a kernel's log-likelihood to get that of the user's data."""
        return float(np.log(self.units.states[self.diffuse]).sum() + self.log_slopes.sum())

    @cached_property
    def packed(self) -> Packed:
        return self.pack(self.blocks)

    def pack(self, blocks: list[Block]) -> Packed:
        outlier_model = self.outlier_model
        if outlier_model.constants:
            found = outlier_model.constants(self)
            settings = (*outlier_model.settings, Parameter("", found, (), found.shape))
            outlier_model = replace(outlier_model, settings=settings)
        own_states = sum(block.size for block in self.model_blocks if block.name != "noise")
        horizon = 0 if outlier_model.marginal else 2 * own_states + _EXTRA_HORIZON
        estimated = any(not p.fixed for block in self.model_blocks for p in block.parameters)
        floor = self.scales.floor if outlier_model.robust and estimated else 0.0
        return pack(
            blocks,
            self.shock_types,
            outlier_model,
            self.system_values,
            scale=self.units.scale,
            extra_noise=floor,
            horizon=horizon,
            latent=self.latent,
        )

    def system(
        self,
        system_values: np.ndarray,
        log_volatility: np.ndarray | None = None,
        packed: Packed | None = None,
    ) -> System:
        """Without a log volatility, the noise is that of a typical time throughout.

        `packed` may be a part.
        """
        packed = packed or self.packed
        if log_volatility is not None and log_volatility.size:
            packed = packed._replace(template=packed.template.copy())
            variances = self.latent.variances(log_volatility)
            unpack(packed.shape, packed.template).volatility[:] = variances
        return realise(packed, np.ascontiguousarray(system_values))

    @cached_property
    def allowed(self) -> np.ndarray:
        """(n, K): where a shock may happen. One in a gap could not be dated."""
        series = [shock_type.series for shock_type in self.shock_types]
        allowed = np.ascontiguousarray(self.data.observed[:, series])
        for k, shock_type in enumerate(self.shock_types):
            # A lasting change at the first point is just another start.
            if KINDS[shock_type.shock.kind].lasting:
                allowed[allowed[:, k].argmax(), k] = False
        if self.episode_kind is not None:
            allowed[:, self.episode_kind] = False
        return allowed

    @property
    def episode_kind(self) -> int | None:
        """The episodes' column of w, if there are any. There is then one series."""
        kinds = self.outlier_model.kinds
        return kinds.index("episode") if "episode" in kinds else None


def _numbering(count: int) -> str:
    """The suffix of the `count`-th component of a sort. The first has none."""
    return f"_{count}" if count > 1 else ""


def _has_free_level(part: Component) -> bool:
    return isinstance(part, Level | Trend) or (isinstance(part, ARIMA) and part.mean is None)


def _contexts(parts: tuple[Component, ...], base: Context) -> list[Context]:
    """Each component's context, with suffixes that keep the names of two of a sort apart."""
    sorts = [{"Trend": "Level"}.get(type(part).__name__, type(part).__name__) for part in parts]
    seasons = [part for part in parts if isinstance(part, Seasonal) and not part.days]
    seasons.sort(key=lambda part: part.period)
    contexts = []
    seen = Counter[str]()
    for part, sort in zip(parts, sorts, strict=True):
        if isinstance(part, Seasonal) and part.days:
            own = "_".join(["", *part.days.split()])
            seen[own] += 1
            contexts.append(base._replace(suffix=own + _numbering(seen[own])))
            continue
        seen[sort] += 1
        if isinstance(part, Seasonal) and len(seasons) > 1:
            shorter = seasons[: seasons.index(part)]
            covered = tuple(frequency for other in shorter for frequency in other.frequencies)
            contexts.append(base._replace(suffix=f"_{part.period:g}", covered=covered))
        elif isinstance(part, Regression):
            free = any(map(_has_free_level, parts))
            contexts.append(base._replace(suffix=_numbering(seen[sort]), has_constant=free))
        else:
            contexts.append(base._replace(suffix=_numbering(seen[sort])))
    return contexts
