"""Series that are recorded only while something is open."""

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.io.timeindex.index import describe_index, future_index, regularize, season_candidates


def opening(step, hours, days=range(5), tz=None):
    """Seven weeks, over a change of the clocks."""
    times = pd.date_range("2024-03-04", "2024-04-21 23:59", freq=step, tz=tz, unit="s")
    return times[times.hour.isin(hours) & times.day_of_week.isin(days)]


GRIDS = {
    "office": (opening("h", range(9, 17)), [8, 40]),
    "lunch break": (opening("30min", [9, 10, 11, 14, 15], tz="Europe/Berlin"), [10, 50]),
    "six days": (opening("15min", range(8, 20), range(6)), [48, 288]),
    "every day": (opening("h", range(6, 23), range(7)), [17, 119]),
    "past midnight": (opening("h", [20, 21, 22, 23, 0, 1], range(7)), [6, 42]),
    "all hours of weekdays": (opening("h", range(24), tz="Europe/London"), [24, 120]),
}


@pytest.mark.parametrize("name", GRIDS)
def test_the_grid_its_future_and_its_seasons_are_read_from_the_times(name):
    times, periods = GRIDS[name]
    past = times[3:-70]
    y = pd.Series(np.arange(len(past), dtype=float), past)
    lost = (np.random.default_rng(0).random(len(past)) < 0.1) | (past.day_of_year == 73)
    lost[[0, -1]] = False
    found = regularize(y[~lost])
    pd.testing.assert_series_equal(found, y.mask(lost), check_freq=False)
    assert future_index(found.index, 70).equals(times[-70:])
    assert season_candidates(found.index) == periods


def test_pandas_own_business_hours_have_the_same_seasons_and_words():
    index = pd.date_range("2024-03-04 09:00", periods=100, freq="bh")
    assert season_candidates(index) == [8, 40]
    for times in (index, pd.DatetimeIndex(index.to_numpy())):
        assert describe_index(times).endswith(", 8 times a day from 09:00 to 16:00")


@pytest.mark.parametrize("step, days", [("h", 5), ("10min", 6), ("12h", 80)])
def test_values_that_are_missing_by_chance_close_no_hour(step, days):
    times = pd.date_range(
        "2024-03-01", pd.Timestamp("2024-03-01") + pd.Timedelta(days=days), freq=step, tz="UTC"
    )
    for seed in range(20):
        kept = times[np.random.default_rng(seed).random(len(times)) > 0.25]
        assert regularize(pd.Series(1.0, kept.tz_convert("Europe/Berlin"))).index.freq == step


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_a_file_a_saved_result_and_an_update_keep_the_hours(tmp_path):
    times = GRIDS["office"][0]
    y = pd.Series(
        np.random.default_rng(0).normal(size=len(times)) + times.hour, times, name="calls"
    )
    y[:199].rename_axis("time").to_csv(tmp_path / "calls.csv")
    model = bmem.ARIMA(1, 0, 0) + bmem.Seasonal(8, sigma=0)
    past = bmem.read_series(tmp_path / "calls.csv")
    result = bmem.sample(past, model, draws=50, tune=100, chains=1, seed=1, progressbar=False)
    result.save(tmp_path / "a.nc")
    loaded = bmem.load(tmp_path / "a.nc")
    assert loaded.forecast(12).index.tolist() == times[199:211].tolist()
    assert loaded.update(y[201:205]).forecast(1).index[0] == times[205]
    evening = pd.Series(1.0, [times[199] + pd.Timedelta(hours=3)])
    with pytest.raises(bmem.InputError, match="is not one of the times that follow"):
        loaded.update(evening)
