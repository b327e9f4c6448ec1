"""The names in saved files. Add lines to `stored_names.txt`; changing one needs a migration."""

import dataclasses
from pathlib import Path

import numpy as np

import bmem
from bmem.data import as_observations
from bmem.methods.descriptions import known_classes
from bmem.methods.problem import define_problem
from bmem.results.storage.saving import value_names
from tests.oracles import ar1


def stored_names():
    for name, cls in known_classes().items():
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls) if field.init)
    arima = bmem.ARIMA(1, 0, 1, seasonal=(1, 0, 1, 4))
    structural = bmem.Seasonal(4) + bmem.Cycle() + bmem.Noise()
    regression = bmem.Regression(np.cos(np.arange(60)), varying=True)
    for model, method in [
        (arima, bmem.GrossErrors(open_ended=True)),
        (bmem.Trend(damped=True) + structural + regression, bmem.AGSF()),
        (arima + bmem.Event(30, "transient"), bmem.Kalman()),
        (arima, bmem.ScoreT()),
        (bmem.Trend(smooth=True) + structural, bmem.ScoreT()),
    ]:
        yield from value_names(define_problem(as_observations(ar1(60)), model, method).layout)


def test_no_stored_name_is_lost_and_none_is_left_unpinned():
    pinned = (Path(__file__).parent / "stored_names.txt").read_text(encoding="utf-8").splitlines()
    assert set(pinned) - set(stored_names()) == set()
    ours = {name for name in stored_names() if name.split(".")[0] in bmem.__all__}
    assert ours - set(pinned) == set(), "add these to tests/results/stored_names.txt"
