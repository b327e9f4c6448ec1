"""Stretches that users of other tools have reported, under the call with no model."""

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.system.repeats import odd_runs
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
QUICK = {"draws": 300, "tune": 200, "chains": 1, "seed": 1, "progressbar": False}


def rows(result):
    table = result.outliers()
    firsts, lasts = (result.y.index.get_indexer(table[name]).tolist() for name in ("time", "end"))
    return list(zip(table["kind"], firsts, lasts, strict=True))


def monthly(n, level, noise):
    """Up to December 2020, with a trend and a season in proportion to the level."""
    t = np.arange(n)
    logs = 0.002 * (t - n) - 0.2 * np.cos(t * np.pi / 6) + ar1(n, 0.3, seed=4, sigma=noise)
    return pd.Series(level * np.exp(logs), pd.date_range(end="2020-12-01", periods=n, freq="MS"))


def test_a_stuck_sensor_is_one_row_and_the_daily_wave_goes_on():
    wave = 18 + 3 * np.sin(np.arange(288) * np.pi / 12)
    y = pd.Series(
        wave + ar1(288, 0.6, sigma=0.3), pd.date_range("2024-05-06", periods=288, freq="h")
    ).round(2)
    y.iloc[150:198] = y.iloc[149]
    result = bmem.sample(y, **QUICK)
    assert rows(result) in ([("episode", 149, 197)], [("episode", 150, 197)])
    assert result.outliers()["note"][0].startswith("one value repeated")
    np.testing.assert_allclose(result.clean()[150:198], wave[150:198], atol=0.6)


@pytest.mark.parametrize("level", [100, 25], ids=["large", "counts"])
def test_the_zeros_before_a_launch_count_as_missing(level):
    means = level * np.resize([1.0, 1.0, 1.1, 1.3, 1.7, 0.7, 0.9], 280)
    y = pd.Series(
        np.random.default_rng(1).poisson(means), pd.date_range("2023-01-02", periods=280), float
    )
    y.iloc[:170] = 0
    result = bmem.sample(y, **QUICK)
    assert rows(result) == [("episode", 0, 169)]
    np.testing.assert_allclose(result.clean()[:170], means[:170], rtol=0.15)
    np.testing.assert_allclose(
        result.forecast(14), bmem.sample(y[170:], **QUICK).forecast(14), rtol=0.05, atol=1.5
    )


def test_a_collapse_is_one_episode_that_is_still_running():
    usual = monthly(72, 340_000, 0.015)
    left = np.r_[np.ones(62), 0.45, 0.07, 0.1, 0.22, 0.38, 0.48, 0.55, 0.6, 0.66, 0.73]
    result = bmem.sample(usual * left, seed=1, progressbar=False)
    assert rows(result) == [("episode", 62, 71)]
    assert "still running" in result.outliers()["note"][0]
    np.testing.assert_allclose(result.clean(), usual, rtol=0.1)
    with pytest.warns(bmem.TrustWarning, match="2020-03-01 is still running"):
        share = result.forecast(12)["forecast"].to_numpy() / usual["2020"].to_numpy()
    assert 0.65 < share[0] < 0.95 < share[-1] < 1.1


def test_a_lockdown_is_one_episode_and_leaves_no_shift():
    usual = monthly(120, 110, 0.012)
    result = bmem.sample(
        usual * np.r_[np.ones(110), 0.77, 0.58, 0.81, 0.92, np.ones(6)], **QUICK | {"chains": 4}
    )
    assert rows(result) in ([("episode", 110, 113)], [("episode", 110, 114)])
    assert result.forecast(4)["forecast"].iloc[-1] == pytest.approx(usual["2020-04-01"], rel=0.06)


def test_two_shifts_that_leave_a_remainder_are_no_episode():
    t = np.arange(260)
    y = 50 + np.random.default_rng(0).normal(size=260) + 9 * (t >= 90) - 6.5 * (t >= 125)
    result = bmem.sample(pd.Series(y, pd.date_range("2015-01-05", periods=260, freq="7D")), **QUICK)
    assert rows(result) == [("shift", 90, -1), ("shift", 125, -1)]
    np.testing.assert_allclose(result.outliers()["size"], [9, -6.5], atol=0.8)


def test_spring_2020_in_industrial_production(published):
    y = published("industry.csv", column="RO").dropna()
    result = bmem.sample(y, **QUICK)
    spring = result.outliers().query("time >= '2020'")
    assert spring["kind"].tolist() == ["episode"] and spring["time"].dt.month.item() == 3
    assert result.forecast(4)["forecast"].iloc[-1] == pytest.approx(y["2019-04-01"], rel=0.1)


def test_an_event_over_a_run_of_zeros_keeps_its_data():
    y = 50 + ar1(80, 0.3)
    y[40:48] = 0.0
    result = bmem.sample(y, bmem.ARIMA(1, 0, 0) + bmem.Event(40, end=47, name="closed"), **QUICK)
    assert result.effects().loc["closed", "size"] == pytest.approx(-50, abs=2)


def unusual_series():
    rng = np.random.default_rng(0)
    smooth = ar1(400, 0.9)
    t = np.arange(400)
    yield "rain", np.maximum(smooth - 1, 0), []
    yield (
        "a ceiling reached once",
        np.minimum(smooth + 15 * np.exp(-((t - 200) ** 2) / 800), 11),
        [],
    )
    yield "intermittent demand", rng.integers(50, 200, 400) * (rng.random(400) < 0.1), []
    yield "small counts", rng.poisson(1.0, 400), []
    yield "list prices", np.repeat(rng.uniform(5, 10, 20), 20), []
    yield "a yearly closure", np.where(t % 52 < 5, 0, 50 + smooth), []
    yield "a code, twice", np.where((t % 170 >= 100) & (t % 170 < 106), -999, smooth), [100, 270]
    yield "stuck counts", np.where((t >= 100) & (t < 130), 9, rng.poisson(10.0, 400)), [100]


@pytest.mark.parametrize(
    "name, values, starts", list(unusual_series()), ids=lambda x: x if isinstance(x, str) else ""
)
def test_only_ties_that_the_series_cannot_account_for_are_evidently_stuck(name, values, starts):
    assert [run.times[0] for run in odd_runs(values.astype(float), [52]) if run.evident] == starts
