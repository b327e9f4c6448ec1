"""The two random variables that `observe` adds to a PyMC model: the shock variances and the series."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.variable import TensorVariable

from bmem.errors import InputError
from bmem.kernels.shocks.slabs import CAUCHY, LAPLACE
from bmem.kernels.system import SERIES_COUNT, STATE_COUNT, Packed
from bmem.ops.likelihood import LogLikelihood, Simulate


def _stand_ins(*values: Any) -> tuple[list[Any], list[Any]]:
    """The inputs of a symbolic variable, with a new generator first, and their counterparts inside it."""
    inputs = [pt.random.shared_rng(seed=None), *map(pt.as_tensor, values)]
    return inputs, [value.type() for value in inputs]


class Latent(SymbolicRandomVariable):
    """A hidden part of one series. `GrossErrorStep` alone updates it, and knows of no use for it but that series."""


def is_latent(variable: Any) -> bool:
    return isinstance(variable, TensorVariable) and variable.owner is not None and isinstance(variable.owner.op, Latent)


class ShockVariances(Latent):
    """w, (n, K): zero with probability 1 - rate, and otherwise the slab's mixing variable."""

    name = "shock_variances"
    _print_name = ("SpikeAndSlab", "\\operatorname{SpikeAndSlab}")
    extended_signature = "[rng],(k),(n,k),()->[rng],(n,k)"

    @classmethod
    def make(cls, rates: Any, allowed: Any, family: int) -> TensorVariable:
        inputs, inner = _stand_ins(rates, allowed, family)
        rng, rates, allowed, family = inner
        rng, uniform = pt.random.uniform(size=allowed.shape, rng=rng, return_next_rng=True)
        rng, normal = pt.random.normal(size=allowed.shape, rng=rng, return_next_rng=True)
        # Given that it fell below the rate, the uniform draw is a new uniform one.
        slab = pt.switch(
            pt.eq(family, CAUCHY), normal**-2, pt.switch(pt.eq(family, LAPLACE), -pt.log(uniform / rates), 1.0)
        )
        return cls(inputs=inner, outputs=[rng, pt.switch(allowed & (uniform < rates), slab, 0.0)])(*inputs)


# Methods that use no step, such as ADVI and SMC, take w for continuous, and give themselves away by crossing zero.
_refuse_negative = CheckAndRaise(
    InputError,
    "A shock variance is negative. Only bmem's own step can move these variances, which are mostly exactly zero. "
    "Use pm.sample(), or observe the series with a filter such as bmem.Huber().",
)


@_logprob.register(ShockVariances)
def _shock_log_density(op: Any, values: Any, rng: Any, rates: Any, allowed: Any, family: Any, **kwargs: Any) -> Any:
    on_slab = pt.gt(_refuse_negative(values[0], (values[0] >= 0).all()), 0)
    w = pt.switch(on_slab, values[0], 1.0)
    cauchy = -0.5 * np.log(2 * np.pi) - 1.5 * pt.log(w) - 0.5 / w
    slab = pt.switch(pt.eq(family, CAUCHY), cauchy, pt.switch(pt.eq(family, LAPLACE), -w, 0.0))
    active = on_slab.sum(axis=0)
    spikes = (allowed.sum(axis=0) - active) * pt.log1p(-rates)
    return (pt.special.xlogy(active, rates) + spikes).sum() + pt.switch(on_slab, slab, 0.0).sum()


@_support_point.register(ShockVariances)
def _no_shocks(op: Any, variable: Any, rng: Any, rates: Any, allowed: Any, family: Any) -> Any:
    return pt.zeros(allowed.shape)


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


def _split(inputs: Any) -> tuple[SeriesInputs, Packed]:
    count = len(SeriesInputs._fields)
    return SeriesInputs._make(inputs[:count]), Packed._make(inputs[count:])


class Series(SymbolicRandomVariable):
    """The observed values of a series, flattened, in the user's units."""

    name = "state_space"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")
    extended_signature = "[rng],(e),(n,k),(o),(),(),(),(o),(n,p),(s),(b),(l),(l),(l)->[rng],(o)"

    def __init__(self, *args: Any, likelihood: LogLikelihood, **kwargs: Any) -> None:
        self.likelihood = likelihood
        super().__init__(*args, **kwargs)

    def __eq__(self, other: Any) -> bool:
        return super().__eq__(other) and self.likelihood == other.likelihood

    def __hash__(self) -> int:
        return hash((super().__hash__(), self.likelihood))

    @classmethod
    def make(cls, likelihood: LogLikelihood, simulate: Simulate, given: SeriesInputs, packed: Packed) -> TensorVariable:
        inputs, inner = _stand_ins(*given, *packed)
        own, packed = _split(inner[1:])
        size = (own.w.shape[0] + 1, packed.shape[SERIES_COUNT] + packed.shape[STATE_COUNT] + own.w.shape[1])
        rng, noise = pt.random.normal(size=size, rng=inner[0], return_next_rng=True)
        y: Any = simulate(own.system_values, own.w, noise, own.y, *packed)
        draw = own.centre + own.scale * y.ravel()[own.positions]
        return cls(inputs=inner, outputs=[rng, draw], likelihood=likelihood)(*inputs)


@_logprob.register(Series)
def _series_log_density(op: Series, values: Any, rng: Any, *inputs: Any, **kwargs: Any) -> Any:
    own, packed = _split(inputs)
    shape = (own.w.shape[0], packed.shape[SERIES_COUNT])
    y = pt.full(shape[0] * shape[1], np.nan)[own.positions].set((values[0] - own.moved - own.centre) / own.scale)
    return op.likelihood.make_node(own.system_values, own.w, y.reshape(shape), *packed).outputs[0] + own.log_jacobian


@_support_point.register(Series)
def _centre(op: Any, variable: Any, rng: Any, *inputs: Any) -> Any:
    own, _ = _split(inputs)
    return pt.full(own.positions.shape, own.centre)
