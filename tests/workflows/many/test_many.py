import errno
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import bmem
from bmem.workflows.many import analysis, run, workers
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
AR1 = bmem.ARIMA(1, 0, 0)
OPTIONS = {"draws": 60, "tune": 100, "chains": 1, "seed": 3, "steps": 2, "progressbar": False}
WIDE = pd.DataFrame({f"s{i}": ar1(60, seed=i) + 12 * (np.arange(60) == 20 + i) for i in range(12)})
WIDE = WIDE.assign(short=np.r_[1.0, 2.0, [np.nan] * 58]).set_axis(
    pd.date_range("2020-01-01", periods=60, tz="Europe/Oslo")
)


def assert_same(first, second):
    for table in ("params", "outliers", "forecasts", "status", "_evidence"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )


@pytest.fixture(scope="module")
def serial():
    with pytest.warns(bmem.TrustWarning, match="13 series, 1 failed"):
        return bmem.sample_many(WIDE, AR1, cores=1, **OPTIONS)


def test_tables_are_tidy_and_a_bad_series_stops_nothing(serial):
    found = serial.outliers[serial.outliers["size"] > 8]
    assert list(zip(found["series"], found["time"], strict=True)) == [
        (f"s{i}", WIDE.index[20 + i]) for i in range(12)
    ]
    assert list(serial.errors["series"]) == ["short"]
    assert "too short" in serial.errors["error"].iloc[0]
    assert len(serial.forecasts) == 24 and len(serial.params) == 12 * 6


def test_a_long_table_in_worker_processes_gives_the_same(serial):
    long = WIDE.rename_axis("day").reset_index().melt("day", var_name="shop")
    assert_same(bmem.sample_many(long, AR1, by="shop", time="day", cores=2, **OPTIONS), serial)


def test_dask_gives_the_same(serial):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_same(bmem.sample_many(WIDE, AR1, client=client, **OPTIONS), serial)


def test_an_interrupted_run_resumes(serial, tmp_path, monkeypatch):
    path = tmp_path / "progress.jsonl"
    calls = []
    analyse = run.Analysis.__call__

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


@pytest.fixture
def redone(tmp_path, monkeypatch):
    """Runs one series against one checkpoint, and says whether it had to be analysed."""

    def redone(model, failure=None, y=WIDE["s1"]):
        calls = []

        def tables(*arguments):
            calls.append(arguments)
            if failure:
                raise failure
            return {"model": "", "warning": ""}

        monkeypatch.setattr(analysis.Analysis, "_tables", tables)
        bmem.fit_many({"a": y}, model, checkpoint=tmp_path / "progress.jsonl")
        return bool(calls)

    return redone


def in_the_middle(value):
    return np.r_[np.zeros(20), value, np.zeros(20)]


def from_data(value):
    with pm.Model():
        return pm.Normal.dist(pm.Data("centre", value))


def in_an_inner_graph(value):
    def dist(mu, size):
        return pm.Normal.dist(mu + pt.sum(in_the_middle(value)), size=size)

    return pm.CustomDist.dist(0.0, dist=dist)


@pytest.mark.parametrize(
    "prior",
    [
        pm.Normal.dist,
        lambda value: pm.Normal.dist(pt.sum(in_the_middle(value))),
        from_data,
        in_an_inner_graph,
        lambda value: [value, pm.Normal.dist()],
    ],
    ids=["number", "array", "data", "inner", "list"],
)
def test_a_checkpoint_tells_priors_apart(redone, prior):
    models = (bmem.ARIMA(2, 0, 0, ar=prior(value)) for value in (0.2, 0.2, 0.3))
    assert [redone(model) for model in models] == [True, False, True]


@pytest.mark.parametrize(
    "holder", [pd.array, xr.DataArray, lambda y: np.ma.array(0 * y, mask=y > 1)]
)
def test_a_checkpoint_sees_every_value_of_any_container(redone, holder):
    series = [holder(np.r_[np.zeros(1000), value, np.zeros(1000)]) for value in (0.5, 0.5, 1.5)]
    assert [redone(AR1, y=y) for y in series] == [True, False, True]


def test_a_checkpoint_tells_versions_apart(redone, monkeypatch):
    redone(AR1)
    monkeypatch.setattr(run, "version", lambda package: "99.0")
    assert [redone(AR1), redone(AR1)] == [True, False]


@pytest.mark.parametrize(
    "failure, again", [(MemoryError(), True), (bmem.InputError("It is constant."), False)]
)
def test_only_a_passing_failure_is_tried_again(redone, failure, again):
    redone(AR1, failure)
    assert redone(AR1) == again


def test_an_older_checkpoint_opens_and_is_kept(redone, tmp_path):
    older = (Path(__file__).parent / "checkpoint-1.jsonl").read_text()
    (tmp_path / "progress.jsonl").write_text(older)
    assert [redone(AR1), redone(AR1)] == [True, False]
    assert (tmp_path / "progress.jsonl").read_text().startswith(older)


def test_a_full_disk_under_the_checkpoint_loses_no_result(tmp_path, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    def on_a_full_disk(path, *arguments, **options):
        file = open(path, *arguments, **options)
        if path.parent == tmp_path:
            file.flush = full
        return file

    monkeypatch.setattr(Path, "open", on_a_full_disk)
    with pytest.warns(UserWarning, match="No space left") as caught:
        batch = bmem.fit_many(WIDE[["s1", "s2"]], AR1, checkpoint=tmp_path / "progress.jsonl")
    assert len(caught) == 1 and set(batch.params["series"]) == {"s1", "s2"}


def test_each_series_keeps_its_own_warnings_in_threads(monkeypatch):
    late = WIDE.index + pd.to_timedelta(np.arange(60) % 7, "min")
    together = threading.Barrier(2, timeout=60)
    check = analysis.as_observations

    def side_by_side(y):
        together.wait()
        data = check(y)
        together.wait()
        return data

    monkeypatch.setattr(analysis, "as_observations", side_by_side)
    analyse = analysis.Analysis(AR1, bmem.Kalman(), None, 0, 0.5, 0, 0.95)
    # Some other thread may be ignoring warnings at any moment.
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(2) as pool:
        moved, regular = pool.map(
            analyse, [("moved", WIDE["s1"].set_axis(late)), ("regular", WIDE["s1"])]
        )
    assert "moved" in moved["warning"] and regular["warning"] == ""


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n")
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


def test_a_killed_dask_worker_is_blamed_on_its_killer_alone():
    import dask
    from distributed import Client, LocalCluster

    def square(number):
        time.sleep(0.2)  # for its neighbours to start on the same worker
        if number == 0:
            os._exit(1)
        time.sleep(0.5)
        return number**2

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        found = dict(workers.run_all(square, ((i, i) for i in range(3)), 3, 1, client))
    assert found == {0: None, 1: 1, 2: 4}


def test_fit_many_equals_fit():
    batch = bmem.fit_many({"a": WIDE["s1"], "b": ar1(30)}, AR1)
    expected = bmem.fit(ar1(30), AR1).summary()
    np.testing.assert_allclose(batch.params.query("series == 'b'")[expected.columns], expected)
