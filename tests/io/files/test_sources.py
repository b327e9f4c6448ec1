"""Where a table comes from: paths, streams, packed files, workbooks, Parquet and real exports."""

import bz2
import gzip
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from bmem import datasets
from bmem.cli import make_parser
from bmem.commands import reading
from bmem.errors import DataWarning, InputError
from bmem.io import limits
from bmem.io.files.read import read_series, read_table

pytestmark = pytest.mark.filterwarnings("error")

SHARED = Path(__file__).parents[4] / "shared" / "data"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real files in ../shared/data are absent"
)
SALES = pd.Series(
    [1.234, 987, np.nan, 2.345], pd.date_range("2020-01", periods=4, freq="MS", name="date")
)
SALES.name = "sales"
CSV = SALES.to_csv().encode()


def assert_is_sales(series):
    assert_series_equal(series, SALES, check_index_type=False, check_freq=False)


@pytest.mark.parametrize("name", datasets.names())
def test_shipped_files_read_as_they_load(name):
    assert_frame_equal(
        read_table(datasets.path(name)), pd.DataFrame(datasets.load(name)), check_freq=False
    )


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CSV)))
    assert_is_sales(read_series("-"))


def test_packed_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "sales.zip", "w") as archive:
        archive.writestr("sales.csv", CSV)
    assert_is_sales(read_series(tmp_path / "sales.zip"))
    assert_is_sales(read_series(io.BytesIO(gzip.compress(CSV))))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe in €", "cp1252"), ("Объём продаж за месяц", "cp1251"), ("Sprzedaż ogółem", "cp1250")],
)
def test_code_pages(name, encoding):
    assert read_series(io.BytesIO(SALES.rename(name).to_csv().encode(encoding))).name == name


def test_a_stray_byte_leaves_the_rest_as_utf8():
    content = b"# \xff\n" + SALES.rename("Größe").to_csv().encode()
    assert read_series(io.BytesIO(content)).name == "Größe"


def test_text_cells_that_could_hold_thousands_come_with_a_notice(tmp_path):
    pd.Series(["1.234", "2.345"], [2000, 2001]).to_excel(tmp_path / "text.xlsx", index_label="year")
    with pytest.warns(DataWarning, match="--decimal"):
        assert read_series(tmp_path / "text.xlsx").tolist() == [1.234, 2.345]


def test_a_workbook_gives_its_table_or_asks_for_a_sheet(tmp_path):
    path = tmp_path / "sales.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.Series(["About these data"]).to_excel(
            book, sheet_name="Notes", index=False, header=False
        )
        SALES.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert_is_sales(read_series(path))
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * SALES).to_excel(book, sheet_name="Double")
    with pytest.raises(InputError, match="'Data', 'Double'.*--sheet"):
        read_series(path)
    assert_is_sales(read_series(path, sheet="double") / 2)


@pytest.mark.parametrize(
    "index",
    [
        SALES.index,
        SALES.index.tz_localize("Europe/Paris"),
        SALES.index.to_period(),
        pd.RangeIndex(2000, 2004),
    ],
)
def test_parquet_keeps_its_index(tmp_path, index):
    SALES.set_axis(index).to_frame().to_parquet(tmp_path / "sales.parquet")
    series = read_series(tmp_path / "sales.parquet")
    assert series.index.equals(index)
    np.testing.assert_array_equal(series, SALES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.random.default_rng(0).bytes(4000), "binary"),
        (b"PAR1 cut short", "Parquet"),
        (b"PK\x03\x04 cut short", "can't be opened"),
        (gzip.compress(CSV)[:30], "can't be opened"),
    ],
    ids=["random", "parquet", "zip", "gzip"],
)
def test_broken_files(content, message):
    with pytest.raises(InputError, match=message):
        read_series(io.BytesIO(content))


def test_wrong_paths(tmp_path):
    with pytest.raises(InputError, match="directory"):
        read_series(tmp_path)
    with pytest.raises(InputError, match="no file"):
        read_series(tmp_path / "absent.csv")


def test_the_size_limit_holds_for_paths_streams_and_unpacked_data(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    (tmp_path / "big.csv").write_bytes(CSV * 100)
    for source in (
        tmp_path / "big.csv",
        io.BytesIO(CSV * 100),
        io.BytesIO(gzip.compress(CSV * 100)),
    ):
        with pytest.raises(InputError, match="limit"):
            read_series(source)


def test_too_many_rows_are_refused_before_they_are_split(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LENGTH", 10)
    with pytest.raises(InputError, match="more rows than the limit"):
        read_series(io.StringIO("1\n" * 2000))


def test_parquet_rows_are_counted_before_they_are_read(monkeypatch):
    content = pd.DataFrame({"t": np.arange(2000) // 200, "y": np.arange(2000) / 2}).to_parquet()
    monkeypatch.setattr(limits, "MAX_LENGTH", 10)
    assert len(read_series(io.BytesIO(content), "y", "t", duplicates="mean")) == 10
    monkeypatch.delattr(pyarrow.parquet.ParquetFile, "read")
    with pytest.raises(InputError, match="more rows than the limit"):
        read_series(io.BytesIO(content))


@pytest.mark.parametrize(
    "metadata", [b"{", b"{}", b"[]", b"\xff", b'{"index_columns": 1, "columns": [{}]}']
)
def test_bad_parquet_metadata(metadata):
    file = io.BytesIO()
    pyarrow.parquet.write_table(
        pyarrow.table({"y": [1.0, 2.0]}, metadata={"pandas": metadata}), file
    )
    with pytest.raises(InputError, match="metadata are damaged.*Export it again"):
        read_series(io.BytesIO(file.getvalue()))


def test_a_description_packed_beside_the_table_is_passed_over(tmp_path):
    with zipfile.ZipFile(tmp_path / "sales.zip", "w") as archive:
        archive.writestr("sales_MetaData.csv", "unit,euro")
        archive.writestr("sales.csv", CSV)
    assert_is_sales(read_series(tmp_path / "sales.zip"))


def test_bzip2_at_any_level():
    assert_is_sales(read_series(io.BytesIO(bz2.compress(CSV, 1))))


def test_row_labels_in_parquet_are_no_series():
    assert_is_sales(
        read_series(io.BytesIO(SALES.reset_index().set_axis([3, 4, 9, 20]).to_parquet()))
    )


def test_a_workbook_with_a_flag_after_each_year(tmp_path):
    rows = [
        ["TIME", "2018", None, "2019", None, "2020", None],
        ["Peru", 1.5, None, 2.5, "e", 4, "p"],
    ]
    pd.DataFrame(rows).to_excel(tmp_path / "flags.xlsx", header=False, index=False)
    assert read_series(tmp_path / "flags.xlsx").to_dict() == {2018: 1.5, 2019: 2.5, 2020: 4}


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="pipes have no path here")
def test_the_command_line_reads_regressors_from_a_pipe():
    out, into = os.pipe()
    os.write(into, b"year,y,x\n2020,1,5\n2021,3,7\n")
    os.close(into)
    y, X, _ = reading.read(
        make_parser().parse_args(["detect", f"/dev/fd/{out}", "--column", "y", "--regressors", "x"])
    )
    os.close(out)
    assert (y.tolist(), X["x"].tolist()) == ([1, 3], [5, 7])


@needs_shared
@pytest.mark.parametrize(
    ("name", "column", "words"),
    [
        ("ons_cpi_rate_d7g7.csv", None, "monthly"),
        ("fred_dgs10.csv", None, "business days"),
        ("worldbank_gdp_constant_lcu.csv", "IRN", "yearly"),
        ("bundesbank_usd_eur_daily.csv", None, "business days"),
        ("noaa_co2_mm_mlo.txt", None, "monthly"),
        ("eia_brent_daily.csv", None, "business days"),
    ],
)
def test_published_exports(name, column, words):
    expected = json.loads((SHARED / "exports" / "expected.json").read_text())[name]
    series = read_series(SHARED / "exports" / name, column)
    assert series.count() == expected["n_values"]
    assert series.sum() == pytest.approx(expected["sum"], rel=1e-12)
    for place, (time, value) in ((0, expected["first"]), (-1, expected["last"])):
        assert str(series.index[place]).startswith(time)
        assert series.iloc[place] == value
    assert words in series.attrs["reading"]


@needs_shared
def test_frequency_picks_among_the_rows_of_an_export():
    path = SHARED / "exports" / "ons_cpi_rate_d7g7.csv"
    assert [len(read_series(path, "D7G7", frequency=code)) for code in "YQM"] == [37, 148, 446]


@needs_shared
def test_reference_series_read_as_pandas_reads_them():
    paths = sorted((SHARED / "series").glob("*.csv"))
    assert paths
    for path in paths:
        np.testing.assert_allclose(read_table(path), pd.read_csv(path, index_col=0), rtol=1e-14)
