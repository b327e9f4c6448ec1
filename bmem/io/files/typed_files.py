"""Read the formats whose cells have types: xlsx workbooks and Parquet."""

import datetime as dt
import io
import warnings
from typing import Any

import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.numerals import is_number
from bmem.io.cells.table import Column, Notes, Sheet, Table, folded, listed, quoted
from bmem.io.files.headers import unique_names
from bmem.io.limits import check_cells, check_rows
from bmem.io.timeindex.labels import as_times


def read_workbook(content: bytes, sheet: str | int | None, notes: Notes) -> Sheet:
    """The named or numbered sheet, or else the only one that holds a table."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which don't matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = [p for p in book.worksheets if sheet is not None or p.sheet_state == "visible"]
            wanted = pages if sheet is None else [_find_sheet(pages, sheet)]
            found = {page.title: _rows(page) for page in wanted}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"The file can't be read as a workbook ({error}). Save it as xlsx or CSV.") from None
    sizes = {title: sum(any(map(is_number, row)) for row in rows) for title, rows in found.items()}
    largest = max(sizes.values(), default=0)
    tables = [title for title, size in sizes.items() if size >= min(largest, 5)]
    if largest == 0:
        raise InputError(
            f"There are no numbers in {listed(found)}. If the cells are formulas, open and save the workbook; "
            "if whole rows stand in one cell, split them into columns."
        )
    if len(tables) > 1:
        raise InputError(f"Several sheets hold numbers: {listed(tables)}. Choose one with sheet= (--sheet).")
    if len(pages) > 1:
        notes.choices.append(f"sheet {quoted(tables[0])}")
    return Sheet(found[tables[0]], range(1, len(found[tables[0]]) + 1))


def read_parquet(content: bytes) -> Table:
    """The columns of a Parquet file, a stored index among them."""
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The file can't be read as Parquet ({error}). Export it again.") from None
    if frame.empty:
        raise InputError("The file is empty. Check the export that made it.")
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None:
        names = unique_names(["" if name is None else str(name) for name in frame.index.names])
        frame = frame.reset_index(allow_duplicates=True, names=names)
    names = unique_names([str(name) for name in frame.columns])
    columns = [Column(name, _typed_cells(frame.iloc[:, place])) for place, name in enumerate(names)]
    return Table(columns, range(1, len(frame) + 1), position_word="row")


def _typed_cells(values: pd.Series) -> list[str] | pd.Index:
    kind = pd.api.types.infer_dtype(values)
    if kind in ("decimal", "boolean") or values.dtype.kind in "iuf":
        return pd.Index(values.astype("int64" if kind == "integer" and not values.hasnans else float))
    if kind in ("date", "datetime", "datetime64", "period", "timedelta", "timedelta64"):
        return as_times(pd.Index(values))
    return ["" if absent else str(value).strip() for value, absent in zip(values, values.isna(), strict=True)]


def _find_sheet(pages: list[Any], sheet: str | int) -> Any:
    for page in pages:
        if folded(page.title) == folded(str(sheet)):
            return page
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(pages):
        return pages[int(sheet) - 1]
    raise InputError(
        f"There is no sheet {quoted(sheet)}. Pass a number from 1, or one of these, as sheet= (--sheet): "
        f"{listed(page.title for page in pages)}."
    )


def _rows(page: Any) -> list[list[str]]:
    page.reset_dimensions()  # some programs declare a wrong size
    rows: list[list[str]] = []
    width = 0
    for row in page.iter_rows(values_only=True):
        rows.append([_text(value) for value in row])
        width = max(width, len(row))
        check_rows(len(rows))
        check_cells(len(rows), width)
    return rows


def _text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, 1.234 can't be taken for a number with a thousands mark.
        return str(int(value)) if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")
    if isinstance(value, dt.datetime):
        # Workbooks hold times as fractions of a day, which are off by microseconds.
        return pd.Timestamp(value).round("10ms").isoformat().removesuffix("T00:00:00")
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else str(value).strip()
