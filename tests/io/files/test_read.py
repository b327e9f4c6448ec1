"""Text files, as people and programs write them."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from babel.numbers import format_decimal
from hypothesis import given, settings
from hypothesis import strategies as st

from bmem.errors import DataWarning, InputError
from bmem.io.files.read import read_series, read_table
from bmem.io.timeindex.index import iso_time

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan


def read(text, **options):
    return read_series(io.BytesIO(text.encode()), **options)


def column_file(times, values=None, header="date;y"):
    values = values or range(1, len(times) + 1)
    return "\n".join(
        [header, *(f"{time};{value}" for time, value in zip(times, values, strict=True))]
    )


LAYOUTS = {
    "no header": "2020-01,1.5\n2020-02,2.5\n2020-03,4\n",
    "titles and notes": (
        "Sales, net\nMay 2021\n\nm,y\n2020-01,1.5\n2020-02,2.5\n2020-03,4\n\n1) Own data"
    ),
    "units": "month,y\n,-\n2020-01,1.5\n2020-02,2.5\n2020-03,4\n",
    "total": "month,y\n2020-01,1.5\n2020-02,2.5\n2020-03,4\nTotal,8\n",
    "commented header": "# from 2021\n# month,y\n2020-01,1.5\n# checked\n2020-02,2.5\n2020-03,4\n",
    "repeated header": "month,y\n2020-01,1.5\nmonth,y\n2020-02,2.5\n2020-03,4\n",
    "newest first": "y\tmonth\r4\t2020-03\r2.5\t2020-02\r1.5\t2020-01",
    "spaces": "year month y\n2020 1 1.5\n2020 2 2.5\n2020 3 4\n",
    "spaces in dates": "date y\nJan 2020 1.5\nFeb 2020 2.5\nMar 2020 4\n",
    "spaces, decimal comma": "2020-01 1,5\n2020-02 2,5\n2020-03 4,0\n",
    "year written once": "Jahr;Monat;Umsatz\n2020;Januar;1,5\n;Februar;2,5\n;März;4\n",
    "period codes": (
        "Series ID,Year,Period,Value\nCU1,2020,M01,1.5\nCU1,2020,M02,2.5\nCU1,2020,M03,4\n"
    ),
    "markdown": "| month | y |\n|---|---|\n| 2020-01 | 1.5 |\n| 2020-02 | 2.5 |\n| 2020-03 | 4 |\n",
    "row counter": ",date,y\n0,2020-01-01,1.5\n1,2020-02-01,2.5\n2,2020-03-01,4\n",
    "R": '"date" "y"\n"1" 2020-01-01 1.5\n"2" 2020-02-01 2.5\n"3" 2020-03-01 4\n',
    "flag column": (
        "TIME_PERIOD,OBS_VALUE,DECIMALS,OBS_FLAG\n2020-01,1.5,1,\n2020-02,2.5,1,\n2020-03,4,1,p\n"
    ),
    "across": "unit,geo\\TIME\t2020-01 \t2020-02 \t2020-03 \nPC,DE\t1.5 \t2.5 e\t4 p\n",
    "grid": "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,J-D\n2020,1.5,2.5,4"
    + ",***" * 10,
    "export date": (
        "got,year,month,y\n2024-05-05,2020,1,1.5\n2024-05-05,2020,2,2.5\n2024-05-05,2020,3,4\n"
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    series = read(LAYOUTS[name])
    assert series.tolist() == [1.5, 2.5, 4]
    assert series.index.equals(pd.date_range("2020-01", periods=3, freq="MS"))


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [
        (["30/01/2020", "31/01/2020", "01/02/2020"], "2020-01-30", "2020-02-01"),
        (["1/30/20", "1/31/20", "2/1/20"], "2020-01-30", "2020-02-01"),
        (["01.02.2020", "01.03.2020", "01.04.2020"], "2020-02-01", "2020-04-01"),
        (["Mon, Feb 3rd, 2020", "Tue, Feb 4th, 2020"], "2020-02-03", "2020-02-04"),
        (["Nov-68", "Dec-68", "Jan-69"], "1968-11-01", "1969-01-01"),
        (["30-DEC-99", "31-DEC-99", "01-JAN-00"], "1999-12-30", "2000-01-01"),
        (["2019 Q4", "2020 Q1"], "2019-10-01", "2020-01-01"),
        (["4T2019", "1T2020"], "2019-10-01", "2020-01-01"),
        (["2019M12", "2020M01"], "2019-12-01", "2020-01-01"),
        (["201912", "202001"], "2019-12-01", "2020-01-01"),
        (["20191231", "20200101"], "2019-12-31", "2020-01-01"),
        (["2020-W53", "2021-W01"], "2020-12-28", "2021-01-04"),
        (["2010/11", "2011/12", "2012/13"], 2010, 2012),
        (["2018", "2019", "2020 (p)"], 2018, 2020),
        (["1990.25", "1990.5", "1990.75"], 1990.25, 1990.75),
        (["43831", "43832"], "2020-01-01", "2020-01-02"),
        (["1577836800", "1577840400"], "2020-01-01T00:00:00+00:00", "2020-01-01T01:00:00+00:00"),
        (["1/13/2020 11:00 PM", "1/14/2020 12:00 AM"], "2020-01-13T23:00:00", "2020-01-14"),
        (["2020-01-13 23:00", "2020-01-13 24:00"], "2020-01-13T23:00:00", "2020-01-14"),
        (["2021-03-28T00:00+01:00", "2021-03-29T00:00+02:00"], "2021-03-28", "2021-03-29"),
        (
            ["2021-10-31T02:00+02:00", "2021-10-31T02:00+01:00", "2021-10-31T03:00+01:00"],
            "2021-10-31T00:00:00+00:00",
            "2021-10-31T02:00:00+00:00",
        ),
    ],
)
def test_spellings_of_time(times, first, last):
    series = read(column_file(times))
    assert series.tolist() == list(range(1, len(times) + 1))
    assert (iso_time(series.index[0]), iso_time(series.index[-1])) == (first, last)


@pytest.mark.parametrize("language", "en de fr es it pt nl sv da nb fi pl cs ru".split())
@pytest.mark.parametrize("pattern", ["LLLL y", "d MMMM y", "long"])
def test_month_names(language, pattern):
    months = pd.date_range("2019-01", periods=14, freq="MS")
    cells = [format_date(month, pattern, language) for month in months]
    assert read(column_file(cells)).index.equals(months)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    cents=st.lists(st.integers(-(10**10), 10**10), min_size=3, max_size=12),
    language=st.sampled_from(["en", "de", "fr", "de_CH", "sv", "en_IN"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_numbers_survive_any_convention(cents, language, separator, encoding, end):
    values = [amount / 100 for amount in cents]
    cells = pd.Series(
        [format_decimal(value, "#,##0.00", language) for value in values], name="Größe"
    )
    text = cells.set_axis(cells.index + 1990).to_csv(
        sep=separator, index_label="year", lineterminator=end
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*kept as a value")
        series = read_series(io.BytesIO(text.encode(encoding)))
    assert (series.name, series.index[0], series.tolist()) == ("Größe", 1990, values)


CELLS = [
    "",
    *"1 2 2,5 2020 2021 2020-01-01 2020-01-02 1/2/20 Jan Q1 .".split(),
    *'date year month y " # 1e999 10:00 2020-13-45 -99.99 0'.split(),
]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6), st.sampled_from(",; \t"))
def test_any_text_gives_a_series_or_an_input_error(rows, separator):
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            series = read("\n".join(separator.join(row) for row in rows))
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(series.dropna()).all() and series.index.is_monotonic_increasing


def test_dressed_numbers_and_missing_markers():
    cells = [
        "$1,200.50",
        "(3.5)",
        ".",
        ":",
        "null",
        "NA",
        "#N/A",
        "4.5 p",
        "5.5 $",
        "−6.5*",
        "7.5²",
    ]
    expected = [1200.5, -3.5, NAN, NAN, NAN, NAN, NAN, 4.5, 5.5, -6.5, 7.5]
    np.testing.assert_array_equal(read(column_file(range(2000, 2011), cells)), expected)


def test_a_sentinel_is_missing_only_when_declared():
    text = column_file(range(2000, 2004), [1, -9999, 3, 4])
    with pytest.warns(DataWarning, match="missing=-9999"):
        assert read(text)[2001] == -9999
    assert np.isnan(read(text, missing=-9999)[2001])
    assert np.isnan(read("# Missing values are -9999.\n" + text)[2001])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n1.5\n\n2.5\n", [1.5, NAN, 2.5]),
        ("y\n1,5\n2,25\n", [1.5, 2.25]),
        ("3\n1\n2\n", [3, 1, 2]),
        ("y\n2000\n2001\n2002\n", [2000, 2001, 2002]),
        ("label,y\na,3\nb,1\n", [3, 1]),
    ],
)
def test_without_times_rows_count_from_zero(text, expected):
    series = read(text)
    np.testing.assert_array_equal(series, expected)
    assert series.index[0] == 0


def test_date_and_clock_columns_are_joined():
    series = read("date time y\n2020-01-01 23:00 1\n2020-01-02 00:00 2\n2020-01-02 02:00 3\n")
    np.testing.assert_array_equal(series, [1, 2, NAN, 3])


AMBIGUOUS = column_file(["01/02/2020", "01/03/2020", "01/04/2020"])
TWICE = column_file(["2020-01-01", "2020-01-02", "2020-01-02"])
LONG = "date,shop,sales\n2020-01,b,1\n2020-01,a,2\n2020-02,b,3\n2020-03,b,4\n2020-03,a,5\n"
EVENTS = column_file(
    ["2020-01-01 03:17:09", "2020-01-01 03:19:44", "2020-01-01 21:00:01", "2020-01-03 08:00:00"]
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,y\n", "no numeric values"),
        ("date,y\n2020-01,a\n2020-02,b\n", "no numeric values"),
        ("year,y\n2020,a\n2021,b\n", "no numeric values"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        (AMBIGUOUS, r"ambiguous.*--dayfirst"),
        (TWICE, r"duplicate times: 2020-01-02.*--duplicates"),
        (LONG, "by='shop'"),
        (EVENTS, "too irregular.*--frequency"),
        ("year,a,b\n2020,1,2\n2021,3,5\n", "'a', 'b'.*--column"),
        (column_file([2020, 2021, 2022], ["987", "1.234", "1.301"]), "--decimal"),
        (column_file([2020, 2021, 2022], ["1.5", "2,5", "3.5"]), "'2,5'.*line 3"),
        (column_file([2020, 2021, 2022], ["about 3", 4, 5]), "'about 3'.*line 2.*--missing"),
        (column_file([2020, 2021, 2022], [3, 4, "5m"]), "'5m'.*line 4"),
        (column_file([2020, 2021, 2022], [3, "9" * 400, 5]), r"'9+\.\.\.9+'.*line 3.*beyond 1e308"),
        (column_file([2020, "9" * 400, 2022]), r"'9+\.\.\.9+' on line 3 is not a date"),
        (column_file([2020, 2021, 2022], [3, "inf", 5]), "not a finite number"),
        (column_file(["2020-02-28", "2020-02-30", "2020-03-01"]), "'2020-02-30' on line 3"),
        (column_file(["2O20-02-27", "2020-02-28", "2020-02-29"]), "line 2"),
        (column_file(["2020-02-27", "", "2020-02-29"]), "missing on line 3"),
        (column_file(["13/01/2020", "14/01/2020", "01/15/2020"]), "'01/15/2020' is not a date"),
        (column_file(["Jan 10", "Jan 11", "Jan 12"]), "no year"),
        ("date,y\n2020-01,950\n2020-02,1,050\n2020-03,990\n", "Line 3 has 3 cells"),
        ("date,y\n2020-01,1,5\n2020-02,2,5\n2020-03,3,5\n", "Line 2 has 3 cells"),
        ('date,y\n2020-01,1\n2020-02,"2\n2020-03,3\n2020-04,4\n', "not closed"),
        ("date,y\n2020-01,1\n2020-02,2\n\ndate,z\n2020-03,3\n", "another table"),
        ("y\n1\n2\noops\n4\n", "'oops'"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options_settle_what_is_ambiguous():
    assert read(AMBIGUOUS, dayfirst=True).index.freqstr == "MS"
    assert read(AMBIGUOUS, dayfirst=False).index[0] == pd.Timestamp("2020-01-02")
    assert read(TWICE, duplicates="mean").tolist() == [1, 2.5]
    assert read(TWICE, time="none").tolist() == [1, 2, 3]
    assert read(column_file([2020, 2021], ["987", "1.234"]), decimal=",").tolist() == [987, 1234]
    np.testing.assert_array_equal(read(EVENTS, frequency="D", duplicates="sum"), [6, NAN, 4])


def test_monthly_dates_over_years_settle_their_own_order_with_a_notice():
    months = pd.date_range("2019-01", periods=30, freq="MS")
    for pattern in ("%d/%m/%Y", "%m/%d/%Y"):
        with pytest.warns(DataWarning, match="--dayfirst"):
            assert read(column_file(list(months.strftime(pattern)))).index.equals(months)


def test_values_that_look_like_years_are_not_a_header():
    table = read_table(io.StringIO("year,a,b\n1990,1991,1992\n1991,5,6\n"))
    assert table.to_dict("list") == {"a": [1991, 5], "b": [1992, 6]}


@pytest.mark.parametrize("order", [1, -1])
def test_any_label_picks_a_row_where_years_run_across(order):
    rows = [
        "name,code,2018,2019,2020",
        ",,-,-,-",
        "Iran,IRN,1,2,3",
        "Peru,PER,4,5,6",
        "Chad,TCD,,,",
    ]
    text = "\n".join(",".join(row.split(",")[::order]) for row in rows)
    for label in ("PER", "peru"):
        assert read(text, column=label).to_dict() == {2018: 4, 2019: 5, 2020: 6}
    assert read_table(io.StringIO(text)).shape == (3, 3)


def test_a_long_table_is_pivoted():
    table = read_table(io.StringIO(LONG), by="shop")
    assert table.columns.tolist() == ["b", "a"]
    np.testing.assert_array_equal(table, [[1, 2], [3, NAN], [4, 5]])
    np.testing.assert_array_equal(read(LONG, by="shop", column="a"), [2, NAN, 5])


def test_the_reading_says_what_was_done():
    series = read("date;y\n03.01.2020;1,5\n02.01.2020;.\n01.01.2020;2\nSumme;3,5\n")
    assert series.attrs["reading"] == (
        "Read column 'y': 2020-01-01 to 2020-01-03, daily, 2 values, 1 gap; the row 'Summe 3,5' "
        "left out; dates with the day first; decimal comma; newest row first in the file."
    )
