import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest

from bmem.errors import InputError
from bmem.io import limits
from bmem.io.files.read import read_series
from tests.io.files.writers import ods, xls, xlsx

pytestmark = pytest.mark.filterwarnings("error")
any_format = pytest.mark.parametrize("write", [xlsx, xls, ods])

VALUES = [1.234, 987, None, 2.345, 5, 6]


def table(times):
    return [
        ["Sales"],
        [None],
        [None, "date", "y"],
        *([None, t.to_pydatetime(), y] for t, y in zip(times, VALUES, strict=True)),
    ]


@any_format
@pytest.mark.parametrize("step", ["MS", "10min"])
def test_each_format_gives_its_visible_table(write, step):
    times = pd.date_range("2020-01", periods=6, freq=step)
    content = write(
        Notes=[["About these data"]], Data=table(times), _Old=table(times - pd.DateOffset(years=2))
    )
    series = read_series(io.BytesIO(content))
    assert (series.name, list(series.index)) == ("y", list(times))
    np.testing.assert_array_equal(series, np.array(VALUES, float))
    for sheet in ("_old", 3):
        assert read_series(io.BytesIO(content), sheet=sheet).index[0].year == 2018


@pytest.mark.parametrize("write", [xlsx, ods])
def test_dates_before_1900(write):
    times = pd.date_range("1850-01", periods=6, freq="MS")
    assert list(read_series(io.BytesIO(write(Data=table(times)))).index) == list(times)


@any_format
def test_an_error_names_the_row_of_the_sheet(write):
    rows = [[None], [None], ["year", "y"], [2020, 1], [2021, "oops"], [2022, 3]]
    with pytest.raises(InputError, match="'oops'.*line 5"):
        read_series(io.BytesIO(write(Data=rows)))


@any_format
def test_times_of_day_in_the_header(write):
    rows = [
        ["day", *(dt.time(hour) for hour in (0, 8, 16))],
        *([dt.datetime(2024, 5, d), d, 7, 8] for d in (1, 2)),
    ]
    series = read_series(io.BytesIO(write(Data=rows)))
    assert (series.index.freqstr, series.tolist()) == ("8h", [1, 7, 8, 2, 7, 8])


@any_format
def test_the_row_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LENGTH", 10)
    with pytest.raises(InputError, match="more rows than the limit"):
        read_series(io.BytesIO(write(Data=[[1]] * 1100)))
