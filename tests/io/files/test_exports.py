"""The habits of statistical offices, spreadsheets, loggers, R and pandas."""

import io

import numpy as np
import pandas as pd
import pytest

from bmem.errors import DataWarning, InputError
from bmem.io.files.read import read_series, read_table

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2023-03-25 12:00", periods=30, freq="h")
DAYS = pd.date_range("2023-01-20", periods=30)
WEEKS = pd.date_range("2020-11-02", periods=30, freq="7D")
MONTHS = pd.date_range("2019-01", periods=30, freq="MS")
QUARTERS = pd.date_range("2015-01", periods=30, freq="QS")
AUTUMN = pd.date_range("2023-11-04 12:00", periods=30, freq="h", tz="America/Denver")
NAMES = list(MONTHS[:12].strftime("%b"))


def read(text, **options):
    return read_series(io.StringIO(text), **options)


def timed(header, cells):
    return "\n".join([f"{header};y", *(f"{cell};{row % 7}.5" for row, cell in enumerate(cells))])


def valued(cells):
    return "\n".join(["year;y", *(f"{year};{cell}" for year, cell in enumerate(cells, 2000))])


@pytest.mark.parametrize(
    ("header", "pattern", "times"),
    [
        *(
            ("time", pattern, HOURS)
            for pattern in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S")
        ),
        *(
            ("time", pattern, HOURS)
            for pattern in ("%Y%m%d:%H%M", "%d%b%Y:%H:%M:%S", "%B %d, %Y at %I:%M%p")
        ),
        ("time", "%a %b %d %H:%M:%S %Y", HOURS),
        ("time", "%Y-%m-%d %H:%M Europe/Berlin", HOURS),
        ("MTU", "%d.%m.%Y %H:00 - %d.%m.%Y %H:59", HOURS),
        ("time", "%Y-%m-%d %H:%M %Z", AUTUMN),
        ("time", "%d/%b/%Y:%H:%M:%S %z", AUTUMN),
        ("date;time", "%d/%m/%Y;%H.%M.%S", HOURS),
        ("date;time", "%Y-%m-%d;%H%M", HOURS),
        ("YYYYMMDD;HH", "%Y%m%d;%H", HOURS),
        ("year;doy;hour", "%Y;%j;%H", HOURS),
        ("year;month;day;time", "%Y;%m;%d;%H:%M", HOURS),
        (
            "date;hour;minute",
            "%Y-%m-%d;%H;%M",
            pd.date_range("2023-01-01", periods=30, freq="20min"),
        ),
        *(("date", pattern, DAYS) for pattern in ("%y%m%d", "%d%m%Y", "%Y%j", "%Y-%m-%d %a")),
        *(("week", pattern, WEEKS) for pattern in ("%G%V", "%G-%V", "%G-S%V", "Week of %b %d %Y")),
        ("period", "%G%V", WEEKS),
        *(("month", pattern, MONTHS) for pattern in ("%m.%Y", "%m/%y", "%m%Y", "%Y.%m")),
        ("period", "%b-Dec %Y", QUARTERS),
    ],
)
def test_spellings_of_time(header, pattern, times):
    series = read(timed(header, times.strftime(pattern)))
    assert list(series.index) == list(times)
    assert series.tolist() == [row % 7 + 0.5 for row in range(30)]


@pytest.mark.parametrize(
    "pattern", ["{}{}", "{}.{}", "{}:{}", "{}-{}", "{}KW0{}", "{1}e trimestre {0}"]
)
def test_numbered_quarters(pattern):
    cells = [pattern.format(t.year, t.quarter) for t in QUARTERS]
    assert read(timed("period", cells)).index.equals(QUARTERS)


def test_the_name_tells_weeks_from_months():
    cells = ["2024-01", "2024-02", "2024-03"]
    assert read(timed("year_week", cells)).index[-1] == pd.Timestamp("2024-01-15")
    assert read(timed("period", cells)).index[-1] == pd.Timestamp("2024-03-01")


def test_yearly_rows_among_packed_months_are_left_out():
    for extra in ("2019", "201913"):
        assert read(timed("YYYYMM", [*MONTHS.strftime("%Y%m"), extra])).index.equals(MONTHS)


def test_pandas_weeks_and_durations():
    values = np.arange(30) / 2
    assert read(pd.Series(values, WEEKS.to_period("W"), name="y").to_csv()).index.equals(WEEKS)
    durations = HOURS - HOURS[0]
    assert read(pd.Series(values, durations, name="y").to_csv()).index.equals(durations)


LAYOUTS = {
    "years above months": ";2019;;2020\n;November;Dezember;Januar\nUmsatz;1,5;2,5;4\n",
    "packed months across": "item,201911,201912,202001,202002,202003\nsales,1.5,2.5,4,,\n",
    "pivot table": "Row Labels,y\n2019,4\nNov,1.5\nDec,2.5\n2020,4\nJan,4\nGrand Total,8\n",
    "year in the first month": "month,y\n2019 Nov,1.5\nDec,2.5\n2020 Jan,4\n",
    "R prints a series": (
        f"     {' '.join(NAMES)}\n2019{' ' * 40} 1.5 2.5\n2020   4 {'0.5 ' * 11}\n2021 0.5\n"
    ),
    "numbered grid": (
        f"year,{','.join(map(str, range(1, 13)))}\n2020,4{',' * 11}\n2019.0{',' * 11}1.5,2.5\n"
    ),
    "labelled grid": f"site,year,{','.join(NAMES)}\nA,2019{',' * 11}1.5,2.5\nA,2020*,4{',' * 11}\n",
    "fiscal grid": f"year,{','.join(NAMES[3:] + NAMES[:3])}\n2019/20{',' * 8}1.5,2.5,4,,\n",
    "fiscal columns": "year,month,y\n2019/20,Nov,1.5\n2019/20,Dec,2.5\n2019/20,Jan,4\n",
    "filtered frame": ",date,y\n3,2019-11,1.5\n8,2019-12,2.5\n9,2020-01,4\n",
    "ticker row": (
        "Price,Close,Low\nTicker,A,A\nDate,,\n2019-11,1.5,1\n2019-12,2.5,2\n2020-01,4,3\n"
    ),
    "logger": "TIMESTAMP,RECORD,AirT\nTS,RN,Deg C\n2019-11,7,1.5\n2019-12,8,2.5\n2020-01,9,4\n",
    "order numbers": "name,date,y\n#1001,2019-11,1.5\n#1002,2019-12,2.5\n#1003,2020-01,4\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    series = read(LAYOUTS[name])[:3]
    assert series.tolist() == [1.5, 2.5, 4]
    assert series.index.equals(MONTHS[10:13])


def test_a_word_of_the_title_names_no_column():
    text = "Base period: 1951\n\nyear a b c\n2020 1 2 3\n2021 4 5 *\n2022 7 * 9\n"
    assert read(text, column="a").sum() == 12


def test_years_across_with_a_prefix():
    assert read("country,X2018,X2019,X2020\nPeru,1,2,4\n").to_dict() == {2018: 1, 2019: 2, 2020: 4}


def test_one_line_of_numbers_is_a_series():
    assert read("3,1,4,1,5\n").tolist() == [3, 1, 4, 1, 5]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$(1,000.50)", " $-   ", "$  2.25"], [-1000.5, 0, 2.25]),
        (["12,-", "12,50", "12,50-"], [12, 12.5, -12.5]),
        (["1,5 kWh", "2 kWh", "0"], [1.5, 2, 0]),
        (
            ["950", "1.2K", "3M", "1.18M", "12.5k", "2 bn", "-$1.1B"],
            [950, 1200, 3e6, 1.18e6, 12500, 2e9, -1.1e9],
        ),
        (["1.18M", "1.12M", "12.5K"], [1.18e6, 1.12e6, 12500]),
        (["1,5 Mio. €", "2 Mrd €"], [1.5e6, 2e9]),
        (["5 kr", "6 kr"], [5, 6]),
        (["5MWh", "6 MWh"], [5, 6]),
    ],
)
def test_accounts_and_units(cells, expected):
    assert read(valued(cells)).tolist() == expected


def test_a_bound_is_read_as_half_unless_it_is_declared_missing():
    text = valued([3, "<1", 0.5, "< 0.1", 2])
    with pytest.warns(DataWarning, match="'<1' as 0.5"):
        assert read(text).tolist() == [3, 0.5, 0.5, 0.05, 2]
    np.testing.assert_array_equal(read(text, missing=["<1", "< 0.1"]), [3, np.nan, 0.5, np.nan, 2])


@pytest.mark.parametrize(
    "text",
    ["3M\n1.5\n2.5\n", "1M,3M\n7,1.5\n4,2.5\n", "Date,1M,3M\n2020-01,7,1.5\n2020-02,4,2.5\n"],
)
def test_a_name_that_looks_like_a_multiple_stays_a_name(text):
    assert read(text, column="3M").tolist() == [1.5, 2.5]


def test_a_currency_at_the_end_of_a_line_shows_the_code_page():
    assert read_series(io.BytesIO(valued(["1,5 zł", "2 zł"]).encode("cp1250"))).tolist() == [1.5, 2]


def test_a_bound_in_a_comment_is_no_missing_marker():
    assert read("# 0 missing, range -5 to 40\n" + valued([1, -5, 40])).tolist() == [1, -5, 40]


def test_a_column_left_out_as_text_is_mentioned():
    table = read_table(io.StringIO("year,sales,t2\n2020,1m,3\n2021,2m,5\n"))
    assert "'sales' left out" in table.attrs["reading"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (valued(["600 MB", "1.1 GB"]), "mixes units"),
        (valued(["600", "700", "1.1m"]), "without the letter"),
        (valued(["271 K", "272 K", "273 K"]), "'272 K'"),
        ("0,51\n0,73\n0,12\n", "one number or two.*--decimal"),
        ("year,Air quality,wind\n2020,1,2\n2021,3,5\n", "2 series"),
        (timed("date", DAYS.strftime("%d.%m")), "no year"),
        (timed("date", [*DAYS.strftime("%Y%m%d"), "20230230"]), "'20230230' on line 32"),
        (timed("date", ["2023-02-01", "2023-02-02", "2023-02-1O"]), "line 4"),
        (timed("logged", DAYS.strftime("%Y-%m-%d noon")), "not a date or time"),
        (timed("time", ["2023-01-01T01:00+02:00", "2023-01-01T02:00"]), "line 3 has no UTC offset"),
        (timed("time", AUTUMN.tz_localize(None)), "clocks seem to have gone back"),
        (timed("year;month", [f"{t.year - (t.month < 4)};{t:%b}" for t in MONTHS]), "fiscal"),
        (timed("t", [1, 2, 3, 4, 1e25]), "irregular"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_yearly_grid_has_the_limit_on_length():
    with pytest.raises(InputError, match="limit"):
        read(timed("year", [1, 2, 10**10]), frequency="Y")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            timed("date", [*DAYS.astype(str), "2032-02-19"]),
            "none between 2023-02-18 and 2032-02-19",
        ),
        (
            timed("date", DAYS.astype(str)).replace("01-25", "02-25"),
            "2023-01-26 comes after 2023-02-25",
        ),
        (valued(["5%", "0.06", "7%"]), "percent signs"),
        ("site,y\nA,1\nA,3\n,\nA,2\n", "follows line 3"),
        ("0\n101.5\n103.0\n", "header that pandas writes"),
    ],
)
def test_likely_mistakes_come_with_a_warning(text, message):
    with pytest.warns(DataWarning, match=message):
        read(text)
