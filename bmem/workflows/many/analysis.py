"""What is done to each of many series."""

import hashlib
import json
import re
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pytensor

from bmem.components.base import Component
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.inference.fitting import fit_problem
from bmem.inference.sampling import sample_problem
from bmem.methods.base import Method
from bmem.methods.descriptions import Description
from bmem.methods.problem import define_problem
from bmem.workflows.choice.choose import choose


@dataclass(frozen=True)
class Analysis:
    """Workers get one, and call it on (name, series)."""

    model: Component | None
    method: Method
    sizes: tuple[int, int, int] | None  # draws, tune and chains; None for a point estimate
    entropy: int
    threshold: float
    steps: int
    prob: float

    def _tables(self, name: Any, y: pd.Series) -> dict[str, Any]:
        data = as_observations(y)
        model = (
            choose(data, latent=bool(self.sizes) and self.method.samples_latent).model
            if self.model is None
            else self.model
        )
        problem = define_problem(data, model, self.method, collapse=True, point_estimate=not self.sizes)
        # The seed depends on the name alone, so neither the order nor the worker matters.
        seed = int.from_bytes(hashlib.sha256(f"{self.entropy} {name}".encode()).digest()[:8])
        result = sample_problem(problem, *self.sizes, 1, seed, False) if self.sizes else fit_problem(problem)
        tables = {
            "params": result.summary().rename_axis("parameter").reset_index(),
            "outliers": result.outliers(self.threshold),
        }
        if self.steps:
            tables["forecasts"] = result.forecast(self.steps, prob=self.prob).rename_axis("time").reset_index()
        return {**tables, "model": repr(result.model), "warning": " ".join(result.warnings)}

    def __call__(self, task: tuple[Any, pd.Series]) -> dict[str, Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = self._tables(*task)
            except Exception as error:  # one bad series must not stop the rest
                return {"error": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"}
        notes = (str(note.message) for note in caught if note.category.__module__ == "bmem.errors")
        return outcome | {"warning": " ".join(filter(None, [outcome["warning"], *notes]))}


def digest(value: Any) -> str:
    """A hash of data or settings that is the same in every process."""
    description = Description()
    text = json.dumps(description.encode(value), default=str)
    for graph in description.graphs:
        text += re.sub(r"0x\w+", "", str(pytensor.dprint(graph, file="str")))
    return hashlib.sha256(b"".join([text.encode(), *(array.tobytes() for array in description.arrays)])).hexdigest()
