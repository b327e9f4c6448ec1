import json
import subprocess
import sys
from dataclasses import make_dataclass, replace
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bmem
from bmem.results.loading import load_single
from bmem.results.storage.saving import FORMAT_VERSION
from tests.oracles import ar1

FIXED = bmem.Level(sigma=0.3) + bmem.Noise(sigma=1)


def reloaded(result, folder, **options):
    result.save(folder / "result.nc", **options)
    return bmem.load(folder / "result.nc")


def assert_same_answers(first, second):
    assert repr(first) == repr(second)
    for question in ("summary", "outliers", "components"):
        pd.testing.assert_frame_equal(
            getattr(first, question)(), getattr(second, question)(), check_exact=True
        )
    pd.testing.assert_frame_equal(first.forecast(3), second.forecast(3), check_exact=True)


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_a_posterior_answers_and_compares_as_before_and_arviz_opens_it(robust, plain, tmp_path):
    before = bmem.compare({"a": robust, "b": plain})
    loaded = reloaded(robust, tmp_path)
    assert_same_answers(loaded, robust)
    assert az.loo(az.from_netcdf(tmp_path / "result.nc")).elpd == pytest.approx(
        before.loc["a", "elpd"]
    )
    (tmp_path / "small").mkdir()
    pd.testing.assert_frame_equal(
        bmem.compare({"a": loaded, "b": reloaded(plain, tmp_path / "small", pointwise=False)}),
        before,
    )
    assert_same_answers(
        reloaded(robust.update([3.0]), tmp_path / "small", pointwise=False), loaded.update([3.0])
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000Q1", periods=43, freq="Q-MAR", name="quarter"),
        pd.date_range("2024-03-30", periods=43, freq="h", tz="Europe/Berlin"),
        pd.bdate_range("2024-01-01", periods=43),
        pd.RangeIndex(1950, 1993),
    ],
    ids=lambda index: str(index.dtype),
)
def test_the_index_and_the_regressors_survive(index, tmp_path):
    X = pd.DataFrame({"a/b ü": np.cos(np.arange(43))}, index)
    result = bmem.fit(pd.Series(ar1(40), index[:40], name="<y>"), FIXED + bmem.Regression(X))
    loaded = reloaded(result, tmp_path)
    assert_same_answers(loaded, result)
    pd.testing.assert_series_equal(loaded.y, result.y)
    assert loaded.loglik == result.loglik


def test_a_multivariate_posterior_survives(tmp_path):
    model = bmem.StateSpace([[1.0]], [[1.0], [2.0]], [0.1], [[1, 0.3], [0.3, 1]], names=["common"])
    result = bmem.sample(
        bmem.simulate(model, 40, seed=1), model, bmem.GrossErrors(rate=0.01), draws=100, seed=1
    )
    assert_same_answers(reloaded(result, tmp_path), result)


def own_component(name):
    def block(self, context):
        block = bmem.Block.empty("own", 1)
        block["Z"][:] = 1.0
        block.stationary[:] = True
        phi = bmem.parameter("phi", self.phi, ("uniform", -1, 1))
        # Two functions with one name and one argument.
        block.link("T", (0, 0, 0), bmem.Term(lambda xp, phi: phi, (phi,)))
        block.link("Q", (0, 0, 0), bmem.Term(lambda xp, phi: 1 - phi**2, (phi,)))
        return block

    fields = [("phi", float, None)]
    return make_dataclass(
        name, fields, bases=(bmem.Component,), namespace={"block": block}, eq=False, repr=False
    )


@pytest.mark.parametrize("name", ["Mine", "Level"])
def test_a_users_component_survives_even_under_one_of_our_names(name, tmp_path):
    result = bmem.fit(ar1(60, 0.6), own_component(name)())
    assert 0.3 < result.params["phi"] < 0.9
    loaded = reloaded(result, tmp_path)
    assert_same_answers(loaded, result)
    assert type(loaded.model) is type(result.model)


def test_a_users_component_that_is_not_defined_is_named_and_nothing_is_imported(tmp_path):
    bmem.fit(ar1(60, 0.6), own_component("Mine")(0.5)).save(tmp_path / "result.nc")
    script = "import sys, bmem; bmem.load(sys.argv[1])"
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "result.nc"], capture_output=True, text=True
    )
    assert (
        "can't be loaded. The model holds Mine, a component of your own. Define or import it"
        in done.stderr
    )


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_a_users_prior_is_named_as_lost(tmp_path):
    result = bmem.fit(ar1(40), bmem.Level(sigma=0.3) + bmem.Noise(sigma=pm.HalfNormal.dist(2)))
    with pytest.warns(bmem.DataWarning, match="Noise's sigma") as caught:
        loaded = reloaded(result, tmp_path)
    assert len(caught) == 2
    assert_same_answers(loaded, result)
    with pytest.raises(bmem.InputError, match="can't be fitted again"):
        bmem.backtest(loaded)


def test_files_that_cannot_be_read_say_why(point, tmp_path):
    path = tmp_path / "result.nc"
    point.save(path)
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file.attrs["bmem_format"] = FORMAT_VERSION + 1
    with pytest.raises(bmem.InputError, match=f"version {FORMAT_VERSION + 1}.*Upgrade"):
        bmem.load(path)
    for contents in (whole[: len(whole) // 2], b"", b"a,b\n1,2\n"):
        path.write_bytes(contents)
        with pytest.raises(bmem.InputError, match="truncated"):
            bmem.load(path)
    xr.Dataset({"x": ("t", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bmem.InputError, match="not saved by bmem"):
        bmem.load(tmp_path / "other.nc")


def test_an_interrupted_save_leaves_the_old_file(point, tmp_path, monkeypatch):
    def interrupted(self, path, **options):
        Path(path).write_bytes(b"half")
        raise KeyboardInterrupt

    point.save(tmp_path / "result.nc")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        point.save(tmp_path / "result.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    assert bmem.load(tmp_path / "result.nc").loglik == point.loglik


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["posterior", "estimate"])
def test_files_of_every_version_give_the_answers_that_they_gave_when_written(name, version):
    folder = Path(__file__).parent / "fixtures"
    result = bmem.load(folder / f"version-{version}-{name}.nc")
    recorded = json.loads((folder / f"version-{version}-{name}.json").read_text())
    assert (repr(result.model), repr(result.method), str(result.y.index[-1])) == tuple(
        recorded.pop("description")
    )
    found = {
        "params": np.hstack(list(result.params.values())),
        "clean": result.clean(),
        "forecast": result.forecast(2),
    }
    for key, values in (found | {"sizes": result.outliers()["size"]}).items():
        np.testing.assert_allclose(values, recorded[key], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
@pytest.mark.parametrize(
    "model",
    [
        bmem.ARIMA(1, 0, 1),
        bmem.ARIMA(0, 1, 1, seasonal=(0, 0, 1, 4)),
        bmem.Trend(smooth=True) + bmem.Seasonal(4) + bmem.Noise(),
    ],
    ids=repr,
)
def test_a_score_driven_fit_survives(model, tmp_path):
    result = bmem.fit(ar1(60), model, bmem.ScoreT(nu=5))
    assert_same_answers(reloaded(result, tmp_path), result)


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_a_combination_survives_and_a_single_result_is_asked_for_where_one_is_needed(
    robust, point, tmp_path
):
    mixture = replace(bmem.combine({"z/robust": robust, 2: point}, [3, 1]), learned=True)
    loaded = reloaded(mixture, tmp_path)
    assert (list(loaded.results), loaded.learned) == (["z/robust", 2], True)
    pd.testing.assert_series_equal(loaded.weights, mixture.weights)
    pd.testing.assert_frame_equal(loaded.forecast(3), mixture.forecast(3), check_exact=True)
    for name, member in mixture.results.items():
        assert_same_answers(loaded.results[name], member)
    with pytest.raises(bmem.InputError, match="holds a combination"):
        load_single(tmp_path / "result.nc")
