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
    bounds: Any  # these two are pairs; see `system.transform.Transform`
    cuts: Any


class Curve(NamedTuple):
    """The shape of a `system.transform.Transform`, for graphs. Its bounds are inputs."""

    power: float | None
    logit: bool
    counts: bool

    def forward(self, values: Any, own: SeriesInputs) -> Any:
        values = pt.clip(values, own.cuts[0], own.cuts[1])
        above = values - own.bounds[0]
        if self.logit:
            return pt.log(above) - pt.log(own.bounds[1] - values)
        if self.power is None:
            return values
        return (above**self.power - 1) / self.power if self.power else pt.log(above)

    def inverse(self, z: Any, own: SeriesInputs) -> Any:
        lower = own.bounds[0]
        upper = own.bounds[1]
        values = z
        if self.logit:
            values = lower + (upper - lower) * pt.sigmoid(z)
        elif self.power == 0:
            values = lower + pt.exp(z)
        elif self.power is not None:
            values = lower + pt.maximum(1 + self.power * z, 0.0) ** (1 / self.power)
        if self.counts:
            return pt.round(values)
        values = pt.switch(values >= own.cuts[1], upper, values)
        return pt.switch(values <= own.cuts[0], lower, values)


def _split(inputs: Any) -> tuple[SeriesInputs, Packed]:
    count = len(SeriesInputs._fields)
    return SeriesInputs._make(inputs[:count]), Packed._make(inputs[count:])


class Series(SymbolicRandomVariable):
    """The observed values of a series, flattened, in the user's units."""

    name = "state_space"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")
    extended_signature = (
        "[rng],(e),(n,k),(o),(),(),(),(o),(n,p),(c),(c),(q),(q),(s),(b),(l),(l),(l)->[rng],(o)"
    )

    def __init__(self, *args: Any, likelihood: LogLikelihood, curve: Curve, **kwargs: Any) -> None:
        self.likelihood = likelihood
        self.curve = curve
        super().__init__(*args, **kwargs)

    def __eq__(self, other: Any) -> bool:
        if not super().__eq__(other):
            return False
        return self.likelihood == other.likelihood and self.curve == other.curve

    def __hash__(self) -> int:
        return hash((super().__hash__(), self.likelihood, self.curve))

    @classmethod
    def make(
        cls,
        likelihood: LogLikelihood,
        simulate: Simulate,
        given: SeriesInputs,
        packed: Packed,
        curve: Curve,
    ) -> TensorVariable:
        inputs, inner = stand_ins(*given, *packed)
        own, packed = _split(inner[1:])
        width = packed.shape[SERIES_COUNT] + packed.shape[STATE_COUNT] + own.w.shape[1]
        size = (own.w.shape[0] + 1, width)
        rng, noise = pt.random.normal(size=size, rng=inner[0], return_next_rng=True)
        y: Any = simulate(own.system_values, own.w, noise, own.y, *packed)
        draw = curve.inverse(own.centre + own.scale * y.ravel()[own.positions], own)
        return cls(inputs=inner, outputs=[rng, draw], likelihood=likelihood, curve=curve)(*inputs)


@_logprob.register(Series)
def _series_log_density(op: Series, values: Any, rng: Any, *inputs: Any, **kwargs: Any) -> Any:
    own, packed = _split(inputs)
    shape = (own.w.shape[0], packed.shape[SERIES_COUNT])
    z = op.curve.forward(values[0], own)
    scaled = (z - own.moved - own.centre) / own.scale
    y = pt.full(shape[0] * shape[1], np.nan)[own.positions].set(scaled)
    y = y[own.latent_times].set(own.latent_values)
    node = op.likelihood.make_node(own.system_values, own.w, y.reshape(shape), *packed)
    return node.outputs[0] + own.log_jacobian


@_support_point.register(Series)
def _centre(op: Any, variable: Any, rng: Any, *inputs: Any) -> Any:
    own, _ = _split(inputs)
    return pt.full(own.positions.shape, op.curve.inverse(own.centre, own))
