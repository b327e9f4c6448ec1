"""What the Ops share: their Numba form calls a kernel that is compiled once, not once per graph."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bmem.kernels.cache import source_stamp
from bmem.kernels.jit import linked


class KernelOp(Op):
    """An Op whose `wrap` serves both `perform` and Numba, so it never falls back to object mode."""

    def kernel(self) -> tuple[Any, tuple[Any, ...]]:
        """The kernel, and example arguments of the right types."""
        raise NotImplementedError

    def wrap(self, call: Any) -> Callable[..., Any]:
        """A function from the Op's inputs to its outputs; `call(arguments)` runs the kernel."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        kernel, _ = self.kernel()
        results = self.wrap(lambda arguments: kernel(*arguments))(*inputs)
        if len(node.outputs) == 1:
            results = [results]
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = result


@register_funcify_default_op_cache_key(KernelOp)
def _to_numba(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Callable[..., Any], int]:
    kernel, example = op.kernel()
    # PyTensor's cache key ignores code, so the wrapper's source and all that it imports go into it.
    salt = int(source_stamp(str(Path(op.wrap.__code__.co_filename)))[:15], 16)
    return numba_njit(op.wrap(linked(kernel, *example))), salt
