"""`sample_many` and `fit_many`: one analysis for each of many series."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.components.parameter import fraction, whole_number
from bmem.errors import InputError, TrustWarning
from bmem.inference.choice import choose_model
from bmem.inference.fitting import fit_problem
from bmem.inference.sampling import sample_problem, seed_sequence
from bmem.inference.workers import run_all
from bmem.io.journal import Journal
from bmem.methods.base import Method
from bmem.methods.descriptions import Description
from bmem.methods.gross_errors import GrossErrors
from bmem.methods.kalman import Kalman
from bmem.methods.problem import check_pair, pose
from bmem.progress import Progress
from bmem.threads import available_cores

_TABLES = {
    "params": ["parameter"],
    "outliers": ["time", "kind", "probability", "size", "lower", "upper"],
    "forecasts": ["time", "forecast", "lower", "upper"],
}


@dataclass(frozen=True)
class Batch:
    """Tidy tables for many series. Each has the series' name in its first column, `series`."""

    params: pd.DataFrame
    """The rows of each result's `summary()`."""
    outliers: pd.DataFrame
    """The rows of each result's `outliers()`."""
    forecasts: pd.DataFrame
    """The rows of each result's `forecast(steps)`, if `steps` was given."""
    status: pd.DataFrame
    """One row for each series: its `model`, any `warning`, and its `error` if it failed."""

    @property
    def errors(self) -> pd.DataFrame:
        """The series that failed, and why."""
        return self.status.loc[self.status["error"] != "", ["series", "error"]]


@dataclass(frozen=True)
class Analysis:
    """What is done to each series. Workers get it once, and call it."""

    model: Component | None
    method: Method
    sizes: tuple[int, int, int] | None  # draws, tune and chains; None for a point estimate
    entropy: int
    threshold: float
    steps: int
    prob: float

    def _tables(self, name: Any, y: pd.Series) -> dict[str, Any]:
        model = choose_model(y) if self.model is None else self.model
        problem = pose(y, model, self.method, collapse=True)
        # The seed depends on the name alone, so neither the order nor the worker matters.
        seed = int.from_bytes(hashlib.sha256(f"{self.entropy} {name}".encode()).digest()[:8])
        result = sample_problem(problem, *self.sizes, 1, seed, False) if self.sizes else fit_problem(problem)
        tables = {
            "params": result.summary().rename_axis("parameter").reset_index(),
            "outliers": result.outliers(self.threshold),
        }
        if self.steps:
            tables["forecasts"] = result.forecast(self.steps, prob=self.prob).rename_axis("time").reset_index()
        return {**tables, "model": repr(model), "warning": " ".join(result.warnings)}

    def __call__(self, task: tuple[Any, pd.Series]) -> dict[str, Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = self._tables(*task)
            except Exception as error:  # one bad series must not stop the rest
                return {"error": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"}
        notes = (str(note.message) for note in caught if note.category.__module__ == "bmem.errors")
        return outcome | {"warning": " ".join(filter(None, [outcome["warning"], *notes]))}


def _series(data: Any, by: str | None, time: str | None, value: str | None) -> tuple[list[Any], Iterator[pd.Series]]:
    if isinstance(data, dict):
        return list(data), iter(data.values())
    if not isinstance(data, pd.DataFrame):
        raise InputError("Pass a DataFrame with one column per series, a long one with by=, or a dict of series.")
    absent = [name for name in (by, time, value) if name is not None and name not in data.columns]
    if absent:
        raise InputError(f"The table has no column {absent[0]!r}. It has: {list(data.columns)[:20]}.")
    table = data if time is None else data.set_index(time)
    if by is None:
        if table.columns.has_duplicates:
            raise InputError("Two columns have the same name. Give each series a name of its own.")
        return list(table.columns), (table.iloc[:, j] for j in range(table.shape[1]))
    rest = [name for name in table.columns if name != by]
    if value is None and len(rest) != 1:
        raise InputError(f"Say which of {rest} holds the times and which the values, with time= and value=.")
    groups = table.groupby(by, sort=False, dropna=False, observed=True)[value or rest[0]]
    unlabelled = time is None and data.index.equals(pd.RangeIndex(len(data)))
    return list(groups.size().index), (y.reset_index(drop=True) if unlabelled else y for _, y in groups)


def _digest(value: Any) -> str:
    description = Description()
    text = json.dumps(description.encode(value), default=str)
    return hashlib.sha256(b"".join([text.encode(), *(array.tobytes() for array in description.arrays)])).hexdigest()


def _combine(names: list[Any], outcomes: list[dict[str, Any]]) -> Batch:
    tables = {}
    for table, columns in _TABLES.items():
        held = [(name, o[table]) for name, o in zip(names, outcomes, strict=True) if table in o and len(o[table])]
        tables[table] = (
            pd.concat([part for _, part in held], ignore_index=True) if held else pd.DataFrame(columns=columns)
        )
        tables[table].insert(0, "series", [name for name, part in held for _ in range(len(part))])
    status = {field: [outcome.get(field, "") for outcome in outcomes] for field in ("model", "warning", "error")}
    return Batch(**tables, status=pd.DataFrame({"series": names, **status}))


def _run(
    analysis: Analysis,
    data: Any,
    by: Any,
    time: Any,
    value: Any,
    cores: Any,
    client: Any,
    checkpoint: Any,
    progressbar: bool,
    seeded: bool,
) -> Batch:
    check_pair(analysis.model or Component(), analysis.method)
    whole_number("steps", analysis.steps)
    fraction("prob", analysis.prob)
    cores = available_cores() if cores is None else whole_number("cores", cores, 1)
    names, series = _series(data, by, time, value)
    if not names:
        raise InputError("The table holds no series. Check how it was read or filtered.")
    outcomes: list[dict[str, Any]] = [{} for _ in names]
    keys, settings = {}, _digest(vars(analysis) | {"entropy": analysis.entropy * seeded}) if checkpoint else ""
    with Journal(checkpoint and Path(checkpoint)) as journal, Progress("Series", len(names), progressbar) as progress:

        def unfinished() -> Iterator[tuple[int, tuple[Any, pd.Series]]]:
            for i, (name, y) in enumerate(zip(names, series, strict=True)):
                keys[i] = (
                    _digest((settings, str(name), y, getattr(y, "index", None) if hasattr(y, "iloc") else None))
                    if checkpoint
                    else ""
                )
                if (done := journal.get(keys[i])) is None:
                    yield i, (name, y)
                else:
                    outcomes[i] = done
                    progress.add()

        for i, outcome in run_all(analysis, unfinished(), len(names), cores, client):
            outcomes[i] = outcome or {
                "error": "Its worker process died each time it was tried, perhaps for lack of memory."
            }
            if outcome:
                journal.add(keys[i], outcome)
            progress.add()
    batch = _combine(names, outcomes)
    doubtful = int((batch.status["warning"] != "").sum())
    if len(batch.errors) or doubtful:
        message = (
            f"Of {len(names)} series, {len(batch.errors)} failed and {doubtful} have warnings. See the table `status`."
        )
        warnings.warn(message, TrustWarning, stacklevel=3)
    return batch


def sample_many(
    data: pd.DataFrame | dict[Any, Any],
    model: Component | None = None,
    method: Method | None = None,
    *,
    by: str | None = None,
    time: str | None = None,
    value: str | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    seed: int | None = None,
    threshold: float = 0.5,
    steps: int = 0,
    prob: float = 0.95,
    cores: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Batch:
    """`sample` for each of many series, in parallel. Only tables are kept, and a series that fails stops nothing.

    Args:
        data: A wide table with one column per series, a long table (see `by`), or a dict of series.
        model: For every series. By default each gets its own from `choose_model`.
        method: By default `GrossErrors()`.
        by: The column of a long table that names the series.
        time: The column of times. By default the index.
        value: The column of a long table that holds the values, if there are others.
        draws: As for `sample`.
        tune: As for `sample`.
        chains: As for `sample`.
        seed: The same seed gives the same tables, on any number of cores and on Dask.
        threshold: As for `outliers`.
        steps: How far to forecast each series.
        prob: As for `forecast`.
        cores: Worker processes. By default, as many as there are cores.
        client: A `distributed.Client` to use instead.
        checkpoint: A file to which each finished series is appended. The same call then resumes where it stopped.
        progressbar: Show progress on standard error.
    """
    sizes = whole_number("draws", draws, 4), whole_number("tune", tune), whole_number("chains", chains, 1)
    entropy = int(np.asarray(seed_sequence(seed).generate_state(1, np.uint64))[0])
    analysis = Analysis(model, GrossErrors() if method is None else method, sizes, entropy, threshold, steps, prob)
    return _run(analysis, data, by, time, value, cores, client, checkpoint, progressbar, seed is not None)


def fit_many(
    data: pd.DataFrame | dict[Any, Any],
    model: Component | None = None,
    method: Method | None = None,
    *,
    by: str | None = None,
    time: str | None = None,
    value: str | None = None,
    threshold: float = 0.5,
    steps: int = 0,
    prob: float = 0.95,
    cores: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Batch:
    """`fit` for each of many series, by default with `Kalman()`. The arguments are those of `sample_many`."""
    analysis = Analysis(model, Kalman() if method is None else method, None, 0, threshold, steps, prob)
    return _run(analysis, data, by, time, value, cores, client, checkpoint, progressbar, False)
