"""Stable lag polynomials in the graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from bmem.errors import InputError
from bmem.kernels.linalg.polynomials import coefficients_from_partials as fill_coefficients
from bmem.kernels.linalg.polynomials import largest_partial
from bmem.ops.base import KernelOp

# In the search for a stable polynomial by rejection.
_MOST_ATTEMPTS = 200_000
# The search for a starting point widens over this many attempts, and keeps off the boundary.
_WIDENING_ATTEMPTS = 2000
_LARGEST_START = 0.99


class CoefficientsFromPartials(KernelOp):
    """Partial autocorrelations to coefficients, and the Jacobian."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        partials = pt.as_tensor(inputs[0], dtype="float64")
        size = partials.type.shape[0]
        jacobian = pt.matrix(shape=(size, size), dtype="float64")
        return Apply(self, [partials], [partials.type(), jacobian])

    def kernel(self) -> tuple[Any, tuple[Any, ...]]:
        return fill_coefficients, (np.zeros(1), np.zeros(1), np.zeros((1, 1)))

    def wrap(self, call: Any) -> Callable[..., Any]:
        def convert(partials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            coefficients = np.empty(partials.size)
            jacobian = np.empty((partials.size, partials.size))
            call((np.ascontiguousarray(partials), coefficients, jacobian))
            return coefficients, jacobian

        return convert

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [(cotangents[0][:, None] * outputs[1]).sum(axis=0)]


class LargestPartial(KernelOp):
    """Under 1 where a polynomial is stable.

    It serves only in comparisons, so it has no gradient.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(inputs[0], dtype="float64")], [pt.dscalar()])

    def kernel(self) -> tuple[Any, tuple[Any, ...]]:
        return largest_partial, (np.zeros(1),)

    def wrap(self, call: Any) -> Callable[..., Any]:
        def largest(coefficients: np.ndarray) -> np.ndarray:
            return np.array(call((np.ascontiguousarray(coefficients),)))

        return largest

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [disconnected_type()]


def coefficients_from_partials(partials: TensorVariable) -> Any:
    return CoefficientsFromPartials().make_node(partials).outputs[0]


def log_stable(coefficients: TensorVariable) -> TensorVariable:
    """0 where 1 - c[0] B - c[1] B² - ... is stable, and -inf elsewhere."""
    return pt.switch(LargestPartial()(coefficients) < 1, 0.0, -np.inf)  # type: ignore[operator]


class StableCoefficients(RandomVariable):
    """The free coefficients of a polynomial with fixed ones, uniform where the whole is stable."""

    name = "stable_coefficients"
    signature = "(k)->(k)"
    dtype = "float64"
    __props__ = (*RandomVariable.__props__, "fixed", "sign")  # type: ignore[assignment]

    def __init__(self, fixed: tuple[float | None, ...], sign: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.fixed = fixed
        self.sign = sign

    def rng_fn(
        self, rng: np.random.Generator, bounds: np.ndarray, size: Any, shrink: bool = False
    ) -> np.ndarray:  # type: ignore[override]
        whole = np.array(self.fixed, float)
        free = np.isnan(whole)
        limit = _LARGEST_START if shrink else 1.0
        for attempt in range(_MOST_ATTEMPTS):
            # A starting point may as well be small, and is then found much sooner.
            width = min(attempt / _WIDENING_ATTEMPTS, 1.0) if shrink else 1.0
            whole[free] = rng.uniform(-bounds, bounds) * width
            if largest_partial(self.sign * whole) < limit:
                return whole[free]
        raise InputError(
            "No stationary and invertible polynomial was found with the fixed coefficients "
            f"{list(self.fixed)}. Make them smaller, or fix fewer."
        )


@_logprob.register(StableCoefficients)
def _log_density(
    op: StableCoefficients, values: Any, *inputs: Any, **kwargs: Any
) -> TensorVariable:
    fixed = np.array(op.fixed, float)
    free = np.flatnonzero(np.isnan(fixed))
    whole = pt.as_tensor(np.nan_to_num(fixed))[free].set(values[0])
    return log_stable(op.sign * whole)


@_support_point.register(StableCoefficients)
def _stable_point(
    op: StableCoefficients, variable: Any, rng: Any, size: Any, bounds: Any
) -> TensorVariable:
    limits = bounds.eval(mode="FAST_COMPILE")
    return pt.as_tensor(op.rng_fn(np.random.default_rng(0), limits, None, shrink=True))
