"""JSON in the shapes that web APIs and pandas give it."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from bmem.errors import InputError
from bmem.io import limits
from bmem.io.files.read import read_series, read_table

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-01", periods=9)
VALUES = [1.234, 987, None, 2.345, 5, 3, 8, 1, 4]
DATED = list(zip(DAYS.strftime("%Y-%m-%d"), VALUES, strict=True))
STAMPED = list(zip(DAYS.as_unit("s").asi8.tolist(), VALUES, strict=True))
RECORDS = [{"date": day, "value": y} for day, y in DATED]
SERIES = pd.Series(VALUES, DAYS.rename("date"), name="y")

SHAPES = {
    "records": RECORDS,
    "wrapped, as text": {
        "count": 9,
        "data": {"rows": [{"date": d, "value": str(y or ".")} for d, y in DATED]},
    },
    "after a page count": [
        {"page": 1},
        [{"country": {"value": "Peru"}, "date": d, "value": y} for d, y in DATED],
    ],
    "absent keys": [{key: value for key, value in record.items() if value} for record in RECORDS],
    "nested fields": [
        {"dt": t, "main": {"temp": y}, "tags": ["a", "b"], "ok": True} for t, y in STAMPED
    ],
    "milliseconds": [{"x": 1000 * t, "y": y} for t, y in STAMPED],
    "shuffled seconds": [
        {"y": y, "created_at": t} for t, y in STAMPED[::3] + STAMPED[1::3] + STAMPED[2::3]
    ],
    "pairs": {"prices": [[1000 * t, y] for t, y in STAMPED]},
    "pairs under a header": [["date", "y"], *DATED],
    "pairs in a series": {
        "result": [{"metric": {"job": "api"}, "values": [[t, str(y)] for t, y in STAMPED]}]
    },
    "columns": {"latitude": 52.5, "daily": {"time": [d for d, _ in DATED], "rain": VALUES}},
    "columns apart": {
        "result": [{"timestamp": [t for t, _ in STAMPED], "quote": [{"close": VALUES}]}]
    },
    "keyed by time": {"base": "EUR", "rates": {day: {"USD": y} for day, y in DATED}},
    "values keyed by time": dict(DATED),
}
TEXTS = {
    **{name: json.dumps(shape) for name, shape in SHAPES.items()},
    "indented, with a mark": "\ufeff" + json.dumps(RECORDS, indent=2),
    "commented and fenced": f"// saved by hand\n```json\n{json.dumps(RECORDS)}\n```\n",
    "lines": "\r\n".join(map(json.dumps, RECORDS)),
    "lines of pairs": "\n".join(map(json.dumps, STAMPED)),
    "lines of pages": "\n".join(json.dumps({"data": page}) for page in (RECORDS[:4], RECORDS[4:])),
    **{
        o: SERIES.to_frame().to_json(orient=o, date_format="iso")
        for o in ("columns", "index", "split", "table")
    },
    "numbered rows": SERIES.reset_index().to_json(date_format="iso"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_shapes(name):
    series = read_series(io.BytesIO(TEXTS[name].encode()))
    assert list(series.index.tz_localize(None)) == list(DAYS)
    np.testing.assert_array_equal(series, SERIES)


def test_a_bare_list_is_a_series():
    np.testing.assert_array_equal(read_series(io.StringIO(json.dumps(VALUES))), SERIES)


def test_a_footnote_is_no_json():
    assert read_series(io.StringIO("[1] Own data\nyear,y\n2020,1\n2021,3\n")).tolist() == [1, 3]


def test_records_inside_named_series_make_a_long_table():
    shape = {"series": [{"id": "a", "data": RECORDS}, {"id": "b", "data": RECORDS[:1]}]}
    assert read_table(io.StringIO(json.dumps(shape)), by="id").count().to_dict() == {"a": 8, "b": 1}


def test_one_of_several_lists_is_chosen_as_a_sheet():
    text = json.dumps({"prices": STAMPED, "more": {"volumes": [[t, 7] for t, _ in STAMPED]}})
    with pytest.raises(InputError, match="'prices', 'more.volumes'.*--sheet"):
        read_series(io.StringIO(text))
    assert read_series(io.StringIO(text), sheet="more.volumes").tolist() == [7] * 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(RECORDS, indent=1)[:60], "broken at line 7"),
        ('{"error": "No such key", "code": 400}', "no list with numbers.*No such key"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps(RECORDS).replace("987", "9" * 5000), "record 2.*beyond 1e308"),
    ],
    ids=["cut short", "an API's error", "deep", "huge number"],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_series(io.StringIO(text))


def test_records_are_counted_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LENGTH", 10)
    with pytest.raises(InputError, match="more rows than the limit"):
        read_series(io.StringIO('{"y": 1}\n' * 2000 + "broken"))
