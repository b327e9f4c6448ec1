"""A small PyTensor graph as a tape of scalar operations, for `kernels.tape` to run.

The graph is rewritten as for compiling, and then run once on arrays of register numbers. Ops that
only move elements about do so to those numbers, and arithmetic adds a line to the tape for each
element. That takes a tenth of a second where compiling takes seconds.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bmem.kernels.tape import OPERATIONS, encode, run_tape
from bmem.ops.polynomials import CoefficientsFromPartials

# PyMC writes densities in forms that overflow, such as log(1 + erf(x)), and relies on these
# rewrites to mend them.
MODE = get_mode("NUMBA").including("local_check_parameter_to_ninf_switch").excluding("inplace")
# A longer tape runs more slowly than compiled loops would.
_LONGEST = 3000
# Ops that move elements, and how many of their first inputs hold elements; the rest are indices or
# shapes.
_MOVERS = {
    **dict.fromkeys(
        ("DimShuffle", "Subtensor", "AdvancedSubtensor", "Reshape", "Alloc", "SpecifyShape"), 1
    ),
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar", "ViewOp", "Assert"), 1),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor"), 2),
    **dict.fromkeys(("MakeVector", "Join"), _LONGEST),
}
# Scalar Ops that are written with others. `t` is the tape.
_REWRITTEN: dict[str, Callable[..., int]] = {
    "Identity": lambda t, a: a,
    "Second": lambda t, a, b: b,
    "Neg": lambda t, a: t.apply("Mul", t.constant(-1.0), a),
    "Sqr": lambda t, a: t.apply("Mul", a, a),
    "Reciprocal": lambda t, a: t.apply("TrueDiv", t.constant(1.0), a),
    "IsNan": lambda t, a: t.apply("NEQ", a, a),
    "GT": lambda t, a, b: t.apply("LT", b, a),
    "GE": lambda t, a, b: t.apply("LE", b, a),
    "Sign": lambda t, a: t.apply(
        "Sub", t.apply("GT", a, t.constant(0.0)), t.apply("LT", a, t.constant(0.0))
    ),
}
_NEUTRAL = {"Add": 0.0, "Mul": 1.0, "AND": 1.0, "OR": 0.0}
# Registers are float64. Other arithmetic differs: True + True is True, and small types overflow or
# round.
_WIDE = ("float64", "int64")
_COMPARISONS = ("LT", "LE", "GT", "GE", "EQ", "NEQ", "IsNan")
_EXACT_IN_ANY_TYPE = ("Identity", "Second", "Switch", "AND", "OR", *_COMPARISONS)


class Unsupported(Exception):
    """The graph needs the compiler."""


class Tape:
    """Each register is an input's number, a constant, or an operation on earlier registers."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.lines: list[Any] = list(range(inputs))
        self._known: dict[Any, int] = {}

    def _register(self, line: float | tuple) -> int:
        if line not in self._known:
            if len(self.lines) > 3 * _LONGEST:
                raise Unsupported
            self._known[line] = len(self.lines)
            self.lines.append(line)
        return self._known[line]

    def constant(self, value: float) -> int:
        return self._register(float(value))

    def constants(self, values: Any) -> np.ndarray:
        return _each(self.constant, values).astype(int)

    def value(self, register: int) -> float | None:
        line = self.lines[register]
        return line if isinstance(line, float) else None

    def apply(self, name: str, *given: int) -> int:
        if name in _REWRITTEN:
            return _REWRITTEN[name](self, *given)
        if name not in OPERATIONS:
            raise Unsupported
        values = [self.value(register) for register in given]
        if name in _NEUTRAL:
            pairs = zip(given, values, strict=True)
            rest = [register for register, value in pairs if value != _NEUTRAL[name]]
            if not rest:
                return self.constant(_NEUTRAL[name])
            if len(rest) != 2 or len(given) != 2:
                return reduce(lambda a, b: self.apply(name, a, b), rest)
        if name == "Switch" and values[0] is not None:
            return given[1 if values[0] else 2]
        if name == "Pow" and values[1] == 2:
            return self.apply("Sqr", given[0])
        if None not in values:
            out = np.empty(1)
            second = min(1, len(values) - 1)
            line = (OPERATIONS.index(name), 0, second, 0)
            run_tape(np.array(values), encode([], [line], [len(values)]), out)
            return self.constant(out[0])
        return self._register((name, *given))

    def encoded(self, arrays: list[Any]) -> np.ndarray:
        """With the registers in these arrays as outputs, and without the lines that none needs."""
        outputs = [register for array in arrays for register in np.ravel(array).tolist()]
        needed = set(outputs)
        for register in range(len(self.lines) - 1, self.inputs - 1, -1):
            if register in needed and isinstance(self.lines[register], tuple):
                needed.update(self.lines[register][1:])
        constants = [r for r in sorted(needed) if isinstance(self.lines[r], float)]
        steps = [r for r in sorted(needed) if isinstance(self.lines[r], tuple)]
        if len(steps) + len(outputs) > _LONGEST:
            raise Unsupported
        kept = [*range(self.inputs), *constants, *steps]
        place = {register: i for i, register in enumerate(kept)}
        code = []
        for register in steps:
            name, *given = self.lines[register]
            unused = [0] * (3 - len(given))
            code.append((OPERATIONS.index(name), *(place[r] for r in given), *unused))
        return encode([self.lines[r] for r in constants], code, [place[r] for r in outputs])


def _each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    cells = np.broadcast(*arrays)
    return np.array([function(*(x.item() for x in cell)) for cell in cells]).reshape(cells.shape)


def _numbers(tape: Tape, registers: np.ndarray, variable: Any) -> Any:
    """The value of an index or a shape, which must not depend on the inputs."""
    if not isinstance(registers, np.ndarray):
        return registers
    values = _each(tape.value, registers)
    if values.dtype == object:
        raise Unsupported
    return values.astype(variable.type.dtype)[()]


def _run_arithmetic(tape: Tape, node: Apply, given: list[Any]) -> Any:
    """For an elementwise Op, or a reduction."""
    op: Any = node.op
    name = type(op.scalar_op).__name__
    sources = [variable.type.dtype for variable in node.inputs]
    result = node.outputs[0].type.dtype
    if name in ("AND", "OR") and set(sources) != {"bool"}:
        raise Unsupported
    if name == "Cast" and (result == "float64" or sources == ["bool"]):
        name = "Identity"
    if result not in _WIDE and name not in _EXACT_IN_ANY_TYPE:
        raise Unsupported
    if isinstance(op, Elemwise):
        return _each(lambda *cell: tape.apply(name, *cell), *given)
    if name not in _NEUTRAL:
        raise Unsupported
    axes = tuple(range(given[0].ndim)) if op.axis is None else op.axis
    rows = np.moveaxis(given[0], axes, range(-len(axes), 0))
    shape = rows.shape[: rows.ndim - len(axes)]
    reduced = [tape.apply(name, *rows[i].ravel().tolist()) for i in np.ndindex(shape)]
    return np.reshape(reduced, shape)


def _run(tape: Tape, node: Apply, given: list[Any]) -> Any:
    """The registers of a node's first output."""
    op = node.op
    name = type(op).__name__
    if isinstance(op, Elemwise | CAReduce):
        return _run_arithmetic(tape, node, given)
    if isinstance(op, CoefficientsFromPartials):
        found: list[int] = []
        for partial in given[0].tolist():
            pairs = zip(found, found[::-1], strict=True)
            found = [tape.apply("Sub", a, tape.apply("Mul", partial, b)) for a, b in pairs]
            found.append(partial)
        return found
    if name == "Shape":
        return _each(tape.constant, np.array(given[0].shape))
    if name in _MOVERS and getattr(op, "set_instead_of_inc", True):
        count = _MOVERS[name]
        out = [[None]]
        rest = [
            _numbers(tape, *pair) for pair in zip(given[count:], node.inputs[count:], strict=True)
        ]
        if name == "MakeVector":
            return given
        op.perform(node, [*(np.array(part, float) for part in given[:count]), *rest], out)  # type: ignore[arg-type]
        return out[0][0]
    raise Unsupported


def rewritten(outputs: list[Any], inputs: dict[Any, tuple[int, ...]]) -> FunctionGraph:
    """A copy with inputs of known shape, and with each elementwise Op still a node of its own."""
    fresh = {v: pt.tensor(dtype=v.dtype, shape=shape) for v, shape in inputs.items()}
    replaced = {v: v.type.filter_variable(new) for v, new in fresh.items()}
    copies = graph_replace(outputs, replaced, strict=False)
    graph = FunctionGraph(list(fresh.values()), copies, clone=True)
    unfused = MODE.excluding("fusion", "fuse_indexed_into_elemwise", "local_pow_to_nested_squaring")
    unfused.optimizer.rewrite(graph)
    return graph


def replay(tape: Tape, graph: FunctionGraph, given: list[Any]) -> list[np.ndarray]:
    """Add a rewritten graph to a tape.

    From the registers of its inputs, give those of its outputs.
    """
    found: dict[Any, Any] = {}
    for variable, registers in zip(graph.inputs, given, strict=True):
        found[variable] = np.array(registers, int).reshape(variable.type.shape)
    for constant in (v for v in graph_inputs(graph.outputs) if isinstance(v, Constant)):
        numeric = isinstance(constant.data, np.ndarray | np.generic)
        found[constant] = tape.constants(constant.data) if numeric else constant.data
    for node in graph.toposort():
        inputs = [found.get(variable) for variable in node.inputs]
        found[node.outputs[0]] = np.array(_run(tape, node, inputs), int)
    return [found[output] for output in graph.outputs]


def input_registers(sizes: list[int]) -> list[np.ndarray]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes, dtype=int))[:-1]


def record(outputs: list[Any], inputs: dict[Any, tuple[int, ...]]) -> np.ndarray | None:
    """The tape from the elements of `inputs` to those of `outputs`; None if tapes lack an Op."""
    sizes = [int(np.prod(shape)) for shape in inputs.values()]
    tape = Tape(sum(sizes))
    try:
        return tape.encoded(replay(tape, rewritten(outputs, inputs), input_registers(sizes)))
    except Unsupported:
        return None
