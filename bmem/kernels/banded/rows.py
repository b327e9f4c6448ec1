"""The innermost loop of the banded kernels, on offsets into arrays: making a view for each row would cost more."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from bmem.kernels.jit import intrinsic
from bmem.kernels.linalg.vectors import _arrays, _counting, _load, _repeat, _store


@intrinsic
def add_span(typing_context: Any, target: Any, start: Any, factor: Any, source: Any, first: Any, count: Any) -> Any:
    """target.flat[start:][:count] += factor * source.flat[first:][:count], with `count` rounded up to fours."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, given = _arrays(context, builder, signature, values)
        factors = _repeat(builder, values[2], 4)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(factors.type, [factors.type] * 3), "llvm.fmuladd.v4f64"
        )
        with _counting(builder, values[5], values[5].type(4)) as offset:
            place = builder.add(values[1], offset)
            terms = [factors, _load(builder, given, builder.add(values[4], offset), 4), _load(builder, into, place, 4)]
            _store(builder, builder.call(fused, terms), into, place)
        return context.get_dummy_value()

    return types.none(target, types.int64, types.float64, source, types.int64, types.int64), generate
