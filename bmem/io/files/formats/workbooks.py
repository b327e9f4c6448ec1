"""Read workbooks: xlsx, xlsb, xls and ods."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.table import Notes, Sheet, listed, quoted
from bmem.io.files.formats.sheets import evident_sheet, named_sheet
from bmem.io.limits import check_cells, check_rows

ZIP = b"PK\x03\x04"
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"


class _Page(NamedTuple):
    is_visible: bool
    values: Callable[[], Iterable[Sequence[object]]]


def read_workbook(content: bytes, sheet: str | int | None, notes: Notes) -> Sheet:
    """The named or numbered sheet, or else the only one that holds a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which don't matter here
            pages = _xlsx_pages(content) if _is_xlsx(content) else _other_pages(content)
            if sheet is None:
                titles = [title for title, page in pages.items() if page.is_visible]
                wanted = titles
            else:
                titles = list(pages)
                wanted = [named_sheet(titles, sheet)]
            found = {title: _rows(pages[title]) for title in wanted}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # The libraries pass on anything, and a panic in Rust is no Exception.
        raise InputError(
            f"The file can't be read as a workbook ({quoted(error)}). Save it as xlsx or CSV, "
            "without a password."
        ) from None
    if (title := evident_sheet(found, "sheet")) is None:
        raise InputError(
            f"There are no numbers in {listed(found)}. If the cells are formulas, open and save "
            "the workbook; if whole rows stand in one cell, split them into columns."
        )
    if len(titles) > 1:
        notes.choices.append(f"sheet {quoted(title)}")
    return Sheet(found[title], range(1, len(found[title]) + 1))


def _is_xlsx(content: bytes) -> bool:
    names = zipfile.ZipFile(io.BytesIO(content)).namelist() if content.startswith(ZIP) else []
    return "[Content_Types].xml" in names and "xl/workbook.bin" not in names


def _xlsx_pages(content: bytes) -> dict[str, _Page]:
    # calamine reads xlsx too, but it loses dates before 1900, and holds a whole sheet before its
    # size is known.
    import openpyxl

    def values(page: Any) -> Iterable[Sequence[object]]:
        page.reset_dimensions()  # some programs declare a wrong size
        return page.iter_rows(values_only=True)

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {
        page.title: _Page(page.sheet_state == "visible", partial(values, page))
        for page in book.worksheets
    }


def _other_pages(content: bytes) -> dict[str, _Page]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum, load_workbook

    def values(title: str) -> Iterable[Sequence[object]]:
        page = book.get_sheet_by_name(title)
        last_row, last_column = page.end or (0, 0)
        check_rows(last_row + 1)
        check_cells(last_row + 1, last_column + 1)
        return page.to_python(skip_empty_area=False)

    book = load_workbook(io.BytesIO(content))
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    return {
        page.name: _Page(page.visible == SheetVisibleEnum.Visible, partial(values, page.name))
        for page in pages
    }


def _rows(page: _Page) -> list[list[str]]:
    rows: list[list[str]] = []
    width = 0
    for row in page.values():
        rows.append([_text(value) for value in row])
        width = max(width, len(row))
        check_rows(len(rows))
        check_cells(len(rows), width)
    return rows


def _text(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # With an exponent, 1.234 can't be taken for a number with a thousands mark.
        text = repr(value)
        return text if "e" in text else f"{text}e0"
    if isinstance(value, dt.datetime):
        # Workbooks hold times as fractions of a day, which are off by microseconds.
        return pd.Timestamp(value).round("10ms").isoformat().removesuffix("T00:00:00")
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else str(value).strip()
