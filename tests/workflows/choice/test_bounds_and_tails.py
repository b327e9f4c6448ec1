"""The call with no model, on bounded, skewed, heavy-tailed and hourly series."""

import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def dated(values, freq="D"):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq=freq), float)


def analysed(y):
    result = bmem.sample(y, draws=200, tune=150, chains=1, seed=1, progressbar=False)
    return result, list(result.y.index.get_indexer(result.outliers()["time"]))


def test_a_share_stays_under_100():
    odds = np.exp(-2.5 + np.cumsum(0.06 + 0.04 * ar1(108, 0.0, seed=1)))
    y = dated(100 * odds / (1 + odds), "MS").round(2)
    result, times = analysed(y[:84])
    forecast = result.forecast(24)
    assert isinstance(result.model, bmem.Logit) and not times
    assert forecast["upper"].max() < 100
    assert np.abs(forecast["forecast"] - y[84:]).mean() < 2


def test_dips_from_a_ceiling_are_no_events():
    y = np.minimum(102 + 3 * ar1(300, 0.7, seed=3), 100).round(1)
    y[[80, 210]] = 55, 62
    result, times = analysed(dated(y))
    assert times == [80, 210]
    assert result.forecast(14)["upper"].max() == 100


@pytest.mark.parametrize(
    "y",
    [
        np.r_[np.repeat(np.cumsum(1 + np.arange(20) % 3), 4), [45] * 9],
        np.where(np.arange(90) % 9, ar1(90), 9999),
    ],
    ids=["a price that has not moved lately", "a code for missing values"],
)
def test_other_ties_at_the_top_are_no_ceiling(y):
    assert "upper" not in repr(bmem.choose_model(y))


def test_skewed_delays_have_one_event():
    y = np.exp(2.5 + 0.6 * ar1(365, 0.4, seed=3)).round(1) - 5
    y[200] = 900
    result, times = analysed(dated(y))
    assert isinstance(result.model, bmem.Log) and times == [200]
    assert -5 < result.forecast(14)["lower"].min() < 0


def test_heavy_tails_leave_the_shift():
    rng = np.random.default_rng(4)
    y = 30 + np.cumsum(0.05 * rng.normal(size=700)) + rng.standard_t(2.5, 700)
    y[400:] += 12
    result, times = analysed(dated(y))
    assert "HeavyTails" in repr(result.model)
    assert 400 in times and len(times) <= 4


@pytest.mark.parametrize("share", [0.05, 0.1, 0.2])
def test_gross_errors_are_listed_and_not_taken_for_heavy_tails(share):
    rng = np.random.default_rng(5)
    wrong = np.flatnonzero(rng.random(300) < share)
    y = ar1(300, 0.5, seed=5)
    y[wrong] += rng.choice([-1, 1], wrong.size) * rng.uniform(5, 10, wrong.size)
    result, _ = analysed(y)
    assert "HeavyTails" not in repr(result.model)
    assert np.mean(result.outlier_probability.sum(axis=1)[wrong] > 0.5) > 0.9


def test_showers_are_no_events():
    y = dated(np.maximum(ar1(600, 0.9, seed=6) - 2.8, 0) ** 2, "h").round(1)
    assert 0.8 < np.mean(y == 0) < 0.95
    result, times = analysed(y)
    forecast = result.forecast(24)
    assert len(times) <= 2 and result.clean().sum() > 0.9 * y.sum()
    assert forecast["lower"].min() == 0 and forecast["upper"].iloc[-1] > 0
    assert not any("No noise" in warning for warning in result.warnings)


@pytest.mark.parametrize("weekend", [(5, 6), (4, 5)], ids=["Sat Sun", "Fri Sat"])
def test_weekends_get_a_shape_of_their_own(weekend):
    hours = np.arange(5 * 168)
    morning, evening, noon = (np.exp(-((hours % 24 - peak) ** 2) / 6) for peak in (8, 17, 13))
    mean = 60 + np.where(
        np.isin(hours // 24 % 7, weekend), 350 * noon, 600 * morning + 700 * evening
    )
    y = dated(mean + np.sqrt(mean) * ar1(hours.size, 0.3, seed=7), "h")
    result, times = analysed(y[:-168])
    forecast = result.forecast(168)
    repeated = np.abs(y.diff(168)[-168:]).mean()
    assert np.abs(forecast["forecast"] - y[-168:]).mean() < 0.85 * repeated
    assert forecast["upper"].max() < 1.25 * y.max() and not times


def test_office_hours_are_forecast_with_their_daily_shape():
    hours = pd.date_range("2024-02-05 09:00", periods=280, freq="bh")
    mean = np.tile([35, 58, 60, 42, 33, 50, 46, 28], 35)
    y = pd.Series(np.random.default_rng(8).poisson(mean), pd.DatetimeIndex(hours.to_numpy()))
    forecast = analysed(y[:240])[0].forecast(40)["forecast"]
    assert forecast.index.tolist() == hours[240:].tolist()
    assert np.abs(forecast - y[240:]).mean() < 7


def test_a_total_for_the_month_to_date_gets_a_notice_and_no_calendar():
    sales = dated(np.random.default_rng(9).normal(100, 15, 730).round())
    result, _ = analysed(sales.groupby(sales.index.to_period("M")).cumsum())
    assert "Calendar" not in repr(result.model)
    assert "restarts each month" in " ".join(result.warnings)
