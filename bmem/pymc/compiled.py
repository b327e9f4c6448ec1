"""The PyMC graph as a function for the kernels: parameters in, log prior and system values out."""

import threading
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache, numba_njit
from pytensor.tensor.variable import TensorVariable

from bmem.errors import InputError
from bmem.kernels.jit import address_of
from bmem.kernels.tape import run_tape
from bmem.pymc.graph import declare, flatten
from bmem.pymc.pieces import default_tape
from bmem.pymc.tape import MODE, record
from bmem.system.layout import Layout

_WRITE_OUT = """
def write_out(theta, data, out):
    values = graph(theta, data)[0]
    for i in range(out.size):
        out[i] = values[i]
    return 0.0
"""
# It bounds the memory of a process that meets ever new models.
_MOST_CACHED = 256


class GraphFunction(NamedTuple):
    """`address` is that of (theta, data, out), where `data` comes from `with_data`."""

    address: int
    tape: np.ndarray  # empty if the graph was compiled
    dispatcher: Any = None  # keeps compiled code alive

    def with_data(self, *given: np.ndarray) -> np.ndarray:
        return np.concatenate([*given, self.tape])


class CompiledModel(NamedTuple):
    """A layout's priors and system values, compiled.

    It serves every series laid out with the same model.
    """

    function: GraphFunction
    start: np.ndarray
    # The user's own variables, whose values follow the system values, with their shapes.
    extras: dict[str, tuple[int, ...]]
    size: int  # of the output


def _taped(tape: np.ndarray) -> GraphFunction:
    return GraphFunction(address_of(run_tape, np.zeros(1), np.zeros(1), np.zeros(1)), tape)


def _total_size(shapes: dict[Any, tuple[int, ...]]) -> int:
    return sum(int(np.prod(shape)) for shape in shapes.values())


def _unpacked(vector: TensorVariable, variables: dict[Any, tuple[int, ...]]) -> dict[Any, Any]:
    pieces = {}
    used = 0
    for variable, shape in variables.items():
        size = int(np.prod(shape))
        piece = vector[used : used + size].reshape(shape) if shape else vector[used]
        pieces[variable] = variable.type.filter_variable(pt.cast(piece, variable.dtype))
        used += size
    return pieces


def frozen(outputs: list[Any]) -> list[Any]:
    """The same graphs, with the present values of their shared variables."""
    tensors = [v for v in graph_inputs(outputs) if isinstance(v, TensorVariable)]
    shared = [v for v in tensors if isinstance(v, SharedVariable)]
    values: dict[Any, Any] = {v: v.type.filter_variable(v.get_value()) for v in shared}
    return list(graph_replace(outputs, values, strict=False))


def compile_graph(
    outputs: list[Any], moving: dict[Any, tuple[int, ...]], given: dict[Any, tuple[int, ...]]
) -> GraphFunction:
    """Outputs as a function of two flat vectors: the variables in `moving`, and in `given`."""
    # The inputs are cut loose first, since freezing copies all that depends on a shared variable.
    loose = {variable: variable.type() for variable in moving | given}
    outputs = frozen(list(graph_replace(outputs, loose, strict=False)))
    moving = {loose[variable]: shape for variable, shape in moving.items()}
    given = {loose[variable]: shape for variable, shape in given.items()}
    tape = record(outputs, moving | given)
    if tape is not None:
        return _taped(tape)
    theta = pt.vector(shape=(_total_size(moving),), dtype="float64")
    data = pt.vector(shape=(_total_size(given),), dtype="float64")
    pieces = _unpacked(theta, moving) | _unpacked(data, given)
    output = graph_replace(flatten(outputs), pieces, strict=False)
    graph = FunctionGraph([theta, data], [output], clone=True)
    MODE.optimizer.rewrite(graph)
    with pytensor.config.change_flags(numba__fastmath=False):
        inner, key = numba_funcify_ensure_cache(graph)
    # Cached code imports the module that it was made in, so that name is part of its key.
    stamped = f"{__name__.replace('.', '_')}_{key}"
    source = compile_numba_function_src(
        _WRITE_OUT, "write_out", {"__name__": __name__, "graph": inner}, cache_key=key and stamped
    )
    dispatcher = numba_njit(source, cache=key is not None, fastmath=False, error_model="numpy")
    address = address_of(dispatcher, np.zeros(1), np.zeros(1), np.zeros(1))
    return GraphFunction(address, np.zeros(0), dispatcher)


def _compile(layout: Layout) -> tuple[CompiledModel, bool]:
    pieced = default_tape(layout)
    if pieced:
        tape, start = pieced
        return CompiledModel(_taped(tape), start, {}, 1 + layout.system_values.size), True
    with pm.Model(model=None) as model:
        declared = declare(layout)
    discrete = [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]
    if discrete:
        raise InputError(
            f"{discrete} are discrete. Put bmem.observe in a PyMC model and call pm.sample()."
        )
    own = {p.name for p in layout.parameters}
    own |= {f"{name}_{suffix}" for name in own for suffix in ("partial", "free")}
    extras = [rv for rv in model.free_RVs if rv.name not in own]
    point = model.initial_point(random_seed=0)
    moving = {value: point[value.name].shape for value in model.value_vars}
    outputs = [model.logp(), *model.replace_rvs_by_values(declared.terms + extras)]
    function = compile_graph(outputs, moving, {declared.prior_data: declared.prior_data.type.shape})
    shapes = {rv.name: tuple(int(n) for n in rv.shape.eval(mode="FAST_COMPILE")) for rv in extras}
    size = 1 + layout.system_values.size + _total_size(shapes)
    start = np.concatenate([[], *(point[value.name].ravel() for value in moving)])
    # PyMC's start for a truncated prior can lie outside its bounds, and a transformed 0 can't.
    start[~np.isfinite(start)] = 0.0
    mutable = any(
        isinstance(v, SharedVariable) and v is not declared.prior_data
        for v in graph_inputs(outputs)
    )
    return CompiledModel(function, start, shapes, size), not mutable


_cache: dict[Any, CompiledModel] = {}
_lock = threading.Lock()


def compiled_model(layout: Layout) -> CompiledModel:
    """Compile a layout's graph, or reuse that of one with the same priors and system values."""
    terms = layout.system_values.terms
    used = {p for term in terms for p in term.parameters}
    priors = tuple(p.key() for p in layout.parameters if p in used)
    functions = tuple((term.function, *(p.name for p in term.parameters)) for term in terms)
    key = priors, functions
    with _lock:
        if key in _cache:
            return _cache[key]
        compiled, reusable = _compile(layout)
        if reusable:
            _cache[key] = compiled
            if len(_cache) > _MOST_CACHED:
                del _cache[next(iter(_cache))]
        return compiled
