"""The call with no model, on series whose noise grows, changes, comes in counts or is absent."""

import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def dated(values, freq, spikes=None):
    values = np.array(values, float)
    for time, size in (spikes or {}).items():
        values[time] += size
    return pd.Series(values, pd.date_range("2020-01-06", periods=len(values), freq=freq))


def analysed(y, model=None):
    result = bmem.sample(y, model, draws=300, tune=300, chains=2, seed=1, progressbar=False)
    return result, list(result.y.index.get_indexer(result.outliers()["time"]))


def test_noise_that_grows_with_the_level_is_not_outliers():
    months = np.arange(200)
    y = np.exp(0.025 * months + 0.2 * np.sin(months * np.pi / 6) + 0.05 * ar1(200, 0.4, seed=1))
    y[30] *= 1.8
    result, times = analysed(dated(y, "MS"))
    assert isinstance(result.model, bmem.Log) and times == [30]
    assert np.log1p(result.outliers()["percent"].item() / 100) == pytest.approx(
        np.log(1.8), abs=3 * 0.05
    )
    assert "Log(model)" in " ".join(
        analysed(dated(y, "MS"), bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)))[0].warnings
    )


def test_a_point_is_judged_against_the_noise_of_its_own_time():
    y = dated(ar1(400, 0.3, seed=2) * np.where(np.arange(400) < 200, 1, 5), "D", {100: 8, 300: 45})
    # Chains move slowly between the second spike and a burst of volatility, so they need length.
    result = bmem.sample(y, seed=1, progressbar=False)
    assert list(y.index.get_indexer(result.outliers()["time"])) == [100, 300]
    assert result.noise_changes()["ratio"].item() == pytest.approx(5, rel=0.2)
    # Where the noisy part is the smaller one, a model with steady noise takes it for outliers.
    assert "Volatility()" in " ".join(analysed(y[:250], bmem.ARIMA(1, 0, 0))[0].warnings)


def test_noise_that_follows_the_season():
    y = dated(ar1(420, 0.0, seed=3) * np.where(np.arange(420) % 7 == 5, 6, 1), "D", {100: 8})
    result, times = analysed(y)
    assert "Volatility(period=7)" in repr(result.model) and times == [100]
    widths = result.forecast(7).eval("upper - lower").to_numpy()
    assert widths[5] > 3 * np.delete(widths, 5).max()


@pytest.mark.parametrize("seed", range(4))
def test_scattered_outliers_are_not_volatility(seed):
    rng = np.random.default_rng(seed)
    y = ar1(300, 0.6, seed) + (rng.random(300) < 0.2) * rng.normal(0, 8, 300)
    assert "Volatility" not in repr(bmem.choose_model(y))


@pytest.mark.parametrize("mean", [0.3, 3, 15])
def test_counts_get_whole_limits_and_only_the_true_event(mean):
    counts = np.random.default_rng(1).poisson(mean, 200)
    result, times = analysed(dated(counts, "W", {120: 15 + 10 * round(mean**0.5)}))
    assert isinstance(result.model, bmem.Counts) and not result.model.periods and times == [120]
    forecast = result.forecast(3)
    assert (forecast >= 0).all().all() and (forecast % 1 == 0).all().all()


def test_the_twos_among_rare_counts_are_no_outliers():
    counts = np.random.default_rng(0).permutation(np.repeat([0, 1, 2, 3], [158, 33, 7, 2]))
    assert not analysed(counts)[1] and not analysed(counts, bmem.Counts(bmem.ARIMA(0, 0, 0)))[1]


def test_an_outage_is_no_floor():
    result, times = analysed(np.r_[100 + ar1(60, 0.0), np.zeros(4)])
    assert times == [60] and not result.model.periods
    assert result.clean()[-4:].min() > 95


def test_a_closed_day_is_forecast_as_zero():
    days = np.arange(210)
    sales = (500 + 40 * ar1(210, 0.3, seed=1)) * (days % 7 != 6)
    result, times = analysed(dated(sales, "D", {94: 450}))
    forecast = result.forecast(7)
    assert times == [94] and forecast["forecast"].iloc[6] == 0 and forecast["lower"].min() == 0


@pytest.mark.parametrize(
    "pattern, freq",
    [
        (np.tile([8, 8, 8, 8, 4, 0, 0], 13), "D"),
        (10 + 3.0 * np.arange(61), "MS"),
        (np.tile([3, 7], 31), "D"),
        (np.tile([3, 7, 4, 9, 5], 13), "D"),
    ],
    ids=["rota", "line", "alternating", "five days"],
)
def test_an_exact_pattern_with_a_spike(pattern, freq):
    result, times = analysed(dated(pattern[:-1], freq, {30: 9}))
    assert times == [30] and result.outliers()["size"].item() == pytest.approx(9, abs=0.1)
    np.testing.assert_allclose(result.forecast(1).iloc[0], pattern[-1], atol=0.1)


def test_a_constant_is_forecast_with_a_notice():
    result, times = analysed(np.full(40, 5.0))
    assert not times and "No noise was seen" in " ".join(result.warnings)
    np.testing.assert_allclose(result.forecast(2), 5, atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_smooth_series_without_dates_gets_no_season(seed):
    assert not bmem.choose_model(np.cumsum(ar1(100, 0.9, seed))).periods


def test_the_everyday_moves_of_a_balance_are_its_noise():
    rng = np.random.default_rng(5)
    moves = -rng.exponential(30, 400) * (rng.random(400) < 0.55)
    moves[[70, 190, 330]] += 3000
    result, times = analysed(dated(np.round(4000 + np.cumsum(moves), 2), "D"))
    jumps = np.array(times)[result.outliers()["kind"] != "slope"]
    assert {70, 190, 330} <= set(jumps) and (np.abs(moves[jumps]) > 40).all()
