"""Tables with a row for each day and a column for each time of day, as meters export them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bmem.io.cells.date_column import Times
from bmem.io.cells.dates import is_clock, parse_date
from bmem.io.cells.numerals import holds_numbers
from bmem.io.cells.table import Column, Notes, Table

_DAY = 86400
_WORKBOOK_MIDNIGHT = ("1 day, 0:00:00", "1900-01-01")  # 24:00, as a duration and as a date
# A grid of days by times of day has at least so many times in its header.
_FEWEST_CLOCKS = 3


def stack_clocks(
    table: Table, days: Times, ids: list[Column], notes: Notes
) -> tuple[Table, Times] | None:
    """The grid as one column of values and their times; None for any other table."""
    starts = {column: _seconds(column.name) for column in table.columns}
    clocks = {column: seconds for column, seconds in starts.items() if seconds is not None}
    are_days = isinstance(days.index, pd.DatetimeIndex) and days.index.is_normalized
    if len(clocks) < _FEWEST_CLOCKS or not are_days:
        return None
    steps = np.diff(list(clocks.values())) % _DAY  # a day of readings may run past midnight
    if np.ptp(steps) > 0 or steps.sum() >= _DAY:
        clocks = dict(sorted(clocks.items(), key=lambda clock: clock[1]))
        steps = np.diff(list(clocks.values()))
    if np.ptp(steps) > 0 or not 0 < steps.sum() < _DAY:
        return None
    notes.choices.append("a grid of days by times of day read as one series")
    offsets = next(iter(clocks.values())) + steps[0] * np.arange(len(clocks))
    order = np.arange(len(clocks))
    if days.index[0] > days.index[-1]:
        order = order[::-1]
    day = np.repeat(np.arange(len(days.rows)), len(order))
    clock = np.tile(order, len(days.rows))
    grid = [_texts(column) for column in clocks]
    cells = np.array([grid[j][row] for row, j in zip(days.rows[day], clock, strict=True)], object)
    # An empty cell may stand for an hour that the clocks skipped.
    kept = (cells != "") | (cells == "").all()
    day = day[kept]
    clock = clock[kept]
    rows = days.rows[day]
    # Other numbers are daily totals, unless they tell the rows of one day apart.
    totals = []
    if days.index.is_unique:
        totals = [c for c in table.columns if c not in ids and holds_numbers(c)]
    labels = [c for c in table.columns if c not in clocks and c not in totals]
    columns = [
        Column(label.name, np.array(_texts(label), object)[rows].tolist()) for label in labels
    ]
    columns.append(Column("value", cells[kept].tolist()))
    positions = [table.positions[row] for row in rows]
    stacked = replace(table, columns=columns, positions=positions, series_word="column")
    index = days.index.tz_localize(None)[day] + pd.to_timedelta(offsets[clock], "s")
    return stacked, Times(index, np.arange(len(rows)))


def _seconds(name: str) -> int | None:
    """The time of day that a header such as 9:30, 9 pm or 09:30-10:00 starts at."""
    start = "24:00" if name in _WORKBOOK_MIDNIGHT else re.split(r" ?[-–] ?| to ", name)[0]
    date = parse_date(f"2000-01-01 {start}") if is_clock(start) else None
    if date is None:
        return None
    return 3600 * int(date.clock[:2]) + 60 * int(date.clock[3:5]) + int(date.clock[6:8])


def _texts(column: Column) -> list[str]:
    if isinstance(column.cells, list):
        return column.cells
    return [_text(cell) for cell in column.cells]


def _text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)
