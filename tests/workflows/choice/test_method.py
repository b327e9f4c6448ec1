"""The method of a call that names none."""

import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
N, AR1 = 180, bmem.ARIMA(1, 0, 0)
SINCE, MONTHS = np.arange(N) - 90, pd.period_range("2000", periods=N, freq="M")


def series(added, seed=4):
    return pd.Series(100 + ar1(N, 0.3, seed=seed) + added, MONTHS)


def sampled(y, model=AR1):
    return bmem.sample(y, model, draws=200, tune=200, chains=1, seed=1)


@pytest.mark.parametrize(
    "added, kinds",
    [
        (0.0, []),
        (9.0 * (SINCE % 23 == 0), ["additive"] * 7),
        (9.0 * (SINCE >= 0), ["shift"]),
        (12 * (SINCE >= 0) * 0.7 ** np.abs(SINCE), ["transient"]),
    ],
    ids=["clean", "spikes", "shift", "transient"],
)
def test_only_what_is_there_is_listed(added, kinds):
    assert list(sampled(series(added)).outliers()["kind"]) == kinds


@pytest.mark.parametrize("size, decay", [(12, 0.93), (-80, 0.85), (60, 0.3)])
def test_a_decay_of_its_own_is_learned(size, decay):
    fading = size * (SINCE >= 0) * decay ** np.abs(SINCE)
    result = bmem.sample(
        series(fading),
        AR1,
        bmem.GrossErrors(rate="sparse", decay=None),
        draws=200,
        tune=200,
        chains=1,
        seed=1,
    )
    assert result.outliers()[["time", "kind"]].to_numpy().tolist() == [[MONTHS[90], "transient"]]
    assert result.params["decay"] == pytest.approx(decay, abs=0.03)
    np.testing.assert_allclose(result.clean(), series(0.0), atol=2.5)


def test_the_method_is_the_same_whoever_wrote_the_model():
    y = series(0.0) - 100
    plan = bmem.choose(y)
    assert repr(plan.model) == "ARIMA(1, 0, 0)"
    assert repr(sampled(y, AR1).method) == repr(plan.method)


def test_a_high_rate_is_learned():
    rng = np.random.default_rng(3)
    spoilt = rng.random(N) < 0.2
    result = sampled(series(spoilt * rng.normal(0, 10, N)))
    assert result.params["rate_additive"] == pytest.approx(0.2, abs=0.08)
    assert result.params["sigma"] == pytest.approx(1, abs=0.25)


def test_a_change_of_slope_is_found_and_carried_forward():
    result = sampled(series(0.5 * np.maximum(SINCE + 1, 0)))
    (row,) = result.outliers().itertuples()
    assert (
        row.kind == "slope"
        and abs((row.time - MONTHS[90]).n) <= 2
        and row.size == pytest.approx(0.5, abs=0.03)
    )
    assert result.forecast(20)["forecast"].iloc[-1] == pytest.approx(100 + 0.5 * 110, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_slope_is_found_under_a_drift(seed):
    walk = np.cumsum(ar1(N, 0.0, seed=seed) + np.where(SINCE < 0, 1.0, -0.5))
    (row,) = sampled(walk, bmem.ARIMA(0, 1, 0, drift=True)).outliers().itertuples()
    assert row.kind == "slope" and abs(row.time - 90) <= 5


@pytest.mark.parametrize(
    "model", [None, AR1 + bmem.Seasonal(12), bmem.ARIMA(1, 0, 0, seasonal=(0, 1, 1, 12))], ids=repr
)
def test_a_change_of_season_is_one_row(model):
    y = series(3 * np.sin(SINCE * np.pi / 6) + 9 * (SINCE >= 0) * (SINCE % 12 == 0))
    table = sampled(y, model).outliers()
    julys = table[table["time"].dt.month == 7]
    assert julys[["time", "kind"]].to_numpy().tolist() == [[MONTHS[90], "seasonal"]]
