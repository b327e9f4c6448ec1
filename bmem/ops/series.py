"""The observed random variable that `observe` adds to a PyMC model."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.variable import TensorVariable

from bmem.kernels.system import SERIES_COUNT, STATE_COUNT, Packed
from bmem.ops.likelihood import LogLikelihood, Simulate
from bmem.ops.variables import stand_ins


class SeriesInputs(NamedTuple):
    """The inputs of a `Series`, which the fields of the packed system follow."""

    system_values: Any
    w: Any
    positions: Any  # of the observed values in the flattened series
    centre: Any
    scale: Any
    log_jacobian: Any
    moved: Any  # how far `scaling.pull_in_extremes` moved each observed value
    y: Any  # the scaled data, from which a simulation takes its diffuse start
    latent_times: Any
    latent_values: Any


def _split(inputs: Any) -> tuple[SeriesInputs, Packed]:
    count = len(SeriesInputs._fields)
    return SeriesInputs._make(inputs[:count]), Packed._make(inputs[count:])


class Series(SymbolicRandomVariable):
    """The observed values of a series, flattened, in the user's units."""

    name = "state_space"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")
    extended_signature = "[rng],(e),(n,k),(o),(),(),(),(o),(n,p),(c),(c),(s),(b),(l),(l),(l)->[rng],(o)"

    def __init__(self, *args: Any, likelihood: LogLikelihood, power: float | None, **kwargs: Any) -> None:
        self.likelihood, self.power = likelihood, power
        super().__init__(*args, **kwargs)

    def __eq__(self, other: Any) -> bool:
        return super().__eq__(other) and (self.likelihood, self.power) == (other.likelihood, other.power)

    def __hash__(self) -> int:
        return hash((super().__hash__(), self.likelihood, self.power))

    @classmethod
    def make(
        cls,
        likelihood: LogLikelihood,
        simulate: Simulate,
        given: SeriesInputs,
        packed: Packed,
        power: float | None,
        counts: bool,
    ) -> TensorVariable:
        """`power` and `counts` are those of `system.transform.Transform`."""
        inputs, inner = stand_ins(*given, *packed)
        own, packed = _split(inner[1:])
        size = (own.w.shape[0] + 1, packed.shape[SERIES_COUNT] + packed.shape[STATE_COUNT] + own.w.shape[1])
        rng, noise = pt.random.normal(size=size, rng=inner[0], return_next_rng=True)
        y: Any = simulate(own.system_values, own.w, noise, own.y, *packed)
        draw = own.centre + own.scale * y.ravel()[own.positions]
        if power is not None:
            draw = pt.maximum(1 + power * draw, 0.0) ** (1 / power) if power else pt.exp(draw)
        return cls(inputs=inner, outputs=[rng, pt.round(draw) if counts else draw], likelihood=likelihood, power=power)(
            *inputs
        )


@_logprob.register(Series)
def _series_log_density(op: Series, values: Any, rng: Any, *inputs: Any, **kwargs: Any) -> Any:
    own, packed = _split(inputs)
    shape = (own.w.shape[0], packed.shape[SERIES_COUNT])
    z = values[0] if op.power is None else (values[0] ** op.power - 1) / op.power if op.power else pt.log(values[0])
    y = pt.full(shape[0] * shape[1], np.nan)[own.positions].set((z - own.moved - own.centre) / own.scale)
    y = y[own.latent_times].set(own.latent_values)
    return op.likelihood.make_node(own.system_values, own.w, y.reshape(shape), *packed).outputs[0] + own.log_jacobian


@_support_point.register(Series)
def _centre(op: Any, variable: Any, rng: Any, *inputs: Any) -> Any:
    own, _ = _split(inputs)
    return pt.full(own.positions.shape, own.centre if op.power is None else 1.0)
