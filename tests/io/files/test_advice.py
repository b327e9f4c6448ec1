"""What a message advises must work when it is followed to the letter."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from bmem.errors import DataWarning, InputError
from bmem.io.files.read import read_series
from tests.io.files.writers import xls

OPTION = re.compile(
    r"""\b(column|time|by|dayfirst|decimal|missing|frequency|timezone|duplicates|sheet|encoding)=
    ('[^']*'|"[^"]*"|True|False|-?\d+)?""",
    re.VERBOSE,
)
# Where a message names only the option, the user has to know its value.
KNOWN = {"timezone": "Europe/Berlin", "duplicates": "mean", "sheet": "b", "frequency": "Y"}
LONG_NAME = "Gross domestic product at market prices, chain linked volumes, seasonally adjusted, {}"
AUTUMN = pd.date_range("2023-10-28", periods=200, freq="15min", tz="Europe/Berlin").tz_localize(
    None
)
DAYS = pd.date_range("2024-01-01", periods=40)


def csv(times, y=None, **more):
    y = np.sqrt(np.arange(len(times))).round(4) if y is None else y
    return pd.DataFrame({"time": times, "value": y, **more}).to_csv(index=False, sep=";").encode()


FILES = {
    "day or month": csv(["01/02/2020", "01/03/2020", "01/04/2020"]),
    "decimals or thousands": csv(DAYS[:3], ["987", "1.234", "1.301"]),
    "one number or two": b"0,51\n0,73\n0,12\n",
    "a word": csv(DAYS[:3], [1, "closed", 3]),
    "a long remark": csv(DAYS[:3], [1, LONG_NAME, 3]),
    "a bound": csv(DAYS[:3], [2, "<1", 3]),
    "a sentinel": csv(DAYS[:4], [1, -9999, 3, 4]),
    "infinity": pd.DataFrame({"y": [1, np.inf, 3]}).to_parquet(),
    "long names": (
        f"year;{LONG_NAME.format('EU')};{LONG_NAME.format('US')}\n2020;1;2\n2021;3;5\n"
    ).encode(),
    "named series": csv(DAYS.repeat(2), shop=["a", "b"] * 40),
    "numbered series": csv(DAYS.repeat(2), shop=[1, 2] * 40),
    "named series and a doubled row": csv(
        DAYS.repeat([2] * 39 + [3]), shop=["a", "b"] * 40 + ["b"]
    ),
    "a doubled row": csv(DAYS[[0, 1, 1, 2]]),
    "a clock change": csv(AUTUMN),
    "a clock change, sorted": csv(AUTUMN.sort_values()),
    "irregular times": csv(
        pd.to_datetime(np.sort(np.random.default_rng(0).integers(0, 10**6, 60)), unit="s")
    ),
    "irregular numbers": csv([1.5, 2.25, 90.1, 90.2, 700]),
    "irregular durations": csv(["0:00:01", "0:00:09", "0:17:00", "5:00:02"]),
    "a mistyped year": csv(["2020-01-01", "2020-01-02", "2020-01-03", "2029-01-04"]),
    "a stray Saturday": csv(pd.bdate_range("2024-01-01", periods=60).union(DAYS[[12]])),
    "a possible time": csv([3, 1, 7, 4]),
    "two sheets": xls(a=[[1], [2]], b=[[3], [5]]),
}


def message_of(content, options):
    with warnings.catch_warnings(action="error", category=DataWarning):
        try:
            read_series(io.BytesIO(content), **options)
        except (InputError, DataWarning) as raised:
            return raised
    return None


def follow(content, options):
    """Take each piece of advice in turn. It must remove its message, and end in a series."""
    message = message_of(content, options)
    found = [(name, value) for name, value in OPTION.findall(str(message)) if name not in options]
    advice = [
        (name, value)
        for name, value in found
        if value or sum(name == other for other, _ in found) == 1
    ]
    assert advice, message
    for name, value in advice:
        chosen = options | {name: ast.literal_eval(value) if value else KNOWN[name]}
        if isinstance(after := message_of(content, chosen), InputError):
            follow(content, chosen)
        else:
            assert str(after) != str(message)


@pytest.mark.parametrize("name", FILES)
def test_advice_works(name):
    follow(FILES[name], {})


def test_numbers_that_may_be_spreadsheet_dates_are_pointed_out():
    rows = "".join(f"{42009 + 7 * n},{n % 3}\n" for n in range(20))
    with pytest.warns(DataWarning, match="42009 is 2015-01-05.*call that column 'date'"):
        assert read_series(io.StringIO("week,sales\n" + rows)).index[0] == 42009
    assert str(read_series(io.StringIO("date,sales\n" + rows)).index[0].date()) == "2015-01-05"
