"""Damaged files of every format give a series or an InputError, and nothing else."""

import datetime as dt
import gzip
import io
import json
import warnings
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmem.errors import DataWarning, InputError
from bmem.io import limits
from bmem.io.files.read import read_series, read_table
from tests.io.files.writers import ods, xls, xlsx, zipped

ROWS = [["date", "y"], *([dt.datetime(2020, 1, day), day * 1.5] for day in range(1, 9))]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
CSV = FRAME.to_csv(index=False).encode()
SAMPLES = {
    "csv": CSV,
    "long": (
        b"time;month;shop;value\n2020;Mai;a;1,5\n2020;Juni;b;2K\n2020;Juni;a;<1\n2020;Mai;b;4\n"
    ),
    "across": b"name\t2018\t2019\t2020\nPeru\t1\t2.5\t3\nChad\t4\t:\t6\n",
    "spaces": b"# logger\nyear month day y\n2020 1 1 1.5\n2020 1 2 2.5\n2020 1 3 4\n",
    "day grid": b"day,0:00,8:00,16:00\n13/05/2024,1,2,3\n14/05/2024,4,5,6\n",
    "clock": (
        b"time,y\n2023-10-29 01:30,1\n2023-10-29 02:00,2\n2023-10-29 02:30,3\n2023-10-29 02:00,5\n"
    ),
    "json": json.dumps(
        {"data": [{"t": 1577836800 + 60 * i, "v": {"y": i / 2}} for i in range(6)]}
    ).encode(),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso").encode(),
    "json columns": (
        b'{"index": [2020, 2021], "columns": ["a"], "data": [[1], [2]], "more": '
        b'{"2020": {"b": [1]}}}'
    ),
    "gzip": gzip.compress(CSV, mtime=0),
    "zip": zipped({"y.csv": CSV}),
    "parquet": FRAME.set_index("date").to_parquet(),
    "xls": xls(Data=ROWS),
    "xlsx": xlsx(Data=ROWS),
    "ods": ods(Data=ROWS),
}
# Damage to an archive only fails its checksum, so these are damaged inside.
MEMBERS = {"xlsx": "xl/worksheets/sheet1.xml", "ods": "content.xml"}
PIECES = [
    b"9" * 400,
    b"9" * 19,
    *b'0 1 9 - . , ; : " [ ] { } < K e99 null 2020 24:00 Z \\ud800 \xc2\xb2'.split(),
    b"\n",
    b" ",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999), st.integers(0, 4), st.sampled_from(PIECES) | st.binary(max_size=4)
    ),
    min_size=1,
    max_size=4,
)
OPTIONS = [
    {},
    {},
    {"timezone": "Europe/Berlin"},
    {"frequency": "D", "duplicates": "sum"},
    {"frequency": "Y"},
    {"time": "none"},
]


def mutated(content, edits, in_place):
    for place, length, piece in edits:
        start = place * 7919 % len(content)
        content = content[:start] + piece + content[start + (len(piece) if in_place else length) :]
    return content


def damaged(name, edits):
    if name not in MEMBERS:
        return mutated(SAMPLES[name], edits, in_place=name in ("xls", "parquet", "zip"))
    archive = zipfile.ZipFile(io.BytesIO(SAMPLES[name]))
    members = {member: archive.read(member) for member in archive.namelist()}
    return zipped(members | {MEMBERS[name]: mutated(members[MEMBERS[name]], edits, in_place=False)})


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=60)
@given(
    edits=EDITS, options=st.sampled_from(OPTIONS), read=st.sampled_from([read_series, read_table])
)
def test_a_damaged_file_gives_a_result_or_an_input_error(name, edits, options, read):
    # A damaged row number takes seconds to reach the real limit.
    with warnings.catch_warnings(action="error"), mock.patch.object(limits, "MAX_LENGTH", 10_000):
        warnings.simplefilter("ignore", DataWarning)
        try:
            data = read(io.BytesIO(damaged(name, edits)), **options)
        except InputError as error:
            assert str(error).endswith(".")
        else:
            assert not np.isinf(data).any(axis=None)
            assert data.index.is_monotonic_increasing
            assert data.index.is_unique
