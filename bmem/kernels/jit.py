"""How kernels are compiled, and called from one another without being compiled again."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba import extending
from numba.core import cgutils, types

from bmem.kernels.cache import StampedCache, warn_uncached
from bmem.kernels.compiler import Dispatcher, LightCompiler
from bmem.kernels.references import as_argument

# Untyped, because its result takes other arguments than the function that it decorates.
intrinsic: Any = extending.intrinsic


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    # No fast math: with it, two compilations of one kernel round differently, and a seed would not
    # reproduce.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(function, pipeline_class=LightCompiler, **options)
    if dispatcher is function:
        raise ImportError(
            "NUMBA_DISABLE_JIT is set, but bmem's kernels run only as machine code. Unset it, or "
            "set it to 0."
        )
    dispatcher.__class__ = Dispatcher
    try:
        dispatcher._cache = StampedCache(function)
    except RuntimeError:  # Numba found no folder to write to
        warn_uncached()
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python or other kernels call. It releases the GIL."""
    return _compiled(function, nogil=True, _nrt=True)


def borrowing(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for one that allocates nothing.

    The arrays that Python passes are then never reference-counted, not even by its callees.
    """
    return _compiled(function, nogil=True, _nrt=False)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call.

    It has no Python wrapper: a call from Python would crash.
    """
    return _compiled(function, no_cpython_wrapper=True, _nrt=True)


def inner(function: Callable[..., Any]) -> Any:
    """Like `routine`, for one that allocates nothing, and so counts no references."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def step(function: Callable[..., Any]) -> Any:
    """Like `inner`, for the small pieces of a hot loop: they are always inlined."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def compile_for(dispatcher: Any, *example: Any) -> Any:
    signature = tuple(map(numba.typeof, example))
    if signature not in dispatcher.overloads:
        dispatcher.compile(signature)
    return dispatcher.overloads[signature]


def is_uncompiled(dispatcher: Any, *example: Any) -> bool:
    """Whether a kernel has a cache, but is in neither that nor memory."""
    signature = tuple(map(numba.typeof, example))
    cache = dispatcher._cache
    if signature in dispatcher.overloads or not isinstance(cache, StampedCache):
        return False
    return not cache.holds(signature, dispatcher.targetctx.codegen())


def address_of(dispatcher: Any, *example: Any) -> int:
    """Where the machine code of a float-valued kernel lies, for arguments like `example`."""
    compiled = compile_for(dispatcher, *example)
    if compiled.signature.return_type != types.float64:
        raise TypeError(f"{dispatcher.__name__} must return a float to be called by address")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _emit_call(
    context: Any, builder: Any, locate: Callable[..., Any], argument_types: Any, packed: Any
) -> Any:
    given = zip(cgutils.unpack_tuple(builder, packed), argument_types, strict=True)
    arguments = [context.cast(builder, value, kind, as_argument(kind)) for value, kind in given]
    argument_types = [as_argument(kind) for kind in argument_types]
    function_type = context.call_conv.get_function_type(types.float64, argument_types)
    status, value = context.call_conv.call_function(
        builder, locate(function_type), types.float64, argument_types, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return value


@intrinsic
def call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at `address_of(...)` with a tuple of arguments.

    Numba copies a callee into each caller and optimises it again. Calling by address spares that,
    and lets one compiled sampler serve every model and likelihood.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def locate(function_type: Any) -> Any:
            return builder.inttoptr(values[0], function_type.as_pointer())

        return _emit_call(context, builder, locate, tuple(arguments), values[1])

    return types.float64(address, arguments), generate


def linked(dispatcher: Any, *example: Any) -> Any:
    """A stand-in that calls a kernel by name: unlike an address, a name survives in cached code."""
    symbol = f"{dispatcher.__module__}.{dispatcher.__name__}"
    binding.add_symbol(symbol, address_of(dispatcher, *example))

    @intrinsic
    def call(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def locate(function_type: Any) -> Any:
                return cgutils.get_or_insert_function(builder.module, function_type, symbol)

            return _emit_call(context, builder, locate, tuple(arguments), values[0])

        return types.float64(arguments), generate

    return call
