"""Find the column, or the year, month and day columns, that hold a table's times."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.date_column import Times, not_a_time, read_dates
from bmem.io.dates import is_date, is_date_part
from bmem.io.labels import packed_dates
from bmem.io.numerals import holds_numbers
from bmem.io.table import Column, Notes, Table, find_column, listed, quoted, words
from bmem.io.vocabulary import names_date, names_time, time_part

_COUNTERS = {"index", "id", "no", "nr", "n", "i", "row", "rownames", "obs", "unnamed", "step", "column"}


def find_time_columns(table: Table, time: str | Sequence[str] | None, others: Sequence[Column]) -> list[Column]:
    """The columns that together give the time, largest unit first; none if the rows are just consecutive."""
    if time is not None:
        return _named(table, time)
    columns = [column for column in table.columns if column not in others]
    dated = [column for column in columns if _holds_dates(column)]
    if dated:
        # A date that never changes, such as that of the export, is not the time.
        best = max(dated, key=lambda c: (len(set(c.cells[:2000])) > 1, names_time(c.name)))
        clocks = [c for c in columns if _holds_parts(c, ":") or time_part(c.name) == "hour"]
        has_clock = not isinstance(best.cells, list) or any(":" in cell for cell in best.cells[:50])
        repeats = len(set(best.cells)) < len(best.cells)
        if len(set(best.cells)) > 1 or len(best.cells) == 1 or clocks or not _numeric_time(columns):
            return [best, clocks[0]] if clocks and repeats and not has_clock else [best]
    if found := _split_date(columns) or _numeric_time(columns):
        return found
    unread = [c for c in columns if _holds_parts(c, ":") or names_time(c.name) and not holds_numbers(c)]
    return unread[:1]


def read_times(table: Table, columns: list[Column], dayfirst: bool | None, kind: str | None, notes: Notes) -> Times:
    """The times that these columns give."""
    rows = np.arange(len(table.positions))
    if not columns:
        notes.choices.append("no time column, so rows count from 0")
        return Times(pd.RangeIndex(len(rows)), rows)
    first = columns[0]
    if len(columns) > 1:
        notes.choices.append(f"times from {listed(column.name for column in columns)}")
        return read_dates(_joined(columns), table.where, dayfirst, kind, notes)
    if sum(map(_holds_dates, table.columns)) > 1:
        notes.choices.append(f"times from {quoted(first.name)}")
    if isinstance(first.cells, pd.Index) and first.cells.hasnans:
        raise InputError(f"The time is missing on {table.where(first.cells.isna().argmax())}. Fill it in.")
    if (numbers := _numbers(first)) is not None:
        return Times(_from_numbers(first, numbers, notes), rows)
    if isinstance(first.cells, pd.Index):
        return Times(first.cells, rows)
    if pd.Index(first.cells).str.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?").all():
        return Times(pd.to_timedelta([c if c.count(":") == 2 else f"{c}:00" for c in first.cells]), rows)
    if all(map(is_date_part, first.cells)):
        notes.choices.append(f"{quoted(first.name)} gives no year, so rows count from 0")
        return Times(pd.RangeIndex(len(rows)), rows)
    if holds_numbers(first) and not _holds_dates(first) and not all(len(c) == 4 for c in first.cells[:1]):
        row = int(pd.to_numeric(pd.Index(first.cells), errors="coerce").isna().argmax())
        raise not_a_time(first.cells[row], table.where(row))
    return read_dates(first.cells, table.where, dayfirst, kind, notes)


def restates_time(column: Column, times: Times) -> bool:
    """Whether a column of numbers only repeats the time or counts the rows."""
    numbers = _numbers(column)
    if numbers is None or len(numbers) < 2:
        return False
    if set(words(column.name)[:1]) <= _COUNTERS and (np.diff(numbers) == 1).all():
        return True
    if not isinstance(times.index, pd.DatetimeIndex):
        return False
    numbers, part = numbers[times.rows], time_part(column.name)
    if part is not None and part != "week" and (numbers == getattr(times.index, part)).all():
        return True
    decimal_year = times.index.year + times.index.day_of_year / 366
    return bool(np.abs(numbers - decimal_year).max() < 0.15) or (part == "week" and numbers.max() <= 53)


def _named(table: Table, time: str | Sequence[str]) -> list[Column]:
    names = [time] if isinstance(time, str | int) else list(time)
    if isinstance(time, str) and time not in [column.name for column in table.columns]:
        names = [] if time.lower() == "none" else time.split(",")
    return [find_column(table.columns, name, "time") for name in names]


def _sample(column: Column) -> list[str]:
    cells = column.cells if isinstance(column.cells, list) else []
    return [cell for cell in cells[:: max(len(cells) // 40, 1)] if cell]


def _holds_dates(column: Column) -> bool:
    if isinstance(column.cells, pd.Index):
        return column.cells.dtype.kind not in "iuf"
    sample = _sample(column)
    return sum(map(is_date, sample)) > 0.5 * len(sample)


def _holds_parts(column: Column, having: str = "") -> bool:
    sample = _sample(column)
    return sum(having in cell and is_date_part(cell) for cell in sample) > 0.7 * len(sample)


def _numbers(column: Column) -> np.ndarray | None:
    """The cells as plain numbers, if all are."""
    if isinstance(column.cells, pd.Index):
        return column.cells.to_numpy() if column.cells.dtype.kind in "iuf" else None
    try:
        numbers = np.array([float(cell.replace(",", ".")) for cell in column.cells])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _filled_down(column: Column) -> list[str]:
    """Text cells, where a blank repeats the one above, as under a year that is written once."""
    if isinstance(column.cells, pd.Index):
        return [str(cell).removesuffix(".0").removesuffix(" 00:00:00") for cell in column.cells]
    cells = pd.Series(column.cells).str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return cells.mask(cells == "").ffill().fillna("").tolist()


def _holds_years(column: Column) -> bool:
    if not holds_numbers(column):
        return False
    years = pd.to_numeric(pd.Series(_filled_down(column)), errors="coerce").clip(0, 9999)
    plausible = (years.between(1000, 2299) & (years % 1 == 0)).mean() > 0.9
    return plausible and (time_part(column.name) == "year" or (years.diff().abs() <= 1).mean() >= 0.6)


def _cycles(column: Column, largest: int) -> bool:
    numbers = _numbers(column)
    if numbers is None or numbers.min() < 1 or numbers.max() > largest or len(numbers) < 3:
        return False
    steps = np.diff(numbers)
    return bool(np.mean(np.abs(steps[steps != 0]) == 1) >= 0.6) if steps.any() else False


def _split_date(columns: list[Column]) -> list[Column]:
    parts = {time_part(column.name): column for column in reversed(columns)}
    year = parts.get("year") or next(filter(_holds_years, columns[:3]), None)
    if year is None or not _holds_years(year):
        return []
    after = [c for c in columns[columns.index(year) + 1 :] if c.name.startswith("column ") or names_time(c.name)]
    within = next((parts[part] for part in ("month", "quarter", "week") if part in parts), None)
    within = within or next((c for c in columns if _holds_parts(c) and not _holds_parts(c, ":")), None)
    if within is None and len(set(year.cells)) < len(year.cells) and after and _cycles(after[0], 12):
        within = after[0]
    if within is None:
        return []
    found = [year, within]
    for part in ("day", "hour", "minute"):
        if part not in parts or not holds_numbers(parts[part]):
            break
        found.append(parts[part])
    if len(found) == 2 and len(set(zip(year.cells, within.cells, strict=True))) < 0.5 * len(year.cells):
        found += [c for c in columns[:3] if c not in found and _cycles(c, 31)][:1]
    return found


def _numeric_time(columns: list[Column]) -> list[Column]:
    numeric = [column for column in columns if holds_numbers(column)]
    for column in sorted(numeric, key=lambda c: time_part(c.name) != "year"):
        if not names_time(column.name):
            continue
        # "T" may be a temperature and "data" the values: a vague name needs rising numbers too.
        is_sure = names_date(column.name) or time_part(column.name) == "year"
        if is_sure or len(numeric) > 1 and _advances(column, evenly=False):
            return [column]
        if len(columns) > 1 and _advances(column, evenly=True):
            return [column]
    if len(numeric) > 1 and _advances(numeric[0], evenly=True):
        numbers = _numbers(numeric[0])
        is_label = set(words(numeric[0].name)[:1]) <= _COUNTERS or _holds_years(numeric[0])
        if is_label or (numbers is not None and numbers[0] in (0, 1)):
            return numeric[:1]
    return []


def _advances(column: Column, evenly: bool) -> bool:
    numbers = pd.to_numeric(pd.Series(_filled_down(column)).str.replace(",", "."), errors="coerce")
    steps = numbers[np.isfinite(numbers)].diff().dropna()
    if not evenly:
        steps = steps[steps != 0]
        return len(steps) > 0 and max((steps > 0).mean(), (steps < 0).mean()) >= 0.8
    usual = steps.median()
    return len(steps) > 0 and usual != 0 and ((steps - usual).abs() <= 0.1 * abs(usual)).mean() >= 0.7


def _joined(columns: list[Column]) -> list[str]:
    """Split dates, written out as one text each."""
    first, second, *rest = (_filled_down(column) for column in columns)
    if _holds_dates(columns[0]):
        return [f"{day} {t if ':' in t else t + ':00'}" for day, t in zip(first, second, strict=True)]
    unit = {"quarter": "Q", "week": "W"}.get(time_part(columns[1].name) or "", "")
    if not unit and time_part(columns[1].name) is None and set(second) == set("1234") and len(set(first)) > 1:
        unit = "Q"
    texts = [f"{year}-{unit if p.isdecimal() else ''}{p}" for year, p in zip(first, second, strict=True)]
    if len(rest) == 2:
        rest.append(["0"] * len(texts))
    for joint, cells in zip("- :", rest, strict=False):
        texts = [f"{text}{joint}{cell:0>2}" for text, cell in zip(texts, cells, strict=True)]
    return texts


def _from_numbers(column: Column, numbers: np.ndarray, notes: Notes) -> pd.Index:
    low, high, whole = numbers.min(), numbers.max(), not (numbers % 1).any()
    if whole and (dates := packed_dates(numbers)) is not None:
        return dates
    is_dated = names_date(column.name) or time_part(column.name) in ("month", "quarter")
    if is_dated and low >= 367 and high < 80_000 and not (low >= 1000 and high < 2300):
        notes.choices.append("times read as spreadsheet day numbers")
        return pd.to_datetime(np.rint(numbers * 86400).astype(np.int64), unit="s", origin="1899-12-30")
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 1e8 <= low / scale and high / scale < 5e9:
            notes.choices.append("times read as Unix time, in UTC")
            return pd.to_datetime(numbers.astype(np.int64) if whole else numbers, unit=unit, utc=True)
    if not whole and low >= 1000 and high < 2300:
        hundredths = np.round(numbers % 1 * 100, 6)
        if np.isin(hundredths, range(1, 13)).all():
            notes.choices.append("times read as year.month")
            return pd.to_datetime(np.rint(numbers * 100).astype(int).astype(str), format="%Y%m")
    return pd.Index(numbers.astype(np.int64) if whole and np.abs(numbers).max() < 2**53 else numbers)
