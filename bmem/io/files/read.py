"""Read a series, or a table of series, from an ordinary file."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from bmem.errors import DataWarning, InputError
from bmem.io.cells.date_column import Times
from bmem.io.cells.number_column import NumberReader
from bmem.io.cells.numerals import holds_numbers
from bmem.io.cells.table import (
    Column,
    Notes,
    Table,
    find_column,
    find_columns,
    folded,
    listed,
    quoted,
)
from bmem.io.cells.time_cells import read_times
from bmem.io.cells.time_column import (
    find_time_columns,
    holds_dates,
    note_unused_times,
    restates_time,
)
from bmem.io.files import arranging
from bmem.io.files.choosing import (
    choose_column,
    evident_columns,
    is_row_labels,
    note_unread,
    several_series,
)
from bmem.io.files.day_grid import stack_clocks
from bmem.io.files.find_table import find_table
from bmem.io.files.formats.json_records import is_json, read_json
from bmem.io.files.formats.parquet import read_parquet
from bmem.io.files.formats.text import split_text
from bmem.io.files.formats.workbooks import COMPOUND_FILE, ZIP, read_workbook
from bmem.io.files.long import naming_columns, note_twins, row_labels
from bmem.io.files.source import Source, decode, read_content
from bmem.io.files.zones import in_zone, parse_zone
from bmem.io.limits import check_cells
from bmem.io.timeindex.frequency import describe_index

__all__ = ["read_series", "read_table"]

type Missing = str | float | Iterable[str | float] | None

# One reading gives at most so many warnings; the last then counts those left out.
_MOST_NOTICES = 5


def read_series(
    path: Source,
    column: str | None = None,
    time: str | Sequence[str] | None = None,
    *,
    by: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    frequency: str | None = None,
    timezone: str | None = None,
    duplicates: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one series from CSV or other text, JSON, a workbook or Parquet, on a regular time index.

    `attrs["reading"]` of the result says what was read. An ambiguous file raises an `InputError`
    that names the option that settles it.

    Args:
        path: A file name, "-" for standard input, or an open file.
        column: The column to read; where times run across, any label of a row; in a long table, a
            series' name.
        time: The time column, or several such as "year,month"; "none" takes the rows as
            consecutive.
        by: In a long table, the column that names the series, or several such as "country,item".
        dayfirst: Whether 01/02/2020 is the first of February.
        decimal: The decimal mark, "." or ",".
        missing: Further markers of a missing value, such as -9999.
        frequency: Y, Q, M, W, D, B or a step such as "15min". It picks among a file's frequencies,
            or moves each time to the start of its period.
        timezone: A zone such as "Europe/Berlin". Times without a UTC offset are read as its local
            clock, and others are converted to it.
        duplicates: How to combine rows with one time: "mean", "median", "sum", "first" or "last".
        sheet: A workbook's sheet, by name or by number from 1; in JSON, the keys that lead to a
            list.
        encoding: The encoding of a text file.

    Returns:
        The values as floats, with NaN in gaps.

    Examples:
        >>> bmem.read_series(bmem.datasets.path("seatbelts"), column="drivers").size
        192
    """
    options = Options(
        time, by, dayfirst, decimal, missing, frequency, timezone, duplicates, sheet, encoding
    )
    reader = Reader(path, options, [] if column is None else [column])
    frame = reader.one_of_long(column) if reader.ids else reader.wide([reader.one_column(column)])
    series = arranging.arrange(frame, options.frequency, reader.notes).iloc[:, 0]
    word = "series" if reader.ids else reader.table.series_word
    report(series, f"{word} {quoted(series.name)}", reader.notes)
    return series


def read_table(
    path: Source,
    time: str | Sequence[str] | None = None,
    *,
    column: str | Sequence[str] | None = None,
    by: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Missing = None,
    frequency: str | None = None,
    timezone: str | None = None,
    duplicates: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read every series of a file, a column each, on one regular time index.

    Args:
        path: A file name, "-" for standard input, or an open file.
        time: As for `read_series`.
        column: The columns to keep; in a long table, the column of values.
        by: As for `read_series`.
        dayfirst: As for `read_series`.
        decimal: As for `read_series`.
        missing: As for `read_series`.
        frequency: As for `read_series`.
        timezone: As for `read_series`.
        duplicates: As for `read_series`.
        sheet: As for `read_series`.
        encoding: As for `read_series`.

    Returns:
        The values as floats, with NaN in gaps.

    Examples:
        >>> bmem.read_table(bmem.datasets.path("seatbelts"), column=["front", "rear"]).shape
        (192, 2)
    """
    options = Options(
        time, by, dayfirst, decimal, missing, frequency, timezone, duplicates, sheet, encoding
    )
    if column is None:
        names = []
    elif isinstance(column, str | int):
        names = [column]
    else:
        names = list(column)
    reader = Reader(path, options, names)
    columns = [reader.one_column(name) for name in names]
    if not reader.ids:
        frame = reader.wide(columns or reader.numeric_columns(keep_empty=True))
    else:
        frame = reader.long(columns or evident_columns(reader.numeric_columns()))
    frame = arranging.arrange(frame, options.frequency, reader.notes)
    report(frame, f"{frame.shape[1]} series ({listed(frame.columns, 5)})", reader.notes)
    return frame


@dataclass
class Options:
    time: str | Sequence[str] | None
    by: str | None
    dayfirst: bool | None
    decimal: str | None
    missing: Missing
    frequency: str | None
    timezone: str | None
    duplicates: str | None
    sheet: str | int | None
    encoding: str | None

    def __post_init__(self) -> None:
        allowed = {
            "dayfirst": (True, False),
            "decimal": (".", ","),
            "duplicates": arranging.DUPLICATES,
        }
        for name, choices in allowed.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise InputError(
                    f"{name}= (--{name}) must be one of {choices}, not {quoted(value)}."
                )
        self.frequency = arranging.parse_frequency(self.frequency)

    def markers(self) -> list[str]:
        if self.missing is None:
            return []
        if isinstance(self.missing, str) or not isinstance(self.missing, Iterable):
            return [str(self.missing).strip()]
        return [str(marker).strip() for marker in self.missing]


class Reader:
    """A file's table, ready to give any of its columns on their times."""

    def __init__(self, path: Source, options: Options, wanted: Sequence[str]) -> None:
        self.options = options
        self.notes = Notes()
        table = _load(path, options, self.notes)
        ids = [] if options.by is None else find_columns(table.columns, options.by, "by")
        timed = table.columns[:1] if table.runs_across else self.time_columns(table, ids)
        times = read_times(table, timed, options.dayfirst, options.frequency, self.notes)
        self.is_timed = bool(timed)
        self.counts_rows = isinstance(times.index, pd.RangeIndex)
        self.table = table
        self.others = [column for column in table.columns if column in ids or column not in timed]
        if options.time is None and self.counts_rows:
            note_unused_times([column for column in self.others if column not in ids], self.notes)
        picks_a_column = any(
            folded(str(one)) == folded(column.name) for one in wanted for column in self.others
        )
        if not picks_a_column:
            grid = stack_clocks(replace(table, columns=self.others), times, ids, self.notes)
            if grid:
                self.table, times = grid
                self.others = self.table.columns
        self.numbers = NumberReader(self.table, options.decimal, options.markers(), self.notes)
        self.ids = [column for column in self.others if column.name in [one.name for one in ids]]
        may_be_long = options.by is None and options.duplicates is None
        if may_be_long and times.index.duplicated(keep=False).mean() > 0.5:
            markers = self.numbers.markers
            texts = [c for c in self.others if not holds_numbers(c, markers) and not holds_dates(c)]
            self.ids = naming_columns(texts, times)
        self.others = [column for column in self.others if column not in self.ids]
        index, rows = times
        index = self.zoned(index, rows)
        if options.frequency is not None:
            index = arranging.to_frequency(index, options.frequency)
        self.times = Times(index.rename(_time_name(timed)), rows)

    def time_columns(self, table: Table, ids: list[Column]) -> list[Column]:
        return find_time_columns(table, self.options.time, ids)

    def zoned(self, times: pd.Index, rows: np.ndarray, zone: tzinfo | None = None) -> pd.Index:
        """In the zone of the options, or else in this one."""
        if self.options.timezone is not None:
            zone = parse_zone(self.options.timezone)
        if zone is None:
            return times
        return in_zone(times, zone, row_labels(self.ids, rows) if self.ids else None, self.notes)

    def numeric_columns(self, keep_empty: bool = False) -> list[Column]:
        columns = [column for column in self.others if holds_numbers(column, self.numbers.markers)]
        if not columns:
            found = ""
            if self.others:
                found = f" in {listed(column.name for column in self.others)}"
                example = self.others[-1].cells[len(self.table.positions) // 2]
                if example:
                    found += f", only cells such as {quoted(example)}"
            raise InputError(
                f"The file has times but no numeric values{found}. "
                "Check the export, or name the columns with column= (--column) and time= (--time); "
                'time="none" means that there is no time column.'
            )
        if self.table.runs_across:
            return self.others if keep_empty else columns
        note_unread(self.others, columns, self.notes)
        if self.is_timed and is_row_labels(self.table.columns):
            columns = [c for c in columns if c is not self.table.columns[0]] or columns
        return [column for column in columns if not restates_time(column, self.times)] or columns

    def one_column(self, name: str | None) -> Column:
        if name is None or not self.others:
            return choose_column(self.numeric_columns(), self.table.series_word, self.notes)
        column = find_column(self.others, name, "column", self.table.series_word)
        if isinstance(column.cells, pd.Index) and column.cells.dtype.kind not in "iuf":
            raise InputError(
                f"{quoted(column.name)} holds times. Name a numeric column with column= (--column)."
            )
        return column

    def wide(self, columns: list[Column]) -> pd.DataFrame:
        frame = self._frame(columns)
        labels = [column for column in self.others if column not in columns or len(columns) > 1]
        by = _joined(naming_columns(labels, self.times)) if self.options.duplicates is None else ""
        hint = f"If {quoted(by)} names the series, pass by={quoted(by)} (--by). " if by else ""
        return arranging.combine(frame, self.options.duplicates, hint, self.notes)

    def long(self, columns: list[Column]) -> pd.DataFrame:
        frame = self._frame(columns)
        labels = row_labels(self.ids, self.times.rows)
        times = frame.index if self.is_timed else pd.Index(labels.groupby(labels).cumcount())
        frame.index = pd.MultiIndex.from_arrays([times, labels])
        by = quoted(_joined(self.ids))
        hint = ""
        if not self.options.by:
            hint = f"Pass by={by} (--by) with any other option, to keep the series apart. "
        frame = arranging.combine(frame, self.options.duplicates, hint, self.notes)
        note_twins(labels.unique(), self.notes)
        check_cells(times.nunique(), labels.nunique() * len(columns))
        pairs = [(column.name, label) for label in labels.unique() for column in columns]
        names = [label if len(columns) == 1 else f"{label}: {name}" for name, label in pairs]
        self.notes.choices.append(f"values from {listed(c.name for c in columns)}, by {by}")
        return frame.unstack(1)[pairs].set_axis(names, axis=1)

    def one_of_long(self, name: str | None, columns: Sequence[Column] = ()) -> pd.DataFrame:
        frame = self.long(evident_columns(columns or self.numeric_columns()))
        if name is None and frame.shape[1] > 1:
            raise several_series(list(frame.columns), "name", _joined(self.ids))
        series = [Column(label, [], re.split(": | / ", label)) for label in frame.columns]
        chosen = series[0] if name is None else find_column(series, name, "column", "name")
        return frame[[chosen.name]]

    def _frame(self, columns: list[Column]) -> pd.DataFrame:
        values = np.column_stack([self.numbers.read(column)[self.times.rows] for column in columns])
        return pd.DataFrame(values, self.times.index, [column.name for column in columns])


def _time_name(timed: list[Column]) -> str | None:
    if not timed:
        return None
    return timed[0].name if len(timed) == 1 and timed[0].is_named else "time"


def _joined(columns: list[Column]) -> str:
    return ",".join(column.name for column in columns)


def _load(path: Source, options: Options, notes: Notes) -> Table:
    content = read_content(path)
    if isinstance(content, bytes):
        if content.startswith((ZIP, COMPOUND_FILE)):
            return find_table(read_workbook(content, options.sheet, notes), notes)
        if content.startswith(b"PAR1"):
            return read_parquet(content, times_repeat=bool(options.by or options.duplicates))
        content = decode(content, options.encoding, notes)
    if is_json(content):
        return read_json(content, options.sheet, notes)
    return find_table(split_text(content, options.decimal), notes)


def report(data: pd.Series | pd.DataFrame, what: str, notes: Notes) -> None:
    values = int(data.notna().to_numpy().sum())
    gaps = data.size - values
    value_word = "value" if values == 1 else "values"
    gap_word = "gap" if gaps == 1 else "gaps"
    gap_count = f"{gaps:,}" if gaps else "no"
    counts = f"{values:,} {value_word}, {gap_count} {gap_word}"
    choices = "".join(f"; {choice}" for choice in dict.fromkeys(notes.choices))
    data.attrs["reading"] = f"Read {what}: {describe_index(data.index)}, {counts}{choices}."
    doubts = list(dict.fromkeys(notes.doubts))
    if len(doubts) > _MOST_NOTICES:
        shown = _MOST_NOTICES - 1
        more = f"There are {len(doubts) - shown} more notices; read a series alone to see its own."
        doubts = [*doubts[:shown], more]
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
