import io

import numpy as np
import pandas as pd
import pytest

import bmem

ZONE = "Europe/Berlin"


def file(times, **columns):
    return io.StringIO(pd.DataFrame({"time": times, **columns}).to_csv(index=False))


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
def test_a_local_clock_keeps_elapsed_time_through_both_changes(day, step, order):
    times = pd.date_range(day, periods=200, freq=step, tz=ZONE)
    values = np.sqrt(np.arange(200.0))
    y = bmem.read_series(
        file(times.tz_localize(None)[::order], load=values[::order]), timezone=ZONE
    )
    assert list(y.index) == list(times) and str(y.index.tz) == ZONE
    np.testing.assert_allclose(y, values)


@pytest.mark.parametrize("sorted_by", ["shop", "instant"])
def test_each_series_of_a_long_table_has_its_own_repeated_hour(sorted_by):
    times = pd.date_range("2023-10-28 22:00", periods=9, freq="h", tz=ZONE)
    wide = pd.DataFrame({"a": np.arange(9) / 4, "b": np.arange(9) / -8}, times.rename("instant"))
    long = wide.reset_index().melt("instant", var_name="shop").sort_values(sorted_by, kind="stable")
    text = file(long["instant"].dt.tz_localize(None), shop=long["shop"], sales=long["value"])
    found = bmem.read_table(text, by="shop", timezone=ZONE)
    assert list(found.index) == list(times)
    np.testing.assert_allclose(found, wide)


@pytest.mark.parametrize(
    "written", [lambda t: t.isoformat(), lambda t: int(t.timestamp())], ids=["offsets", "Unix"]
)
def test_instants_are_converted(written):
    times = pd.date_range("2023-10-28 22:00", periods=9, freq="h", tz=ZONE)
    y = bmem.read_series(file(times.map(written), load=np.arange(9) / 4), timezone="Asia/Tokyo")
    assert list(y.index) == list(times) and str(y.index.tz) == "Asia/Tokyo"


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_sorted_local_times_pass_the_repeated_hour_with_one_notice(order):
    times = pd.date_range("2023-10-28", periods=200, freq="15min", tz=ZONE)
    rows = pd.Series(np.arange(200) / 4, times.tz_localize(None)).sort_index(kind="stable")[::order]
    with pytest.warns(bmem.DataWarning, match="2023-10-29.*assumed") as notices:
        y = bmem.read_series(file(rows.index, load=rows.to_numpy()), timezone=ZONE)
    assert len(notices) == 1
    assert list(y.index) == list(times) and y.tolist() == list(np.arange(200) / 4)


def test_days_stay_days_where_the_clocks_change_at_midnight():
    days = pd.date_range("2018-10-30", periods=9)
    y = bmem.read_series(file(days, load=np.arange(9) / 4), timezone="America/Sao_Paulo")
    assert list(y.index.date) == list(days.date)


@pytest.mark.parametrize(
    "times, zone, message",
    [
        (pd.date_range("2023-03-26", periods=5, freq="h"), ZONE, "02:00.* never showed"),
        (pd.date_range("2023-03-26", periods=5, freq="h"), "Berlin", "such as 'Europe/Berlin'"),
        (range(2001, 2006), ZONE, "no dates or clock times"),
        (
            pd.date_range("2023-10-29", periods=5, freq="h", tz=ZONE).tz_localize(None),
            None,
            "--timezone",
        ),
    ],
)
def test_refusals_name_the_cause(times, zone, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.read_series(file(times, load=np.arange(5) / 4), timezone=zone)
