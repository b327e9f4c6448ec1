import os

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bmem
from bmem.workflows.many import run, workers
from bmem.workflows.many.analysis import digest
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
AR1, OPTIONS = bmem.ARIMA(1, 0, 0), {"draws": 60, "tune": 100, "chains": 1, "seed": 3, "steps": 2, "progressbar": False}
WIDE = pd.DataFrame({f"s{i}": ar1(60, seed=i) + 12 * (np.arange(60) == 20 + i) for i in range(12)})
WIDE = WIDE.assign(flat=1.0).set_axis(pd.date_range("2020-01-01", periods=60, tz="Europe/Oslo"))


def assert_same(first, second):
    for table in ("params", "outliers", "forecasts", "status"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)


@pytest.fixture(scope="module")
def serial():
    with pytest.warns(bmem.TrustWarning, match="13 series, 1 failed"):
        return bmem.sample_many(WIDE, AR1, cores=1, **OPTIONS)


def test_tables_are_tidy_and_a_bad_series_stops_nothing(serial):
    found = serial.outliers[serial.outliers["size"] > 8]
    assert list(zip(found["series"], found["time"], strict=True)) == [(f"s{i}", WIDE.index[20 + i]) for i in range(12)]
    assert list(serial.errors["series"]) == ["flat"] and "constant" in serial.errors["error"].iloc[0]
    assert len(serial.forecasts) == 24 and len(serial.params) == 12 * 6


def test_a_long_table_in_worker_processes_gives_the_same(serial):
    long = WIDE.rename_axis("day").reset_index().melt("day", var_name="shop")
    assert_same(bmem.sample_many(long, AR1, by="shop", time="day", cores=2, **OPTIONS), serial)


def test_dask_gives_the_same(serial):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert_same(bmem.sample_many(WIDE, AR1, client=client, **OPTIONS), serial)


def test_an_interrupted_run_resumes(serial, tmp_path, monkeypatch):
    path, calls, analyse = tmp_path / "progress.jsonl", [], run.Analysis.__call__

    def interrupted(self, task):
        calls.append(task[0])
        if len(calls) == 6:
            raise KeyboardInterrupt
        return analyse(self, task)

    monkeypatch.setattr(run.Analysis, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bmem.sample_many(WIDE, AR1, cores=1, checkpoint=path, **OPTIONS)
    path.write_text(path.read_text()[:-40])
    assert_same(bmem.sample_many(WIDE, AR1, cores=1, checkpoint=path, **OPTIONS), serial)
    assert calls[6:] == list(WIDE.columns[4:])
    bmem.sample_many(WIDE.assign(s2=WIDE["s2"] + 1), AR1, cores=1, checkpoint=path, **OPTIONS)
    assert calls[15:] == ["s2"]


def test_a_checkpoint_tells_priors_apart():
    same, again, other = (digest(bmem.Noise(sigma=pm.HalfNormal.dist(scale))) for scale in (2.0, 2.0, 3.0))
    assert same == again != other


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b\n")
    with pytest.raises(bmem.InputError, match="not a checkpoint"):
        bmem.fit_many(WIDE, AR1, checkpoint=path)
    assert path.read_text() == "a,b\n"


def test_a_killed_worker_loses_nothing(tmp_path):
    def square(number, marker=tmp_path / "killed"):
        if number == 9 or (number == 4 and not marker.exists()):
            marker.touch()
            os._exit(1)
        return number**2

    found = dict(workers.run_all(square, ((i, i) for i in range(20)), 20, 2, None))
    assert found == {i: None if i == 9 else i**2 for i in range(20)}


def test_fit_many_equals_fit():
    batch = bmem.fit_many({"a": WIDE["s1"], "b": ar1(30)}, AR1)
    expected = bmem.fit(ar1(30), AR1).summary()
    np.testing.assert_allclose(batch.params.query("series == 'b'")[expected.columns], expected)
