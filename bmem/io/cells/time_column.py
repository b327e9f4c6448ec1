"""Find the column, or the year, month and day columns, that hold a table's times."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bmem.io.cells.date_column import Times
from bmem.io.cells.dates import is_clock, is_date, is_date_part
from bmem.io.cells.numerals import holds_numbers
from bmem.io.cells.table import Column, Notes, Table, find_columns, quoted, words
from bmem.io.cells.vocabulary import names_date, names_time, time_part
from bmem.io.timeindex.labels import packed_dates

_COUNTERS = set("index id no nr n i row rownames obs record unnamed step column".split())
_LIKE_A_DATE = re.compile(
    r"(?<!\d)(19|20)\d\d([-/.]?\d\d){2}(?!\d)|\d[-/.]\d\d?[-/.](19|20)\d\d|\d:\d\d"
)
# A column is judged by about so many cells, evenly spread, of which more than this share must fit.
_SAMPLED_CELLS = 40
_MOSTLY = 0.7
# So many first cells show whether dates change, and so many whether they have a time of day.
_CELLS_FOR_CHANGE = 2000
_CELLS_FOR_CLOCK = 50
# The year and the day of a split date are looked for by their values in so many first columns.
_FIRST_COLUMNS = 3
# Numbers within this many years of the times only restate them as decimal years.
_DECIMAL_YEAR_SLACK = 0.15
# A column may hold years if more than this share of it are whole numbers in this range.
_YEAR_SHARE = 0.9
_FIRST_YEAR = 1000
_LAST_YEAR = 2299
# Numbers that are to be the time axis by their pattern must lie in a narrower range to be years.
_FIRST_AXIS_YEAR = 1800
_LAST_AXIS_YEAR = 2100
# Unix time in about 1995 and 2040.
_FIRST_UNIX_SECOND = 8e8
_LAST_UNIX_SECOND = 2.2e9
# Years, months and days count along: this share of their steps go no further than 1.
_COUNTING_SHARE = 0.6
# Fewer numbers than this aren't taken for times by their pattern.
_FEWEST_FOR_PATTERN = 8
# On a grid, this share of the steps are the shortest, and this share of the values the commonest.
_GRID_STEP_SHARE = 0.9
_GRID_COUNT_SHARE = 0.8
# Numbers advance if this share of their moves go one way.
_ONE_WAY_SHARE = 0.8
# They advance evenly if this share of the steps differ from the median by at most this part of it.
_EVEN_SHARE = 0.7
_EVEN_SLACK = 0.1


def find_time_columns(
    table: Table, time: str | Sequence[str] | None, others: Sequence[Column]
) -> list[Column]:
    """The columns that together give the time, largest unit first; [] for consecutive rows."""
    if time is not None:
        if str(time).lower() == "none" and time not in [column.name for column in table.columns]:
            return []
        return find_columns(table.columns, time, "time")
    columns = [column for column in table.columns if column not in others]
    dated = [column for column in columns if holds_dates(column)]
    if dated:
        # A date that never changes, such as that of the export, is not the time.
        best = max(
            dated, key=lambda c: (len(set(c.cells[:_CELLS_FOR_CHANGE])) > 1, names_time(c.name))
        )
        if time_part(best.name) == "year":  # 2019/20 beside months
            found = _split_date(columns)
            if found:
                return found
        clock = _clock(best, columns)
        is_constant = len(set(best.cells)) <= 1 and len(best.cells) != 1
        if not is_constant or clock or not _numeric_time(columns):
            return [best, *clock]
    if found := _split_date(columns):
        return found
    if found := _numeric_time(columns):
        if _mostly(found[0], re.compile(r"\d{8}").fullmatch):  # days such as 20200131
            return found + _clock(found[0], columns)
        return found
    # Times in an unknown spelling must be reported, or the rows would pass for consecutive.
    texts = [column for column in columns if not holds_numbers(column)]
    likely = [c for c in texts if names_time(c.name) or _mostly(c, is_date_part, 0.5)]
    if not likely:
        likely = [column for column in texts if _mostly(column, _LIKE_A_DATE.search)]
    return likely[:1]


def note_unused_times(columns: Sequence[Column], notes: Notes) -> None:
    """Where rows are only counted, point out a column that may hold their times after all."""
    if sum(map(holds_numbers, columns)) < 2:
        return
    for column in columns:
        numbers = plain_numbers(column)
        is_coded = numbers is not None and (
            _are_years(numbers) or _unix_seconds(numbers) is not None
        )
        if (_plainly_names_time(column) or is_coded) and len(set(column.cells)) > 1:
            notes.doubts.append(
                f"The rows were taken as consecutive, though {quoted(column.name)} "
                "may hold their times. If it does, "
                f'pass time={quoted(column.name)} (--time); if not, pass time="none".'
            )
            return


def restates_time(column: Column, times: Times) -> bool:
    """Whether a column of numbers only repeats the time or counts the rows."""
    numbers = plain_numbers(column)
    if numbers is None or len(numbers) < 2:
        return False
    if set(words(column.name)[:1]) <= _COUNTERS and (np.diff(numbers) == 1).all():
        return True
    if not isinstance(times.index, pd.DatetimeIndex):
        return False
    numbers = numbers[times.rows]
    part = time_part(column.name)
    if part is not None and part != "week" and (numbers == getattr(times.index, part)).all():
        return True
    if part == "week" and numbers.max() <= 53:
        return True
    decimal_year = times.index.year + times.index.day_of_year / 366
    return bool(np.abs(numbers - decimal_year).max() < _DECIMAL_YEAR_SLACK)


def _mostly(column: Column, test: Callable[[str], object], share: float = _MOSTLY) -> bool:
    cells = column.cells if isinstance(column.cells, list) else []
    sample = [cell for cell in cells[:: max(len(cells) // _SAMPLED_CELLS, 1)] if cell]
    return sum(bool(test(cell)) for cell in sample) > share * len(sample)


def holds_dates(column: Column) -> bool:
    """Whether the column is typed as times, or most of its cells are shaped like dates."""
    if isinstance(column.cells, pd.Index):
        return column.cells.dtype.kind not in "iuf"
    return _mostly(column, is_date, 0.5)


def _clock(dates: Column, columns: list[Column]) -> list[Column]:
    """The columns with the time of day, where the dates repeat and have none."""
    if len(set(dates.cells)) == len(dates.cells):
        return []
    if any(re.search("[1-9].?:|:.?[1-9]", str(cell)) for cell in dates.cells[:_CELLS_FOR_CLOCK]):
        return []
    others = [column for column in columns if column is not dates]
    if clocks := [column for column in others if _mostly(column, is_clock)]:
        return clocks[:1]
    parts = _named_parts(others, ("hour", "minute", "second"))
    if parts:
        return parts
    digits = re.compile(r"[0-2]?\d(\.?[0-5]\d){0,2}").fullmatch
    named = [c for c in others if names_time(c.name) and len(c.name) > 1 and not time_part(c.name)]
    return [column for column in named if _mostly(column, digits)][:1]


def _named_parts(columns: list[Column], parts: Sequence[str]) -> list[Column]:
    """The numeric columns named for these units, up to the first that is absent."""
    found: list[Column] = []
    for part in parts:
        column = next((c for c in columns if time_part(c.name) == part and holds_numbers(c)), None)
        if column is None:
            break
        found.append(column)
    return found


def plain_numbers(column: Column) -> np.ndarray | None:
    """The cells as plain numbers, if all are."""
    if isinstance(column.cells, pd.Index):
        return column.cells.to_numpy() if column.cells.dtype.kind in "iuf" else None
    try:
        numbers = np.array([float(cell.replace(",", ".")) for cell in column.cells])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def filled_down(column: Column) -> list[str]:
    """Text cells, where a blank repeats the one above, as under a year that is written once."""
    if isinstance(column.cells, pd.Index):
        return [str(cell).removesuffix(".0").removesuffix(" 00:00:00") for cell in column.cells]
    cells = pd.Series(column.cells).str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return cells.mask(cells == "").ffill().fillna("").tolist()


def _holds_years(column: Column) -> bool:
    is_named = time_part(column.name) == "year"
    if not holds_numbers(column):
        return is_named and _mostly(column, re.compile(r"\d{4}[-/–]\d+").fullmatch)
    years = pd.to_numeric(pd.Series(filled_down(column)), errors="coerce").clip(0, 9999)
    plausible = (years.between(_FIRST_YEAR, _LAST_YEAR) & (years % 1 == 0)).mean() > _YEAR_SHARE
    counts_along = (years.diff().abs() <= 1).mean() >= _COUNTING_SHARE
    return plausible and (is_named or counts_along or _is_axis(column))


def _plainly_names_time(column: Column) -> bool:
    return names_time(column.name) and column.name.lower() not in ("t", "data")


def _are_years(numbers: np.ndarray) -> bool:
    in_range = numbers.min() >= _FIRST_AXIS_YEAR and numbers.max() <= _LAST_AXIS_YEAR
    return bool(in_range and not (numbers % 1).any())


def _unix_seconds(numbers: np.ndarray) -> np.ndarray | None:
    """The numbers in seconds, if they could be Unix seconds or milliseconds of 1995 to 2040."""
    for per_second in (1, 1000):
        first = _FIRST_UNIX_SECOND * per_second
        last = _LAST_UNIX_SECOND * per_second
        if first <= numbers.min() and numbers.max() <= last:
            return numbers / per_second
    return None


def _is_axis(column: Column) -> bool:
    """Whether numbers are times by their name and pattern, in whatever order the rows stand."""
    if (numbers := plain_numbers(column)) is None:
        return False
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < 2:
        return False
    is_named = names_time(column.name)
    if (seconds := _unix_seconds(distinct)) is not None:
        ends_like_time = any(word == "at" or names_time(word) for word in words(column.name)[-1:])
        by_the_minute = len(seconds) >= _FEWEST_FOR_PATTERN and not (np.diff(seconds) % 60).any()
        return by_the_minute or ((is_named or ends_like_time) and column.name.lower() != "data")
    if _plainly_names_time(column) and (_are_years(distinct) or packed_dates(distinct) is not None):
        return True
    # Measurements in whole units are evenly spaced too, but not all equally frequent.
    steps = np.diff(distinct)
    is_grid = (
        np.mean(steps == steps.min()) >= _GRID_STEP_SHARE
        and np.mean(counts == counts.max()) >= _GRID_COUNT_SHARE
    )
    if not is_grid:
        return False
    if is_named:
        return len(distinct) >= _FEWEST_FOR_PATTERN
    return len(numbers) >= _FEWEST_FOR_PATTERN and _are_years(distinct)


def _cycles(column: Column, largest: int) -> bool:
    numbers = plain_numbers(column)
    if numbers is None or numbers.min() < 1 or numbers.max() > largest or len(numbers) < 3:
        return False
    steps = np.diff(numbers)
    if not steps.any():
        return False
    return bool(np.mean(np.abs(steps[steps != 0]) == 1) >= _COUNTING_SHARE)


def _split_date(columns: list[Column]) -> list[Column]:
    parts = {time_part(column.name): column for column in reversed(columns)}
    year = parts.get("year") or next(filter(_holds_years, columns[:_FIRST_COLUMNS]), None)
    year = year or next((c for c in columns if _is_axis(c) and _holds_years(c)), None)
    if year is None or not _holds_years(year):
        return []
    after = [c for c in columns[columns.index(year) + 1 :] if not c.is_named or names_time(c.name)]
    within = next((parts[part] for part in ("month", "quarter", "week") if part in parts), None)
    if "month" not in parts and "day_of_year" in parts:
        return [year, *_named_parts(columns, ("day_of_year", "hour", "minute", "second"))]
    within = within or next(
        (c for c in columns if _mostly(c, is_date_part) and not _mostly(c, is_clock)), None
    )
    if within is None and len(set(year.cells)) < len(year.cells) and after:
        is_one_month = len(after) > 2 and len(set(after[0].cells)) == 1 and _cycles(after[1], 31)
        within = after[0] if is_one_month or _cycles(after[0], 12) else None
    if within is None:
        return []
    found = [year, within, *_named_parts(columns, ("day", "hour", "minute", "second"))]
    if len(found) == 2:
        periods = set(zip(year.cells, within.cells, strict=True))
        if len(periods) < 0.5 * len(year.cells):  # they repeat, so look for the days
            found += [c for c in columns[:_FIRST_COLUMNS] if c not in found and _cycles(c, 31)][:1]
    if len(found) == 3:
        found += [column for column in columns if _mostly(column, is_clock)][:1]
    return found


def _numeric_time(columns: list[Column]) -> list[Column]:
    numeric = [column for column in columns if holds_numbers(column)]
    for column in sorted(numeric, key=lambda c: time_part(c.name) != "year"):
        if not names_time(column.name):
            continue
        # "T" may be a temperature and "data" the values: a vague name needs rising numbers too.
        is_sure = names_date(column.name) or time_part(column.name) == "year"
        if is_sure or (len(numeric) > 1 and _advances(column, evenly=False)):
            return [column]
        if len(columns) > 1 and _advances(column, evenly=True):
            return [column]
    if len(numeric) > 1 and _advances(numeric[0], evenly=True):
        numbers = plain_numbers(numeric[0])
        is_label = set(words(numeric[0].name)[:1]) <= _COUNTERS or _holds_years(numeric[0])
        if is_label or (numbers is not None and numbers[0] in (0, 1)):
            return numeric[:1]
    return list(filter(_is_axis, numeric))[:1] if len(numeric) > 1 else []


def _advances(column: Column, evenly: bool) -> bool:
    numbers = pd.to_numeric(pd.Series(filled_down(column)).str.replace(",", "."), errors="coerce")
    steps = numbers[np.isfinite(numbers)].diff().dropna()
    if not evenly:
        steps = steps[steps != 0]
        return len(steps) > 0 and max((steps > 0).mean(), (steps < 0).mean()) >= _ONE_WAY_SHARE
    usual = steps.median()
    if len(steps) == 0 or usual == 0:
        return False
    is_usual = (steps - usual).abs() <= _EVEN_SLACK * abs(usual)
    return is_usual.mean() >= _EVEN_SHARE
