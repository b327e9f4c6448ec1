"""Operations on short contiguous vectors, written directly as SIMD instructions.

Left to itself, LLVM prepares every loop for long arrays. At the sizes of a state that preparation
costs more than the work, and takes most of the time to compile. These loops go four numbers at a
time, then two, then one.

Without them, a call on hourly data takes 1.5 times as long (`benchmarks.speed.ablation`).
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from bmem.kernels.jit import intrinsic

_DOUBLE = ir.DoubleType()


def _contiguous(*arrays: Any) -> bool:
    return all(
        isinstance(a, types.Array) and a.layout == "C" and a.dtype == types.float64 for a in arrays
    )


def _cells(builder: Any, array: Any, offset: Any, width: int) -> Any:
    return builder.bitcast(
        builder.gep(array.data, [offset]), ir.VectorType(_DOUBLE, width).as_pointer()
    )


def _load(builder: Any, array: Any, offset: Any, width: int) -> Any:
    return builder.load(_cells(builder, array, offset, width), align=8)


def _store(builder: Any, value: Any, array: Any, offset: Any) -> None:
    builder.store(value, _cells(builder, array, offset, value.type.count), align=8)


def _repeat(builder: Any, value: Any, width: int) -> Any:
    vector = ir.VectorType(_DOUBLE, width)(ir.Undefined)
    for i in range(width):
        vector = builder.insert_element(vector, value, ir.IntType(32)(i))
    return vector


def _multiply_add(builder: Any, *terms: Any) -> Any:
    kind = terms[0].type
    name = f"llvm.fmuladd.v{kind.count}f64"
    signature = ir.FunctionType(kind, [kind] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), terms)


@contextmanager
def _counting(builder: Any, stop: Any, stride: Any) -> Iterator[Any]:
    """A loop over range(0, stop, stride) that LLVM leaves as it is."""
    entry = builder.block
    loop = builder.append_basic_block()
    rest = builder.append_basic_block()
    builder.cbranch(builder.icmp_signed(">", stop, stop.type(0)), loop, rest)
    builder.position_at_end(loop)
    index = builder.phi(stop.type)
    index.add_incoming(stop.type(0), entry)
    yield index
    following = builder.add(index, stride)
    index.add_incoming(following, builder.block)
    back = builder.cbranch(builder.icmp_signed("<", following, stop), loop, rest)
    module = builder.module
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    # A loop's metadata must begin with a reference to itself.
    marker = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    marker.operands = (marker, hint)
    back.set_metadata("llvm.loop", marker)
    builder.position_at_end(rest)


def _in_pieces(builder: Any, size: Any, piece: Callable[[Any, int], None]) -> None:
    """Emit piece(offset, width) over [0, size)."""
    whole = builder.and_(size, size.type(-4))
    with _counting(builder, whole, size.type(4)) as offset:
        piece(offset, 4)
    for width, start in ((2, whole), (1, builder.and_(size, size.type(-2)))):
        remains = builder.icmp_signed("!=", builder.and_(size, size.type(width)), size.type(0))
        with builder.if_then(remains):
            piece(start, width)


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(signature.args, values, strict=True)
    return [
        context.make_array(kind)(context, builder, v)
        for kind, v in pairs
        if isinstance(kind, types.Array)
    ]


@intrinsic
def dot(typing_context: Any, x: Any, y: Any) -> Any:
    """The sum of x * y, over the size of x."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = _arrays(context, builder, signature, values)
        total = cgutils.alloca_once(builder, _DOUBLE)
        builder.store(_DOUBLE(0.0), total)

        def piece(offset: Any, width: int) -> None:
            products = builder.fmul(*(_load(builder, a, offset, width) for a in (first, second)))
            lanes = [builder.extract_element(products, ir.IntType(32)(i)) for i in range(width)]
            while len(lanes) > 1:
                half = len(lanes) // 2
                lanes = [
                    builder.fadd(a, b) for a, b in zip(lanes[:half], lanes[half:], strict=True)
                ]
            builder.store(builder.fadd(builder.load(total), lanes[0]), total)

        _in_pieces(builder, first.nitems, piece)
        return builder.load(total)

    return (types.float64(x, y), generate) if _contiguous(x, y) else None


def _combining(keep: bool) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, source = _arrays(context, builder, signature, values)

        def piece(offset: Any, width: int) -> None:
            factors = _repeat(builder, values[1], width), _load(builder, source, offset, width)
            if keep:
                value = _multiply_add(builder, *factors, _load(builder, target, offset, width))
            else:
                value = builder.fmul(*factors)
            _store(builder, value, target, offset)

        _in_pieces(builder, source.nitems, piece)
        return context.get_dummy_value()

    return generate


@intrinsic
def add_scaled(typing_context: Any, target: Any, factor: Any, x: Any) -> Any:
    """target += factor * x, over the size of x."""
    if not _contiguous(target, x):
        return None
    return types.none(target, types.float64, x), _combining(keep=True)


@intrinsic
def set_scaled(typing_context: Any, target: Any, factor: Any, x: Any) -> Any:
    """target = factor * x, over the size of x."""
    if not _contiguous(target, x):
        return None
    return types.none(target, types.float64, x), _combining(keep=False)


@intrinsic
def add_span(
    typing_context: Any, target: Any, start: Any, factor: Any, source: Any, first: Any, count: Any
) -> Any:
    """target.flat[start:][:count] += factor * source.flat[first:][:count], by whole fours.

    It serves the innermost loops on a band, where a view of each row would cost more than the work.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, given = _arrays(context, builder, signature, values)
        factors = _repeat(builder, values[2], 4)
        with _counting(builder, values[5], values[5].type(4)) as offset:
            place = builder.add(values[1], offset)
            terms = [
                factors,
                _load(builder, given, builder.add(values[4], offset), 4),
                _load(builder, into, place, 4),
            ]
            _store(builder, _multiply_add(builder, *terms), into, place)
        return context.get_dummy_value()

    signature = types.none(target, types.int64, types.float64, source, types.int64, types.int64)
    return signature, generate


@intrinsic
def add_rows(
    typing_context: Any, target: Any, factor: Any, weights: Any, rows: Any, shape: Any
) -> Any:
    """Add `factor` times a weighted sum of rows to a row. The sums stay in registers.

    `target` is an array and a place in it. `weights` and `rows` are each an array, a first place
    and a stride. `shape` is the number of rows and their length, which is taken by whole fours.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def opened(index: int) -> list[Any]:
            kinds = signature.args[index]
            array, *numbers = cgutils.unpack_tuple(builder, values[index])
            return [context.make_array(kinds[0])(context, builder, array), *numbers]

        into, start = opened(0)
        given_weights, first_weight, weight_stride = opened(2)
        given_rows, first, stride = opened(3)
        count, length = cgutils.unpack_tuple(builder, values[4])

        def piece(offset: Any, width: int) -> None:
            total = cgutils.alloca_once_value(builder, _repeat(builder, _DOUBLE(0.0), width))
            corner = builder.add(first, offset)
            with _counting(builder, count, count.type(1)) as j:
                at = builder.add(first_weight, builder.mul(j, weight_stride))
                weight = _repeat(
                    builder, builder.load(builder.gep(given_weights.data, [at])), width
                )
                row = _load(builder, given_rows, builder.add(corner, builder.mul(j, stride)), width)
                builder.store(_multiply_add(builder, weight, row, builder.load(total)), total)
            place = builder.add(start, offset)
            factors = _repeat(builder, values[1], width), builder.load(total)
            value = _multiply_add(builder, *factors, _load(builder, into, place, width))
            _store(builder, value, into, place)

        wide = builder.and_(length, length.type(-16))
        with _counting(builder, wide, length.type(16)) as offset:
            piece(offset, 16)
        with _counting(builder, builder.sub(length, wide), length.type(4)) as offset:
            piece(builder.add(wide, offset), 4)
        return context.get_dummy_value()

    return types.none(target, types.float64, weights, rows, shape), generate


@intrinsic
def clear(typing_context: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (array,) = _arrays(context, builder, signature, values)
        # A zero that LLVM can't recognise, or it would call memset, which is slow to start.
        zero = builder.sitofp(builder.lshr(array.nitems, array.nitems.type(62)), _DOUBLE)

        def piece(offset: Any, width: int) -> None:
            _store(builder, _repeat(builder, zero, width), array, offset)

        _in_pieces(builder, array.nitems, piece)
        return context.get_dummy_value()

    return (types.none(target), generate) if _contiguous(target) else None


def _flipping(swap: bool) -> Callable[..., Any]:
    """Copy a square matrix's lower triangle onto its upper one, or swap them, in 2 × 2 tiles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (matrix,) = _arrays(context, builder, signature, values)
        size = builder.extract_value(matrix.shape, 0)
        even = builder.and_(size, size.type(-2))
        one = size.type(1)
        two = size.type(2)

        def places(row: Any, column: Any, count: int) -> list[Any]:
            first = builder.add(builder.mul(row, size), column)
            return [first, builder.add(first, size)][:count]

        def mixed(pair: list[Any], *lanes: int) -> Any:
            return builder.shuffle_vector(*pair, ir.VectorType(ir.IntType(32), 2)(list(lanes)))

        def load(tile: list[Any]) -> list[Any]:
            return [_load(builder, matrix, at, len(tile)) for at in tile]

        def store_transposed(rows: list[Any], tile: list[Any]) -> None:
            if len(rows) == 2:
                rows = [mixed(rows, 0, 2), mixed(rows, 1, 3)]
            for at, row in zip(tile, rows, strict=True):
                _store(builder, row, matrix, at)

        def exchange(lower: list[Any], upper: list[Any]) -> None:
            below = load(lower)
            if swap:
                store_transposed(load(upper), lower)
            store_transposed(below, upper)

        with _counting(builder, even, two) as i:
            with _counting(builder, i, two) as j:
                exchange(places(i, j, 2), places(j, i, 2))
            following = builder.add(i, one)
            exchange(places(following, i, 1), places(i, following, 1))
        with (
            builder.if_then(builder.icmp_signed("!=", even, size)),
            _counting(builder, even, one) as j,
        ):
            exchange(places(even, j, 1), places(j, even, 1))
        return context.get_dummy_value()

    return generate


@intrinsic
def transpose(typing_context: Any, matrix: Any) -> Any:
    """In place, for a square matrix."""
    return (types.none(matrix), _flipping(True)) if _contiguous(matrix) else None


@intrinsic
def mirror(typing_context: Any, matrix: Any) -> Any:
    """Make a matrix exactly symmetric, from its lower triangle, or rounding would build up."""
    return (types.none(matrix), _flipping(False)) if _contiguous(matrix) else None
