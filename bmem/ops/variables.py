"""The two random variables that `observe` adds to a PyMC model: the shock variances and the series."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.variable import TensorVariable

from bmem.kernels.slabs import CAUCHY, LAPLACE
from bmem.ops.likelihood import LogLikelihood, Simulate


def _stand_ins(*values: Any) -> tuple[list[Any], list[Any]]:
    """The inputs of a symbolic variable, with a new generator first, and their counterparts inside it."""
    inputs = [pt.random.shared_rng(seed=None), *map(pt.as_tensor, values)]
    return inputs, [value.type() for value in inputs]


class ShockVariances(SymbolicRandomVariable):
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


@_logprob.register(ShockVariances)
def _shock_log_density(op: Any, values: Any, rng: Any, rates: Any, allowed: Any, family: Any, **kwargs: Any) -> Any:
    on_slab = values[0] > 0
    w = pt.switch(on_slab, values[0], 1.0)
    cauchy = -0.5 * np.log(2 * np.pi) - 1.5 * pt.log(w) - 0.5 / w
    slab = pt.switch(pt.eq(family, CAUCHY), cauchy, pt.switch(pt.eq(family, LAPLACE), -w, 0.0))
    active = on_slab.sum(axis=0)
    spikes = (allowed.sum(axis=0) - active) * pt.log1p(-rates)
    return (pt.special.xlogy(active, rates) + spikes).sum() + (on_slab * slab).sum()


@_support_point.register(ShockVariances)
def _no_shocks(op: Any, variable: Any, rng: Any, rates: Any, allowed: Any, family: Any) -> Any:
    return pt.zeros(allowed.shape)


class Series(SymbolicRandomVariable):
    """The observed values of a series, flattened, in the user's units.

    The inputs are the entries, w, the positions of the observed values, (centre, scale, log Jacobian),
    how far `scaling.pull_in_extremes` moved each value, the scaled data, and the packed system.
    """

    name = "state_space"
    _print_name = ("StateSpace", "\\operatorname{StateSpace}")
    extended_signature = "[rng],(e),(n,k),(o),(u),(o),(n,p),(s),(b),(l),(l),(l)->[rng],(o)"

    def __init__(self, *args: Any, likelihood: LogLikelihood, **kwargs: Any) -> None:
        self.likelihood = likelihood
        super().__init__(*args, **kwargs)

    def __eq__(self, other: Any) -> bool:
        return super().__eq__(other) and self.likelihood == other.likelihood

    def __hash__(self) -> int:
        return hash((super().__hash__(), self.likelihood))

    @classmethod
    def make(cls, likelihood: LogLikelihood, simulate: Simulate, *values: Any) -> TensorVariable:
        inputs, inner = _stand_ins(*values)
        rng, entries, w, positions, units, _, data, *packed = inner
        size = (w.shape[0] + 1, packed[0][0] + packed[0][1] + w.shape[1])
        rng, noise = pt.random.normal(size=size, rng=rng, return_next_rng=True)
        draw = units[0] + units[1] * simulate(entries, w, noise, data, *packed).ravel()[positions]  # type: ignore[union-attr]
        return cls(inputs=inner, outputs=[rng, draw], likelihood=likelihood)(*inputs)


@_logprob.register(Series)
def _series_log_density(op: Series, values: Any, rng: Any, *inputs: Any, **kwargs: Any) -> Any:
    entries, w, positions, units, moved, _, *packed = inputs
    shape = (w.shape[0], packed[0][0])
    y = pt.full(shape[0] * shape[1], np.nan)[positions].set((values[0] - moved - units[0]) / units[1])
    return op.likelihood.make_node(entries, w, y.reshape(shape), *packed).outputs[0] + units[2]


@_support_point.register(Series)
def _centre(op: Any, variable: Any, rng: Any, entries: Any, w: Any, positions: Any, units: Any, *rest: Any) -> Any:
    return pt.full(positions.shape, units[0])
