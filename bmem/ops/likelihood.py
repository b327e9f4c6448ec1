"""Any filter's log-likelihood as an Op."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from bmem.kernels.system import Packed, example_arguments, filled, read_gradient, unpack
from bmem.ops.base import KernelOp


def kernel_name(kernel: Any) -> str:
    """Ops hold kernels by name, which hashes and pickles the same in every process."""
    return f"{kernel.__module__}:{kernel.__name__}"


def _find(name: str) -> Any:
    module, function = name.split(":")
    return getattr(import_module(module), function)


class LogLikelihood(KernelOp):
    """(system_values, w, y, *packed) -> the log-likelihood and, with a `gradient`, its gradient.

    `value` names a kernel (system, y, w), and `gradient` one (system, y, w, adjoint); see
    `kernels.kalman.likelihood` and `kernels.kalman.gradient`.
    """

    __props__ = ("value", "gradient")

    def __init__(self, value: str, gradient: str | None) -> None:
        self.value = value
        self.gradient = gradient

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        outputs = [pt.dscalar()]
        if self.gradient:
            outputs.append(tensors[0].type())
        return Apply(self, tensors, outputs)

    def kernel(self) -> tuple[Any, tuple[Any, ...]]:
        _, system, y, w = example_arguments()
        if self.gradient:
            return _find(self.gradient), (system, y, w, system)
        return _find(self.value), (system, y, w)

    def wrap(self, call: Any) -> Callable[..., Any]:
        def value(
            system_values: Any, w: Any, y: Any, shape: Any, template: Any, at: Any, of: Any, by: Any
        ) -> Any:
            packed = Packed(shape, template, at, of, by)
            system = filled(packed, np.ascontiguousarray(system_values))
            return np.array(call((system, np.ascontiguousarray(y), np.ascontiguousarray(w))))

        def both(
            system_values: Any, w: Any, y: Any, shape: Any, template: Any, at: Any, of: Any, by: Any
        ) -> Any:
            packed = Packed(shape, template, at, of, by)
            adjoint = np.zeros(template.size)
            gradient = np.zeros(system_values.size)
            system = filled(packed, np.ascontiguousarray(system_values))
            series = np.ascontiguousarray(y)
            variances = np.ascontiguousarray(w)
            total = call((system, series, variances, unpack(shape, adjoint)))
            read_gradient(packed, adjoint, gradient)
            return np.array(total), gradient

        return both if self.gradient else value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not self.gradient:
            slope = grad_not_implemented(
                self, 0, inputs[0], "This likelihood jumps; sample it with pm.Slice."
            )
        elif cotangents[1].type != disconnected_type:
            slope = grad_not_implemented(
                self, 0, inputs[0], "Second derivatives are not available."
            )
        else:
            slope = cotangents[0] * outputs[1]
        return [slope, *(disconnected_type() for _ in inputs[1:])]


@register_specialize
@node_rewriter([LogLikelihood])
def skip_unused_gradient(fgraph: Any, node: Apply) -> Any:
    if node.op.gradient and not fgraph.clients[node.outputs[1]]:
        return {node.outputs[0]: LogLikelihood(node.op.value, None)(*node.inputs)}
    return None


class Simulate(KernelOp):
    """(system_values, w, noise, y, *packed) -> a series like y.

    `simulator` names a kernel like `simulate`.
    """

    __props__ = ("simulator",)

    def __init__(self, simulator: str) -> None:
        self.simulator = simulator

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dmatrix()])

    def kernel(self) -> tuple[Any, tuple[Any, ...]]:
        packed, _, y, w = example_arguments()
        return _find(self.simulator), (packed, np.zeros(0), w, y, y)

    def wrap(self, call: Any) -> Callable[..., Any]:
        def run(
            system_values: Any,
            w: Any,
            noise: Any,
            data: Any,
            shape: Any,
            template: Any,
            at: Any,
            of: Any,
            by: Any,
        ) -> Any:
            y = data.copy()
            packed = Packed(shape, template, at, of, by)
            values = np.ascontiguousarray(system_values)
            call((packed, values, np.ascontiguousarray(w), np.ascontiguousarray(noise), y))
            return y

        return run
