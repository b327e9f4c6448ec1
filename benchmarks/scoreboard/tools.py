"""Each tool's answer to a case."""

import contextlib
import io
import json
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bmem
from benchmarks import x13
from benchmarks.scoreboard.cases import Case, airline
from benchmarks.scoreboard.collection import FREQUENCIES, Frequency
from benchmarks.speed.processes import call

SAMPLING: dict[str, Any] = {"draws": "auto", "cores": 1}
LEAST_PROBABILITY = 0.1
_PLANTED = ("untouched", "added", "multiplied")
EPISODIC = ("episode", "two shifts")


class Answer(NamedTuple):
    events: list[tuple[int, str, float]]  # position, kind and probability
    forecast: np.ndarray | None  # (3, steps): the middle and the 95% limits
    seconds: float
    model: str = ""
    episodes: tuple[tuple[int, int, float], ...] = ()  # first and last positions, and probability


def sampled(case: Case, frequency: Frequency, model: Any = None, method: Any = None) -> Answer:
    began = time.process_time()
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        result = bmem.sample(case.y, model, method, seed=case.seed, progressbar=False, **SAMPLING)
        table = result.outliers(LEAST_PROBABILITY)
        seconds = time.process_time() - began
        forecast = None if case.planted else result.forecast(frequency.horizon).to_numpy().T
    positions = case.y.index.get_indexer(table["time"]).tolist()
    events = list(zip(positions, table["kind"], table["probability"], strict=True))
    lasts = case.y.index.get_indexer(table["end"]).tolist()
    spans = zip(positions, lasts, table["probability"], strict=True)
    episodes = tuple(span for span in spans if span[1] >= 0)
    return Answer(events, forecast, seconds, repr(result.model), episodes)


def _airline(case: Case, frequency: Frequency) -> Answer:
    model = airline(frequency.period)
    return sampled(case, frequency, bmem.Log(model) if case.y.min() > 0 else model)


def _mixture(case: Case, frequency: Frequency) -> Answer:
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        table = bmem.forecast(case.y, frequency.horizon, seed=case.seed, progressbar=False)
    return Answer([], table.to_numpy().T, time.process_time() - began)


def _x13(case: Case, frequency: Frequency) -> Answer:
    began = time.perf_counter()
    events, forecast = x13.run(case.y.interpolate().to_numpy(), frequency.period, frequency.horizon)
    return Answer([(*event, 1.0) for event in events], forecast, time.perf_counter() - began)


def statsforecast(tasks: list[tuple[Case, Frequency]]) -> list[dict[str, Answer]]:
    """Its three automatic models and their mean, from an environment of its own."""
    given = [(case.y.interpolate().tolist(), each.period, each.horizon) for case, each in tasks]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.json"
        path.write_text(json.dumps(given))
        found = call(
            "statsforecast_models", "forecasts", str(path), peer="statsforecast", one_core=False
        )[0]
    answers = []
    for models in found:
        own = {name: Answer([], np.array(table), took) for name, (table, took) in models.items()}
        mean = np.mean([table for table, _ in models.values()], axis=0)
        answers.append(
            {**own, "their mean": Answer([], mean, sum(each.seconds for each in own.values()))}
        )
    return answers


class Tool(NamedTuple):
    answer: Callable[[Case, Frequency], Answer]
    cases: tuple[str, ...]
    frequencies: tuple[str, ...] = tuple(FREQUENCIES)


TOOLS = {
    "bmem.sample": Tool(
        sampled, (*_PLANTED, "other seed", "one more", "slope", "seasonal", *EPISODIC)
    ),
    "bmem.forecast": Tool(_mixture, ("untouched", "spoilt")),
    "airline": Tool(_airline, _PLANTED, ("quarterly", "monthly")),
    "X-13": Tool(_x13, (*_PLANTED, "one more", "spoilt"), ("quarterly", "monthly")),
}
