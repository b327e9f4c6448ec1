"""The hashes by which a checkpoint knows that a series and its analysis are unchanged."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorType

from bmem.data import numeric_frame
from bmem.methods.descriptions import Description


class _WholeDescription(Description):
    """Also keeps the numbers that stand beside PyMC variables in a list."""

    def encode(self, value: Any, name: str = "") -> Any:
        if isinstance(value, list | tuple):
            return [self.encode(part) for part in value]
        return super().encode(value, name)


def _values_in(graphs: list[Variable]) -> Iterator[np.ndarray]:
    """The constants and the shared values, which a graph's printed form shortens or omits."""
    for variable in ancestors(graphs):
        is_tensor = isinstance(variable.type, TensorType)
        if is_tensor and isinstance(variable, Constant):
            yield np.asarray(variable.data)
        elif is_tensor and isinstance(variable, SharedVariable):
            yield np.asarray(variable.get_value())
        elif variable.owner and isinstance(variable.owner.op, HasInnerGraph):
            yield from _values_in(variable.owner.op.inner_outputs)


def contents(y: Any) -> tuple[Any, pd.Index | None]:
    """The values and times that an analysis sees.

    Other containers would be hashed as they print.
    """
    if isinstance(y, pd.Series):
        return y, y.index
    try:
        return numeric_frame(y, "The series"), None
    except (ValueError, TypeError) as error:  # the analysis will fail in the same way
        return str(error), None


def digest(value: Any) -> str:
    """A hash of data or settings that is the same in every process."""
    description = _WholeDescription()
    text = json.dumps(description.encode(value), default=str)
    if description.graphs:
        # Printed together, so that one variable used twice differs from two that are alike.
        text += re.sub(r"0x\w+", "", str(pytensor.dprint(description.graphs, file="str")))
    hashed = hashlib.sha256(text.encode())
    for array in [*description.arrays, *_values_in(description.graphs)]:
        hashed.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return hashed.hexdigest()
