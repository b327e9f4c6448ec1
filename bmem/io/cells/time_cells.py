"""Turn the cells of a table's time columns into times."""

import re

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.date_column import Times, not_a_time, read_dates
from bmem.io.cells.dates import is_clock, is_date_part, parse_date
from bmem.io.cells.numerals import holds_numbers
from bmem.io.cells.seasons import in_years
from bmem.io.cells.table import Column, Notes, Table, listed, quoted
from bmem.io.cells.time_codes import from_numbers, spelled_out
from bmem.io.cells.time_column import filled_down, holds_dates, plain_numbers
from bmem.io.cells.vocabulary import names_date, time_part

_DURATION = re.compile(r"(\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?|\d+ days?")
_DAY_AND_MONTH = re.compile(r"[0-3]\d\.(0[1-9]|1[0-2])")
# Bare months or quarters are looked for among so many first cells.
_FIRST_CELLS = 50


def read_times(
    table: Table, columns: list[Column], dayfirst: bool | None, kind: str | None, notes: Notes
) -> Times:
    """The times that these columns give."""
    rows = np.arange(len(table.positions))
    if not columns:
        notes.choices.append("no time column, so rows count from 0")
        steps = np.diff(table.positions)
        if (steps == 1).any() and (steps > 1).any():
            notes.doubts.append(
                f"What follows {table.where(int((steps > 1).argmax()))} is no row of data and was "
                "not counted as a step. If it stands for missing values, write NA in its cells."
            )
        return Times(pd.RangeIndex(len(rows)), rows)
    if len(columns) > 1:
        notes.choices.append(f"times from {listed(column.name for column in columns)}")
        return read_dates(_joined(columns, notes), table.where, dayfirst, kind, notes)
    column = columns[0]
    if sum(map(holds_dates, table.columns)) > 1:
        notes.choices.append(f"times from {quoted(column.name)}")
    if isinstance(column.cells, pd.Index):
        if column.cells.hasnans:
            raise InputError(
                f"The time is missing on {table.where(column.cells.isna().argmax())}. Fill it in."
            )
        if holds_dates(column):
            return Times(column.cells, rows)
    cells = [str(cell).removesuffix("e0").removesuffix(".0") for cell in column.cells]
    if dates := spelled_out(cells, column.name, notes):
        return read_dates(dates, table.where, dayfirst, kind, notes)
    if (numbers := plain_numbers(column)) is not None:
        if names_date(column.name) and all(map(_DAY_AND_MONTH.fullmatch, cells)):
            raise InputError(
                f"Dates such as {quoted(cells[0])} seem to have no year. Add it, in four digits."
            )
        return Times(from_numbers(numbers, column.name, notes), rows)
    cells = list(column.cells)
    if all(map(_DURATION.fullmatch, cells)):
        return Times(pd.to_timedelta([f"{c}:00" if c.count(":") == 1 else c for c in cells]), rows)
    if all(map(is_date_part, cells)):
        notes.choices.append(f"{quoted(column.name)} gives no year, so rows count from 0")
        return Times(pd.RangeIndex(len(rows)), rows)
    if holds_numbers(column) and not holds_dates(column) and len(cells[0]) != 4:
        row = int(pd.to_numeric(pd.Index(cells), errors="coerce").isna().argmax())
        raise not_a_time(cells[row], table.where(row))
    return read_dates(_with_years_carried(cells), table.where, dayfirst, kind, notes)


def _with_years_carried(cells: list[str]) -> list[str]:
    """A bare month or quarter takes the year last written above it, as in a pivot table."""
    if not any(map(is_date_part, cells[:_FIRST_CELLS])):
        return cells
    year = ""
    dates = []
    for cell in cells:
        if found := re.search(r"\d{4}", cell):
            year = found[0]
        if year and is_date_part(cell) and not is_clock(cell):
            cell = f"{year} {cell}"
        dates.append(cell)
    return dates


def _joined(columns: list[Column], notes: Notes) -> list[str]:
    """Split dates, written out as one text each."""
    first, second, *rest = map(filled_down, columns)
    part = time_part(columns[1].name)
    date = parse_date(first[0])
    if part == "day_of_year":
        first = [year + day.zfill(3) for year, day in zip(first, second, strict=True)]
        days = spelled_out(first, "date", notes) or first
        clock = rest
    elif date and date.kind in "D?":
        days = first
        clock = [second, *rest]
    else:
        looks_quarterly = part is None and set(second) == set("1234") and len(set(first)) > 1
        unit = ""
        if part == "quarter" or looks_quarterly:
            unit = "Q"
        elif part == "week":
            unit = "W"
        days = in_years(first, [unit + cell if cell.isdecimal() else cell for cell in second])
        clock = rest[1:]
        if rest:
            days = [f"{month}-{day:0>2}" for month, day in zip(days, rest[0], strict=True)]
    if not clock:
        return days
    return [
        f"{day.removesuffix('T00:00:00')} {time}"
        for day, time in zip(days, _clocks(*clock), strict=True)
    ]


def _clocks(hours: list[str], *finer: list[str]) -> list[str]:
    """Times of day from hours, minutes and seconds, or from one column like 9, 930 or 09.30.00."""
    if finer:
        return [
            ":".join(field.zfill(2) for field in fields)
            for fields in zip(hours, *finer, strict=True)
        ]
    if all(map(str.isdecimal, hours)):
        width = max(map(len, hours))
        if width <= 2:
            return [f"{hour}:00" for hour in hours]
        return [":".join(re.findall("..", hour.zfill(width + width % 2))) for hour in hours]
    return [hour if ":" in hour else hour.replace(".", ":") for hour in hours]
