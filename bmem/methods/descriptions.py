"""Models and methods as plain data, and back. Nothing is pickled or evaluated."""

import dataclasses
import pkgutil
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bmem.components.base import Component, Described
from bmem.components.parameter import LostGraph, is_symbolic, symbolic_shape, variables_in
from bmem.errors import InputError
from bmem.io.timeindex.index import decode_index, encode_index

# Marks a stored class as a user's, so that it never clashes with one of bmem's.
_USERS = "user:"


def _descendants(cls: Any) -> Iterator[type]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)


def _is_own(cls: type) -> bool:
    in_bmem = cls.__module__.startswith("bmem.")
    return in_bmem and issubclass(cls, Described) and dataclasses.is_dataclass(cls)


@cache
def known_classes() -> dict[str, type]:
    """Every component and method, by name."""
    for package in ("bmem.components", "bmem.methods"):
        for module in pkgutil.walk_packages(import_module(package).__path__, package + "."):
            import_module(module.name)
    return {cls.__name__: cls for cls in _descendants(Described) if _is_own(cls)}


def _stored_name(cls: type) -> str:
    if _is_own(cls):
        return cls.__name__
    if not issubclass(cls, Component) or "__dataclass_fields__" not in vars(cls):
        raise InputError(
            f"{cls.__name__} can't be saved. A class of your own must be a dataclass and a "
            "Component."
        )
    return _USERS + cls.__name__


def _stored_class(name: str) -> type:
    """A user's class is looked for among those already defined, the latest first.

    A file never causes an import.
    """
    if not name.startswith(_USERS):
        return known_classes()[name]
    name = name.removeprefix(_USERS)
    own = known_classes().get(name)
    defined = [cls for cls in _descendants(Component) if cls.__name__ == name and cls is not own]
    if not defined:
        raise InputError(
            f"The model holds {name}, a component of your own. Define or import it, and load again."
        )
    return defined[-1]


class Description:
    """Turns objects into JSON-ready values.

    Arrays collect in `arrays`; PyMC variables in `graphs`, named in `lost`.
    """

    def __init__(self, arrays: list[np.ndarray] | None = None) -> None:
        self.arrays = arrays or []
        self.lost = list[str]()
        self.graphs = list[Any]()

    def encode(self, value: Any, name: str = "") -> Any:
        if isinstance(value, Described):
            owner = type(value).__name__
            stored = _stored_name(type(value))
            fields = (field.name for field in dataclasses.fields(value) if field.init)  # type: ignore[arg-type]
            return {
                "class": stored,
                "fields": {f: self.encode(getattr(value, f), f"{owner}'s {f}") for f in fields},
            }
        if is_symbolic(value):
            self.lost.append(name)
            self.graphs += variables_in(value)
            return {"lost": list(symbolic_shape(value))}
        if isinstance(value, pd.DataFrame):
            parts = (value.to_numpy(), value.index, list(value.columns))
            return {"frame": [self.encode(part) for part in parts]}
        if isinstance(value, pd.Index):
            labels, meta = encode_index(value)
            return {"index": self.encode(labels), "meta": meta}
        if isinstance(value, np.ndarray | pd.Series):
            array = np.asarray(value)
            if array.dtype.kind in "OUT" or array.size == 0:
                return {
                    "listed": array.ravel().tolist(),
                    "shape": list(array.shape),
                    "dtype": array.dtype.str,
                }
            self.arrays.append(array)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, dict):
            return {"dict": {key: self.encode(part, name) for key, part in value.items()}}
        if isinstance(value, list | tuple | range):
            sort = "list" if isinstance(value, list) else "tuple"
            return {sort: [self.encode(part, name) for part in value]}
        return value.item() if isinstance(value, np.generic) else value

    def decode(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        match value:
            case {"class": name, "fields": fields}:
                cls = _stored_class(name)
                return cls(**{field: self.decode(part) for field, part in fields.items()})
            case {"lost": shape}:
                return LostGraph(tuple(shape))
            case {"frame": parts}:
                return pd.DataFrame(*map(self.decode, parts))
            case {"index": labels, "meta": meta}:
                labels = self.decode(labels)
                # Pandas builds an index of any shape, and crashes the process when it is used.
                if np.ndim(labels) != 1:
                    raise ValueError("An index must have one axis.")
                return decode_index(labels, meta)
            case {"listed": cells, "shape": shape, "dtype": dtype}:
                return np.array(cells, dtype).reshape(shape)
            case {"array": position}:
                return self.arrays[position]
            case {"dict": parts}:
                return {key: self.decode(part) for key, part in parts.items()}
            case {"list": parts}:
                return [self.decode(part) for part in parts]
        return tuple(self.decode(part) for part in value["tuple"])
