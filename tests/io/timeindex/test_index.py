import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_index_equal, assert_series_equal

from bmem.errors import DataWarning, InputError
from bmem.io.timeindex.index import (
    decode_index,
    describe_index,
    encode_index,
    future_index,
    iso_time,
    plain_coordinate,
    regularize,
    season_candidates,
)

pytestmark = pytest.mark.filterwarnings("error")

N = 70
ALIASES = (
    "s 10min h 6h D 2D B W-WED 2W-SUN MS ME BME BMS 2MS SMS QS QE QS-FEB YS YE YE-JUN WOM-3FRI"
).split()
WALL = pd.date_range("2021-03-20", periods=N, freq="6h")
REGULAR = {
    **{alias: pd.date_range("2001-03-01", periods=N, freq=alias, name="when") for alias in ALIASES},
    **{
        f"{alias} Berlin": pd.date_range(start, periods=N, freq=alias, tz="Europe/Berlin")
        for alias, start in [
            ("h", "2021-10-30"),
            ("D", "2021-03-01"),
            ("B", "2021-03-01"),
            ("MS", "2021"),
        ]
    },
    **{f"period {alias}": pd.period_range("2001-03", periods=N, freq=alias) for alias in "DWMQY"},
    "wall clock": WALL.tz_localize("Europe/Berlin"),
    "fixed offset": pd.date_range("2021-01-01T00:00+05:30", periods=N, freq="h", unit="s"),
    "mid-month": pd.date_range("2001-01-15", periods=N, freq=pd.DateOffset(months=1)),
    "the 30th": pd.date_range("2001-01-30", periods=N, freq=pd.DateOffset(months=1, day=30)),
    "six-day week": pd.bdate_range(
        "2021-01-04", periods=N, freq="C", weekmask="Mon Tue Wed Thu Fri Sat"
    ),
    "durations": pd.timedelta_range(0, periods=N, freq="15min"),
    "years": pd.RangeIndex(1900, 1900 + N, name="year"),
    "fives": pd.RangeIndex(-10, 5 * N - 10, 5),
}


def series(index):
    return pd.Series(np.arange(len(index), dtype=float), index, name="y")


@pytest.mark.parametrize("name", REGULAR)
@settings(max_examples=3, derandomize=True, deadline=None)
@given(absent=st.sets(st.integers(1, N - 7), max_size=8), seed=st.integers(0, 99))
def test_shuffled_data_with_absent_times_regain_their_grid_and_future(name, absent, seed):
    index = REGULAR[name]
    full = series(index[:-5])
    given_data = full.drop(index[sorted(absent)]).sample(frac=1, random_state=seed)
    before = given_data.copy()
    result = regularize(given_data)
    assert_series_equal(result, full.mask(full.isin(absent)), check_freq=False)
    assert_series_equal(given_data, before)
    assert_series_equal(series(future_index(result.index, 5)), series(index[-5:]), check_freq=False)
    assert (getattr(result.index, "freq", None) is None) == (getattr(index, "freq", None) is None)


OTHER = {
    "strings": pd.Index(["b", "a", "é"], name="label"),
    "mixed": pd.Index(["b", 1, 2.5]),
    "levels": pd.MultiIndex.from_product([[2020], ["x", "y", "z"]], names=["year", "part"]),
    "categories": pd.CategoricalIndex(["b", "a", "c"], ordered=True),
}
STORED = {
    "floats": pd.Index([0.5, 1.0]),
    "holidays": pd.bdate_range("2021-01-04", periods=9, freq="C", holidays=["2021-01-06"]),
    "shop hours": pd.date_range(
        "2021-01-04 10:00", periods=30, freq=pd.offsets.BusinessHour(start="10:00")
    ),
    "dateutil": pd.date_range("2021", periods=3, tz="dateutil/Europe/London"),
    "utc": pd.date_range("2021", periods=3, tz="UTC", unit="ns"),
}


@pytest.mark.parametrize("name", REGULAR | OTHER | STORED)
def test_an_index_survives_storage(name):
    index = (REGULAR | OTHER | STORED)[name]
    values, meta = encode_index(index)
    restored = decode_index(values, json.loads(json.dumps(meta)))
    assert values.dtype.kind in "ifU"
    assert plain_coordinate(index).dtype.kind in "ifUmM"
    assert_index_equal(restored, index, exact=True)
    assert getattr(restored, "freq", None) == getattr(index, "freq", None)


@pytest.mark.parametrize("name", OTHER)
def test_other_labels_stay_in_order_and_continue_as_positions(name):
    assert_series_equal(regularize(series(OTHER[name])), series(OTHER[name]))
    assert future_index(OTHER[name], 2).tolist() == [3, 4]


@pytest.mark.parametrize("convert", [str, dt.date.fromisoformat, dt.datetime.fromisoformat])
def test_dates_held_as_objects_are_converted(convert):
    labels = pd.Index([convert(f"2020-0{month}-01") for month in (1, 2, 4)], dtype=object)
    result = regularize(series(labels).to_frame())
    assert result.index.freqstr == "MS"
    assert result["y"].isna().tolist() == [False, False, True, False]


def test_rounded_decimal_years_keep_their_labels():
    years = np.round(1958 + (np.arange(40) + 0.5) / 12, 3)
    result = regularize(series(np.delete(years[:36], [5, 6])))
    assert result.dropna().index.isin(years).all()
    assert np.flatnonzero(result.isna()).tolist() == [5, 6]
    assert season_candidates(result.index) == [12]
    np.testing.assert_allclose(future_index(result.index, 4), years[36:], atol=2e-3)


@pytest.mark.parametrize("step", ["1s", "5min", "1h", "24h"])
@settings(max_examples=8, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999))
def test_jittered_times_go_back_to_their_grid(step, seed):
    grid = pd.date_range("2022-05-01", periods=100, freq=step)
    jitter = np.random.default_rng(seed).uniform(-0.15, 0.15, 100) * pd.Timedelta(step)
    with pytest.warns(DataWarning, match="slightly irregular"):
        result = regularize(series((grid + pd.TimedeltaIndex(jitter)).delete([10, 50, 51])))
    assert (result.index == grid).all()
    assert np.flatnonzero(result.isna()).tolist() == [10, 50, 51]


@pytest.mark.parametrize("start", ["2018-10-01", "2018-11-04"])
def test_days_stay_days_where_midnight_is_skipped(start):
    days = pd.date_range(start, periods=60).tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    )
    result = regularize(series(days[:58].delete(5)))
    assert (len(result), result.count()) == (58, 57)
    assert (
        result.index.date.tolist() + future_index(result.index, 2).date.tolist()
        == days.date.tolist()
    )


def test_last_trading_days_become_month_ends():
    days = pd.to_datetime(["2021-02-26", "2021-03-31", "2021-04-30", "2021-05-28", "2021-06-30"])
    with pytest.warns(DataWarning):
        assert regularize(series(days)).index.freqstr == "ME"


@pytest.mark.parametrize(
    ("week", "strays"),
    [
        ("Mon Tue Wed Thu Fri", ["2024-03-16"]),
        ("Mon Tue Wed Thu Fri", ["2024-03-16", "2024-03-17"]),
        ("Sun Mon Tue Wed Thu", ["2024-03-15"]),
        ("Mon Tue Wed Thu Fri Sat", ["2024-03-17"]),
    ],
)
def test_a_stray_day_does_not_lengthen_the_working_week(week, strays):
    days = pd.bdate_range("2024-01-01", periods=100, freq="C", weekmask=week)
    data = series(days.union(pd.to_datetime(strays)))
    with pytest.warns(DataWarning, match=f"{strays[-1]}.*asfreq"):
        assert_series_equal(regularize(data), data[days], check_freq=False)
    assert regularize(data.asfreq("D")).count() == len(data)


def test_saturdays_that_recur_are_kept():
    saturdays = pd.date_range("2024-01-06", periods=5, freq="28D")
    data = series(pd.bdate_range("2024-01-01", periods=100).union(saturdays))
    assert regularize(data).count() == len(data)


def test_year_month_integers_are_not_taken_for_a_long_gap():
    with pytest.warns(DataWarning, match="read as dates"):
        assert len(regularize(series([202011, 202012, 202101]))) == 3


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (
            pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-02"]),
            "duplicate times, such as 2020-01-02",
        ),
        (pd.to_datetime(["2020-01-01", None, "2020-01-03"]), "missing in 1 of 3"),
        (
            pd.to_datetime(np.random.default_rng(0).integers(0, 10**9, 60), unit="s"),
            "too irregular",
        ),
        (pd.to_datetime([0, 1, 2, 3, 2 * 10**9], unit="s"), "limit is 10,000,000"),
        (pd.Index([0, 1, 2, 10**15]), "limit is 10,000,000"),
    ],
)
def test_unusable_times_are_refused(index, message):
    with pytest.raises(InputError, match=message):
        regularize(series(index))


@pytest.mark.parametrize(
    ("name", "seasons", "words"),
    [
        ("MS", [12], "monthly"),
        ("mid-month", [12], "monthly"),
        ("period Q", [4], "quarterly"),
        ("B", [5], "business days"),
        ("six-day week", [6], "6 days a week"),
        ("D Berlin", [7, 365.25], "daily"),
        ("W-WED", [52.18], "weekly"),
        ("h", [24, 168], "hourly"),
        ("10min", [144, 1008], "every 10 minutes"),
        ("YE", [], "yearly"),
        ("years", [], "yearly"),
        ("fives", [], "in steps of 5"),
    ],
)
def test_seasons_and_words(name, seasons, words):
    assert season_candidates(REGULAR[name]) == seasons
    assert describe_index(REGULAR[name]).endswith(f", {words}")


def test_labels_are_ready_for_json():
    labels = [
        pd.Timestamp("1975-05-01"),
        pd.Timestamp("1975-05-01 06:00"),
        pd.Timestamp("1975-05-01", tz="UTC"),
        pd.Period("1975-05"),
        pd.Period("1975Q2"),
        np.int64(3),
    ]
    assert json.loads(json.dumps([iso_time(label) for label in labels])) == [
        "1975-05-01",
        "1975-05-01T06:00:00",
        "1975-05-01T00:00:00+00:00",
        "1975-05",
        "1975Q2",
        3,
    ]
