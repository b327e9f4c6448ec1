"""Models and methods as text, such as "trend + seasonal(12) + noise". Parsed, never evaluated."""

import ast
import re
from typing import Any

import bmem
from bmem.components.base import Component
from bmem.components.regression import Regression
from bmem.components.transforms import Transformed
from bmem.errors import InputError
from bmem.methods.base import Method
from bmem.methods.descriptions import known_classes

# No model needs more characters, and a huge expression can exhaust Python's parser.
_LONGEST = 2000
# The textbook form of a seasonal ARIMA: (0,1,1)(0,1,1,12), or (0,1,1)(0,1,1)[12].
_SEASONAL = re.compile(
    r"\)\s*\(\s*(\d+\s*,\s*\d+\s*,\s*\d+)\s*(?:,\s*(\d+)\s*\)|\)\s*\[\s*(\d+)\s*\])"
)


def _classes(kind: type) -> dict[str, type]:
    public = {*bmem.__all__, "Tuned"}
    return {
        name.lower(): cls
        for name, cls in known_classes().items()
        if name in public and issubclass(cls, kind)
    }


def _argument(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return {"true": True, "false": False, "none": None}.get(node.id.lower(), node.id)
    if isinstance(node, ast.Tuple | ast.List):
        parts = [_argument(part) for part in node.elts]
        return parts if isinstance(node, ast.List) else tuple(parts)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(
            f"{ast.unparse(node)!r} is no number, list or word. Write plain values."
        ) from None


def _call(node: ast.expr, kind: type, regressors: Any) -> Any:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    classes = _classes(kind)
    written = ast.unparse(call.func)
    name = written.lower().removeprefix("bmem.").removeprefix("grosserrors.").replace("_", "")
    if name not in classes:
        raise InputError(
            f"{written!r} is not a {kind.__name__.lower()}. Choose from: "
            f"{', '.join(sorted(classes))}."
        )
    wraps = issubclass(classes[name], Transformed)
    arguments = [
        _model(part, regressors) if wraps and i == 0 else _argument(part)
        for i, part in enumerate(call.args)
    ]
    if name == "regression":
        if regressors is None:
            raise InputError("regression needs regressors. Name their columns with --regressors.")
        arguments.insert(0, regressors)
    keywords = {str(keyword.arg): _argument(keyword.value) for keyword in call.keywords}
    try:
        return classes[name](*arguments, **keywords)
    except TypeError as error:
        reason = str(error).split("() ", 1)[-1]
        raise InputError(f"{ast.unparse(node)} has the wrong arguments: {reason}.") from None
    except InputError:
        raise
    except (ValueError, ArithmeticError) as error:
        raise InputError(
            f"{written} can't take these values: {error}. Check their sizes and shapes."
        ) from None


def _tree(text: str, example: str) -> ast.expr:
    try:
        if len(text) > _LONGEST:
            raise SyntaxError
        as_python = _SEASONAL.sub(r", seasonal=(\1, \2\3))", text).strip()
        return ast.parse(as_python, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{text[:80]!r} can't be read. Write it like {example}.") from None


def _model(node: ast.expr, regressors: Any) -> Component:
    nodes: list[ast.expr] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        nodes = [node.right, *nodes]
        node = node.left
    first, *others = (_call(part, Component, regressors) for part in [node, *nodes])
    return sum(others, first)


def parse_model(text: str, regressors: Any = None) -> Component:
    """Components joined by +. Regressors go to a `regression` term, which is added if need be."""
    model = _model(_tree(text, '"arima(1,0,1)" or "trend + seasonal(12) + noise"'), regressors)
    if regressors is None or any(isinstance(part, Regression) for part in model.parts):
        return model
    return model + Regression(regressors)


def parse_method(text: str) -> Method:
    """One method, or the name of a slab for `GrossErrors` with that slab."""
    if text.strip().lower() in ("cauchy", "laplace", "normal"):
        text = f"GrossErrors({text.lower()})"
    return _call(_tree(text, '"huber" or "grosserrors(slab=laplace)"'), Method, None)
