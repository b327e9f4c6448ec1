"""Models and methods as plain data, and back. Nothing is pickled or evaluated."""

import dataclasses
import pkgutil
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bmem.components.base import Described
from bmem.components.parameter import LostGraph, is_symbolic, symbolic_shape
from bmem.errors import InputError
from bmem.io.index import decode_index, encode_index


def _descendants(cls: Any) -> Iterator[type]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)


@cache
def known_classes() -> dict[str, type]:
    """Every component and method, by name."""
    for name in ("arima", "regression", "statespace", "structural"):
        import_module(f"bmem.components.{name}")
    for module in pkgutil.walk_packages(import_module("bmem.methods").__path__, "bmem.methods."):
        import_module(module.name)
    own = (cls for cls in _descendants(Described) if cls.__module__.startswith("bmem."))
    return {cls.__name__: cls for cls in own if dataclasses.is_dataclass(cls)}


def _variables_in(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [variable for part in value for variable in _variables_in(part)]
    return [value] if hasattr(value, "owner") else []


class Description:
    """Turns objects into JSON-ready values. Arrays collect in `arrays`; PyMC variables in `graphs`, named in `lost`."""

    def __init__(self, arrays: list[np.ndarray] | None = None) -> None:
        self.arrays, self.lost, self.graphs = arrays or [], list[str](), list[Any]()

    def encode(self, value: Any, name: str = "") -> Any:
        if isinstance(value, Described):
            if known_classes().get(type(value).__name__) is not type(value):
                raise InputError(f"{type(value).__name__} is not one of bmem's own classes, so it can't be saved.")
            owner = type(value).__name__
            fields = (field.name for field in dataclasses.fields(value) if field.init)  # type: ignore[arg-type]
            return {"class": owner, "fields": {f: self.encode(getattr(value, f), f"{owner}'s {f}") for f in fields}}
        if is_symbolic(value):
            self.lost.append(name)
            self.graphs += _variables_in(value)
            return {"lost": list(symbolic_shape(value))}
        if isinstance(value, pd.DataFrame):
            return {"frame": [self.encode(part) for part in (value.to_numpy(), value.index, list(value.columns))]}
        if isinstance(value, pd.Index):
            labels, meta = encode_index(value)
            return {"index": self.encode(labels), "meta": meta}
        if isinstance(value, np.ndarray | pd.Series):
            array = np.asarray(value)
            if array.dtype.kind in "OUT" or array.size == 0:
                return {"listed": array.ravel().tolist(), "shape": list(array.shape), "dtype": array.dtype.str}
            self.arrays.append(array)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, dict):
            return {"dict": {key: self.encode(part, name) for key, part in value.items()}}
        if isinstance(value, list | tuple | range):
            return {"list" if isinstance(value, list) else "tuple": [self.encode(part, name) for part in value]}
        return value.item() if isinstance(value, np.generic) else value

    def decode(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        match value:
            case {"class": name, "fields": fields}:
                return known_classes()[name](**{field: self.decode(part) for field, part in fields.items()})
            case {"lost": shape}:
                return LostGraph(tuple(shape))
            case {"frame": parts}:
                return pd.DataFrame(*map(self.decode, parts))
            case {"index": labels, "meta": meta}:
                return decode_index(self.decode(labels), meta)
            case {"listed": cells, "shape": shape, "dtype": dtype}:
                return np.array(cells, dtype).reshape(shape)
            case {"array": position}:
                return self.arrays[position]
            case {"dict": parts}:
                return {key: self.decode(part) for key, part in parts.items()}
            case {"list": parts}:
                return [self.decode(part) for part in parts]
        return tuple(self.decode(part) for part in value["tuple"])
