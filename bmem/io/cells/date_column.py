"""Read a column of dates, settling what one cell can't: field order, century and frequency."""

import datetime as dt
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.dates import ISO_DATE, Date, parse_date
from bmem.io.cells.table import Notes, quoted
from bmem.io.timeindex.labels import UTC_OFFSET, parse_iso

_FINEST_FIRST = {
    "D": "daily",
    "W": "weekly",
    "M": "monthly",
    "Q": "quarterly",
    "H": "half-yearly",
    "Y": "yearly",
}
_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
# Months are evenly spaced if more than this share of their steps are the shortest, among more than
# so many steps.
_EVEN_SHARE = 0.8
_FEW_STEPS = 3
# Two-digit years that would end further ahead than this belong to the century before.
_MOST_YEARS_AHEAD = 20
# A frequency counts if this share of the dates have it.
_FREQUENCY_SHARE = 0.1


class Times(NamedTuple):
    """The times of a table, and the rows that they belong to."""

    index: pd.Index
    rows: np.ndarray


def read_dates(
    cells: list[str],
    where: Callable[[int], str],
    dayfirst: bool | None,
    kind: str | None,
    notes: Notes,
) -> Times:
    """The cells as times.

    Where they mix frequencies, those of `kind` are kept, or else the finest.
    """
    rows = np.arange(len(cells))
    texts = cells
    late = np.zeros(len(cells), bool)
    if not all(map(ISO_DATE.fullmatch, cells)):
        known = {cell: parse_date(cell) for cell in set(cells)}
        dates = [date for date in map(known.get, cells) if date]
        if len(dates) < len(cells):
            row = next(row for row, cell in enumerate(cells) if known[cell] is None)
            raise not_a_time(cells[row], where(row))
        dates = _settle_split_years(dates)
        dates = _settle_order(dates, cells, dayfirst, notes)
        dates = _settle_century(dates, cells, notes)
        rows = _rows_of_one_frequency(dates, kind, notes)
        dates = [dates[row] for row in rows]
        if dates[0].kind == "Y":
            return Times(pd.Index([date.year for date in dates]), rows)
        late = np.array([date.clock.startswith("24:00") for date in dates])
        texts = [_iso_text(date) for date in dates]
    index = pd.Index(texts)
    try:
        times = parse_iso(index)
    except ValueError:
        invalid = pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce").isna()
        row = rows[invalid.argmax()]
        raise not_a_time(cells[row], where(row)) from None
    if str(times.tz) == "UTC":
        offsets = [_utc_offset(text) for text in texts]
        if "" in offsets:
            row = rows[offsets.index("")]
            raise InputError(
                f"{quoted(cells[row])} on {where(row)} has no UTC offset, and other times have "
                "one. Write it for all of them, or for none."
            )
        if len(set(offsets)) > 1:
            notes.choices.append("times converted to UTC")
    if late.any():
        times = times + pd.to_timedelta(late.astype(int), "D")
    return Times(times, rows)


def _iso_text(date: Date) -> str:
    """24:00 is written as 00:00 of the same day, to which the caller adds a day."""
    clock = date.clock or "00:00"
    if clock.startswith("24:00"):
        clock = "00" + clock[2:]
    return f"{date.year:04}-{date.month:02}-{date.day:02}T{clock}"


def _utc_offset(text: str) -> str:
    found = UTC_OFFSET.search(text[-9:])
    return found[0] if found else ""


def not_a_time(cell: str, place: str) -> InputError:
    """The error for a cell of the time column that can't be read."""
    if cell:
        cause = f"{quoted(cell)} on {place} is not a date or time"
    else:
        cause = f"The time is missing on {place}"
    return InputError(
        f"{cause}. Correct or remove it, name another time column with time= (--time), "
        'or pass time="none" to take the rows as consecutive.'
    )


def _settle_split_years(dates: list[Date]) -> list[Date]:
    """2010/11 is a month, unless every label names two years in a row."""
    if len(set(dates)) > 1 and all(d.kind == "M" and d.month == (d.year + 1) % 100 for d in dates):
        return [Date("Y", date.year) for date in dates]
    return dates


def _settle_order(
    dates: list[Date], cells: list[str], dayfirst: bool | None, notes: Notes
) -> list[Date]:
    rows = [row for row, date in enumerate(dates) if date.kind == "?"]
    if not rows:
        return dates
    last, first, second = np.array([dates[row][1:4] for row in rows]).T
    changes = [np.count_nonzero(np.diff(field)) for field in (first, second, last)]
    year_leads = first.max() > 31 or (changes[2] > 2 * max(changes[:2]) and changes[1] > 0)
    if dayfirst is None and last.max() <= 31 and second.max() <= 12 and year_leads:
        order = "year"
        fields = (first, second, last)
    else:
        if dayfirst is None:
            dayfirst = _is_day_first(first, second, last, [cells[row] for row in rows], notes)
        order = "day" if dayfirst else "month"
        fields = (last, second, first) if dayfirst else (last, first, second)
        if fields[1].max() > 12:
            raise InputError(
                f"{quoted(cells[rows[fields[1].argmax()]])} is not a date with the {order} first. "
                f"Correct it, or choose the order with {_ORDER_OPTIONS}."
            )
    notes.choices.append(f"dates with the {order} first")
    dates = dates.copy()
    for row, year, month, day in zip(rows, *(field.tolist() for field in fields), strict=True):
        dates[row] = Date("D", year, month, day, dates[row].clock)
    return dates


def _is_day_first(
    first: np.ndarray, second: np.ndarray, year: np.ndarray, cells: list[str], notes: Notes
) -> bool:
    if first.max() > 12 or second.max() > 12:
        return bool((first > 12).sum() >= (second > 12).sum())
    is_dotted = all(cell.count(".") >= 2 for cell in cells)  # dots never go month first
    if is_dotted or (first == second).all():
        return True
    example = quoted(cells[int((first != second).argmax())])
    for dayfirst, day, month in ((True, first, second), (False, second, first)):
        # Even steps across a new year; the other reading is a few days of each January.
        steps = np.diff(np.unique(12 * year + month))
        is_even = len(steps) > _FEW_STEPS and np.mean(steps == steps.min()) > _EVEN_SHARE
        if np.ptp(day) == 0 and np.ptp(year) > 0 and is_even:
            notes.doubts.append(
                f"Dates such as {example} were read with the {'day' if dayfirst else 'month'} "
                "first, the only order that spaces them evenly. To be sure, pass "
                f"{_ORDER_OPTIONS}."
            )
            return dayfirst
    raise InputError(
        f"The dates are ambiguous: {example} could have the day or the month first, and no other "
        f"date settles it. Pass {_ORDER_OPTIONS}."
    )


def _settle_century(dates: list[Date], cells: list[str], notes: Notes) -> list[Date]:
    """Two-digit years become the latest unbroken run of years that doesn't lie in the future."""
    short = np.unique([date.year for date in dates if date.year < 100])
    if len(short) == 0:
        return dates
    if all(date.kind == "M" for date in dates):
        steps = np.diff([(date.year, date.month) for date in dates], axis=0)
        year_changes, month_changes = np.count_nonzero(steps, axis=0)
        years_run_like_days = year_changes > 2 * month_changes > 0
        years_fit_one_month = month_changes == 0 and 1 <= short[0] < short[-1] <= 31
        if years_run_like_days or years_fit_one_month:
            raise InputError(
                f"Dates such as {quoted(cells[0])} seem to have no year. Add it, in four digits."
            )
    start = int(short[np.diff(short, prepend=short[-1] - 100).argmax()])
    span = int(((short - start) % 100).max())
    today = dt.date.today().year
    first = 2000 + start
    if first > today + 1 or first + span > today + _MOST_YEARS_AHEAD:
        first -= 100
    notes.choices.append(f"two-digit years taken to start in {first}")
    return [d._replace(year=first + (d.year - start) % 100) if d.year < 100 else d for d in dates]


def _rows_of_one_frequency(dates: list[Date], wanted: str | None, notes: Notes) -> np.ndarray:
    kinds = np.array([date.kind for date in dates])
    counts = {kind: int((kinds == kind).sum()) for kind in _FINEST_FIRST if kind in kinds}
    if len(counts) == 1:
        return np.arange(len(dates))
    # A stray finer date must not displace the series.
    usual = next(kind for kind, count in counts.items() if count >= _FREQUENCY_SHARE * len(dates))
    kept = wanted if wanted in counts else usual
    others = " and ".join(
        f"{count} {_FINEST_FIRST[kind]}" for kind, count in counts.items() if kind != kept
    )
    notes.choices.append(f"{others} rows left out (see frequency=, --frequency)")
    return np.flatnonzero(kinds == kept)
