"""Forecasts from within an event."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
N = 200
AR1 = bmem.ARIMA(1, 0, 0)
QUICK = {"draws": 400, "tune": 100, "chains": 1, "seed": 1}
CLEAN = pd.Series(100 + ar1(N, 0.5, seed=2), pd.date_range("2024-01-01", periods=N))
FALLEN = CLEAN - 30 * (np.arange(N) >= N - 5)
OPEN = bmem.GrossErrors(open_ended=True)
RUNNING = "The shock at 2024-07-14 is still running"


def at_least(length):
    return (20 / (20 + length - 2)) ** 2


def test_a_stuck_series_comes_back_as_the_prior_of_lengths_says():
    result = bmem.sample(CLEAN.where(FALLEN == CLEAN, -999.0), AR1, **QUICK | {"draws": 2000})
    with pytest.warns(bmem.TrustWarning, match=RUNNING):
        table = result.forecast(30)
    assert table["lower"].tolist() == pytest.approx([-999] * 30) and table["upper"].min() > 97
    back = (result.forecast_paths(10, seed=1) > 0).mean(axis=1)
    np.testing.assert_allclose(back, 1 - at_least(5 + np.arange(1, 11)) / at_least(5), atol=0.06)


def test_a_recent_fall_may_end_or_last(tmp_path):
    bmem.sample(FALLEN, AR1, **QUICK).save(tmp_path / "saved.nc")
    with pytest.warns(bmem.TrustWarning, match=RUNNING):
        table = bmem.load(tmp_path / "saved.nc").forecast(10)
    assert table["forecast"].between(67, 73).all() and table["upper"].iloc[-1] > 97


def test_kinds_that_look_alike_so_far_share_by_their_priors():
    rates = {"additive": 0.004, "shift": 0.002, "seasonal": 0.001, "episode": 0.002}
    method = bmem.GrossErrors(kinds=tuple(rates), rate=rates, period=7)
    y = CLEAN[:60] - 30 * (np.arange(60) == 59)
    result = bmem.sample(
        y, bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=100), method, **QUICK | {"draws": 8000}
    )
    found = result.outlier_probability.iloc[-1]
    np.testing.assert_allclose(found[:3] / found[:3].sum(), np.array([4, 2, 1]) / 7, atol=0.05)
    # An episode's first step is like a shock, unless it is ragged, stuck or still building up.
    assert 0.6 < found["episode"] / found["shift"] < 1.2
    low = (result.forecast_paths(7, seed=1) < 85).mean(axis=1)
    assert low.iloc[6] - low.iloc[5] == pytest.approx(found["seasonal"], abs=0.05)


@pytest.mark.filterwarnings("error:The shock")
def test_gross_errors_as_given_takes_a_shift_to_last():
    assert bmem.sample(FALLEN, AR1, bmem.GrossErrors(), **QUICK).forecast(10)["upper"].max() < 76


@pytest.mark.parametrize(
    "first, stop", [(N, N), (100, N), (N - 10, N - 4)], ids=["none", "old shift", "over"]
)
@pytest.mark.filterwarnings("error:The shock")
def test_little_changes_if_no_shock_is_running(first, stop):
    y = CLEAN - 30 * np.isin(np.arange(N), range(first, stop))
    level = 70 if stop == N > first else 100
    table = bmem.sample(y, AR1, OPEN, **QUICK).forecast(10)
    # The stationary sd is 1.15.
    np.testing.assert_allclose(table.iloc[-1], level + np.array([0, -2.26, 2.26]), atol=0.5)


def test_the_plot_of_a_forecast_warns_as_its_table_does():
    y = CLEAN - 30 * (np.arange(N) >= N - 4)
    result = bmem.sample(y, AR1, OPEN, **QUICK)
    with pytest.warns(bmem.TrustWarning, match="still running"):
        result.plot_forecast(30)


def test_a_ragged_run_may_go_on():
    y = CLEAN - np.r_[np.zeros(N - 5), 60, 20, 80, 25, 70]
    with pytest.warns(bmem.TrustWarning, match="still running"):
        table = bmem.sample(
            y, AR1, bmem.GrossErrors(kinds="additive", open_ended=True), **QUICK
        ).forecast(30)
    assert table["lower"].iloc[0] < 35 and table["forecast"].iloc[-1] > 95


def test_updates_batches_and_backtests_see_it_too():
    with pytest.warns(bmem.TrustWarning, match=RUNNING):
        assert (
            bmem.sample(CLEAN[:-5], AR1, **QUICK).update(FALLEN[-5:]).forecast(10)["upper"].max()
            > 97
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch = bmem.sample_many(
            {"fallen": FALLEN, "clean": CLEAN}, AR1, steps=10, cores=1, **QUICK
        )
    assert [RUNNING in text for text in batch.status["warning"]] == [True, False] and len(
        caught
    ) == 1
    outage = CLEAN - 30 * np.isin(np.arange(N), range(N - 9, N - 3))
    results = {
        "open": bmem.sample(outage, AR1, **QUICK),
        "plain": bmem.sample(outage, AR1, bmem.GrossErrors(), **QUICK),
    }
    covered = bmem.backtest(results, 5, origins=1, start=outage.index[-5])["coverage"]
    assert (covered["open", 5], covered["plain", 5]) == (1, 0)


@pytest.mark.parametrize("fall", [10, 30, 1000])
def test_a_far_last_point_is_announced_whatever_its_likeliest_kind(fall):
    spiky = CLEAN + 12 * (np.arange(N) % 20 == 7)
    result = bmem.sample(spiky - fall * (np.arange(N) == N - 1), AR1, OPEN, **QUICK)
    assert result.outlier_probability["additive"].iloc[-1] > 0.6
    with pytest.warns(bmem.TrustWarning, match="2024-07-18 is still running"):
        assert result.forecast(1)["lower"].iloc[0] < 100 - 0.6 * fall
