"""Long tables, shuffled rows, and grids of days by times of day."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from bmem.errors import DataWarning, InputError
from bmem.io.files.read import read_series, read_table

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("2019-01", periods=36, freq="MS")
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(36, 4)).round(4), MONTHS, list("abcd"))
LONG = (
    WIDE.rename_axis("when")
    .reset_index()
    .melt("when", var_name="item")
    .sample(frac=1, random_state=0)
)
WHEN = LONG.pop("when").dt
NUMBER = (WHEN.year - 2019) * 12 + WHEN.month


def file(frame):
    return io.StringIO(frame.to_csv(index=False))


@pytest.mark.parametrize(
    "times",
    [
        {"date": WHEN.date},
        {"time": WHEN.year, "label": WHEN.month_name()},
        {"Berichtsjahr": WHEN.year, "month": WHEN.month},
        {"period": WHEN.strftime("%Y%m")},
        {"stamped": WHEN.as_unit("ms").astype(int)},
        {"t": NUMBER},
        {"Berichtsjahr": 1980 + NUMBER},
    ],
    ids=",".join,
)
def test_a_shuffled_long_table_keeps_its_times_and_names_its_series(times):
    long = LONG.assign(
        source="office", unit=LONG["item"].map(dict(zip("abcd", "%%%€", strict=True))), **times
    )
    np.testing.assert_array_equal(read_table(file(long))[list("abcd")], WIDE)
    np.testing.assert_array_equal(read_series(file(long), "c"), WIDE["c"])
    with pytest.raises(InputError, match="4 series.*by='item'.*'c'"):
        read_series(file(long))


def test_several_columns_may_name_a_series_together():
    long = LONG.assign(
        date=WHEN.date,
        shop=LONG["item"] < "c",
        item=LONG["item"].isin(["a", "c"]).map({True: "tea", False: "jam"}),
    )
    for by in (None, "item,shop"):
        np.testing.assert_array_equal(read_series(file(long), "tea / False", by=by), WIDE["c"])


def test_two_spellings_of_a_name_come_with_a_warning():
    long = LONG.assign(date=WHEN.date)
    long.loc[0, "item"] = "A."
    with pytest.warns(DataWarning, match="'a', 'A.' were read as separate"):
        read_table(file(long))


def test_duplicates_still_combine_the_series_of_a_long_table():
    np.testing.assert_allclose(
        read_series(file(LONG.assign(date=WHEN.date)), duplicates="sum"), WIDE.sum(axis=1)
    )


@pytest.mark.parametrize(
    ("name", "times"), [("period", [3, 1, 7, 4]), ("when", [2003, 2001, 2007, 2004])]
)
def test_a_possible_time_column_is_never_passed_over_in_silence(name, times):
    frame = pd.DataFrame({name: times, "value": [1.5, 2.5, 3.5, 4.5]})
    with pytest.warns(DataWarning, match=f"time='{name}'"):
        read_series(file(frame))
    assert read_series(file(frame), time=name).dropna().tolist() == [2.5, 1.5, 4.5, 3.5]
    assert read_series(file(frame), time="none").tolist() == [1.5, 2.5, 3.5, 4.5]


@pytest.mark.parametrize("base", [0, 1900])
def test_whole_degrees_are_no_times(base):
    frame = pd.DataFrame(
        {"T": base + np.random.default_rng(0).binomial(20, 0.5, 200), "y": np.sqrt(np.arange(200))}
    )
    with pytest.warns(DataWarning, match="may hold their times") if base else nullcontext():
        np.testing.assert_array_equal(read_series(file(frame), "T"), frame["T"])


def day_grid(times, header="%H:%M"):
    clocks = times[:24].strftime(header)
    grid = pd.DataFrame(np.arange(len(times)).reshape(-1, 24) / 4, columns=clocks)
    grid = grid.assign(meter="A1", Total=grid.sum(axis=1), date=times[::24].date)
    return grid[["meter", "date", *clocks, "Total"]]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("header", ["%H:%M", "%H:%M:%S", "%I %p", "%H:00-%H:59"])
@pytest.mark.parametrize("first", ["00:00", "01:00"])
def test_days_down_and_times_across_are_one_series(first, header, order):
    times = pd.date_range(f"2024-04-08 {first}", periods=96, freq="h")
    table = read_table(file(day_grid(times, header)[::order]))
    assert list(table.index) == list(times)
    assert table.to_dict("list") == {"value": list(np.arange(96) / 4)}


HOURS = pd.date_range("2024-03-29", periods=96, freq="h")


def test_a_column_of_the_grid_can_still_be_named():
    assert read_series(file(day_grid(HOURS)), "02:00").tolist() == [0.5, 6.5, 12.5, 18.5]


def test_the_columns_of_a_grid_may_stand_in_any_order():
    grid = day_grid(HOURS, "%I %p").sort_index(axis=1)
    assert read_series(file(grid)).to_dict() == dict(zip(HOURS, np.arange(96) / 4, strict=True))


def test_a_grid_may_hold_several_meters():
    both = pd.concat([day_grid(HOURS), day_grid(HOURS).assign(meter="B2")])
    assert read_table(file(both)).count().to_dict() == {"A1": 96, "B2": 96}


def test_a_grid_has_a_blank_where_the_clocks_went_forward():
    grid = day_grid(HOURS)
    grid.loc[2, "02:00"] = np.nan
    series = read_series(file(grid), timezone="Europe/Berlin")
    assert len(series) == series.count() == 95


def test_a_grid_in_parquet():
    series = read_series(io.BytesIO(day_grid(HOURS).to_parquet()))
    assert series.to_dict() == dict(zip(HOURS, np.arange(96) / 4, strict=True))
