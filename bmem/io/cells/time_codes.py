"""Times written as codes of digits, which only a whole column tells apart, and from numbers."""

import re

import numpy as np
import pandas as pd

from bmem.io.cells.table import Notes, quoted
from bmem.io.cells.vocabulary import names_date, names_time, parts_named, time_part

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_YEAR_AND_NUMBER = re.compile(rf"({_YEAR})([-/:. ]?|-?S|KW)(\d\d?)")
_DAY = r"(?:0[1-9]|[12]\d|3[01])"
_MONTH = r"(?:0[1-9]|1[0-2])"
# In order of trial. Ten digits that start with 16 or 17 are Unix time, so clocks need a later year.
_STAMPS = {
    rf"{_YEAR}\d{{4}}": "%Y%m%d",
    r"(?:18|19|20)\d{8}": "%Y%m%d%H",
    r"(?:18|19|20)\d{10}": "%Y%m%d%H%M",
    r"(?:18|19|20)\d{12}": "%Y%m%d%H%M%S",
}
_STAMPS_IF_NAMED = {rf"{_YEAR}[0-3]\d\d": "%Y%j"}
# A pattern of digits is accepted if it fails for at most this share of the cells.
_MOST_FAILING = 0.1
# Under a date's name, numbers in this range are spreadsheet days (1901 to 2119), unless all of them
# could be years.
_FIRST_SHEET_DAY = 367
_END_SHEET_DAY = 80_000
_FIRST_YEAR = 1000
_END_YEAR = 2300
# Under any time's name, the days of 1954 to 2064 get a notice. Lower numbers are more often counts
# of steps.
_FIRST_DOUBTFUL_DAY = 20_000
_END_DOUBTFUL_DAY = 60_000
# Numbers are Unix time if, in some unit, they lie in the years 1973 to 2128.
_FIRST_UNIX_SECOND = 1e8
_END_UNIX_SECOND = 5e9


def spelled_out(cells: list[str], name: str, notes: Notes) -> list[str] | None:
    """Codes such as 202045, 2020.3 or 2020013123 as dates that `read_dates` knows; else None."""
    if periods := _periods(cells, name, notes):
        return periods
    stamps = _STAMPS | _STAMPS_IF_NAMED if names_date(name) else _STAMPS
    for shape, pattern in stamps.items():
        if _all_match(shape, cells):
            times = pd.to_datetime(cells, format=pattern, errors="coerce")
            if times.isna().mean() <= _MOST_FAILING:
                written = np.datetime_as_string(times.to_numpy(), "s")
                # The few that are no dates stay as they are, to be reported.
                return np.where(times.isna(), cells, written).tolist()
    if names_date(name) or time_part(name) == "month":
        return _with_year_last_or_short(cells)
    return None


def from_numbers(numbers: np.ndarray, name: str, notes: Notes) -> pd.Index:
    """Numbers that count time: spreadsheet days, Unix time, or else just themselves."""
    low = numbers.min()
    high = numbers.max()
    whole = not (numbers % 1).any()
    is_dated = names_date(name) or time_part(name) in ("month", "quarter")
    like_years = low >= _FIRST_YEAR and high < _END_YEAR
    if is_dated and low >= _FIRST_SHEET_DAY and high < _END_SHEET_DAY and not like_years:
        notes.choices.append("times read as spreadsheet day numbers")
        seconds = np.rint(numbers * 86400).astype(np.int64)
        return pd.to_datetime(seconds, unit="s", origin="1899-12-30")
    if names_time(name) and low >= _FIRST_DOUBTFUL_DAY and high < _END_DOUBTFUL_DAY:
        day = pd.Timestamp("1899-12-30") + pd.Timedelta(days=low)
        notes.doubts.append(
            f"The times in {quoted(name)} were read as plain numbers, but may be a spreadsheet's "
            f"dates: {low:g} is {day.date()}. If they are, call that column 'date', or format it "
            "as dates."
        )
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if _FIRST_UNIX_SECOND <= low / scale and high / scale < _END_UNIX_SECOND:
            notes.choices.append("times read as Unix time, in UTC")
            ticks = numbers.astype(np.int64) if whole else numbers
            return pd.to_datetime(ticks, unit=unit, utc=True)
    if whole and np.abs(numbers).max() < 2**53:
        return pd.Index(numbers.astype(np.int64))
    return pd.Index(numbers)


def _all_match(shape: str, cells: list[str]) -> bool:
    return all(map(re.compile(shape).fullmatch, cells))


def _periods(cells: list[str], name: str, notes: Notes) -> list[str] | None:
    """A year and the number of a month, quarter or week. Bare years may stand among them."""
    found = {}
    for cell in cells:
        if match := _YEAR_AND_NUMBER.fullmatch(cell):
            found[cell] = match.groups()
        elif not re.fullmatch(_YEAR, cell):
            return None
    if not found:
        return None
    years, joints, digits = map(set, zip(*found.values(), strict=True))
    if "." in joints and max(map(len, digits)) == 2:  # as a number, October loses its zero
        found = {
            cell: (year, joint, number.ljust(2, "0"))
            for cell, (year, joint, number) in found.items()
        }
        digits = {number.ljust(2, "0") for number in digits}
    unit = _unit(years, min(joints), digits, parts_named(name))
    # Decimal years pass through whole ones.
    are_decimal_years = "." in joints and any(cell not in found for cell in cells)
    if unit is None or are_decimal_years:
        return None
    if unit != "M" or "." in joints:
        word = {"M": "month", "Q": "quarter", "W": "ISO week"}[unit]
        notes.choices.append(f"{next(iter(found))} read as a year and its {word}")
    return [f"{found[cell][0]}-{unit}{found[cell][2]}" if cell in found else cell for cell in cells]


def _unit(years: set[str], joint: str, digits: set[str], named: set[str]) -> str | None:
    numbers = set(map(int, digits))
    is_padded = min(map(len, digits)) == 2
    if min(numbers) == 0:
        return None
    fills_years = numbers == {1, 2, 3, 4} and len(years) > 1
    # In Dutch, KW is a quarter, and in German a week.
    looks_quarterly = fills_years and (joint == "KW" or not is_padded)
    if max(numbers) <= 4 and ("quarter" in named or looks_quarterly):
        return None if "month" in named or "S" in joint else "Q"
    wraps_like_weeks = {1, 52} <= numbers and len(years) > 1
    looks_weekly = wraps_like_weeks or ("S" in joint and max(numbers) > 2)
    if max(numbers) <= 53 and ("week" in named or looks_weekly):
        return "W" if is_padded or joint not in ("", ".") else None
    has_yearly_average = numbers == set(range(1, 14)) and joint == ""  # as month 13
    is_month = max(numbers) <= 12 or has_yearly_average
    return "M" if is_month and is_padded and joint in ("", ".") else None


def _with_year_last_or_short(cells: list[str]) -> list[str] | None:
    """01.2020, 012020, 01/20, 200131 and 31012020, which lose outer zeros if held as numbers."""
    if _all_match(r"(0?[1-9]|1[0-2])\.(19|2)\d{0,3}", cells):
        return [f"{month}/{year:0<4}" for month, year in (cell.split(".") for cell in cells)]
    if _all_match(r"(0?[1-9]|1[0-2])(19|20)\d\d", cells) and max(map(len, cells)) == 6:
        return [f"{cell[:-4]}/{cell[-4:]}" for cell in cells]
    if _all_match(r"(0?[1-9]|1[0-2])/\d\d", cells):
        return [
            f"{pd.Timestamp(2000, int(cell[:-3]), 1).month_name()} {cell[-2:]}" for cell in cells
        ]
    has_short_year = _all_match(rf"\d\d{_MONTH}{_DAY}|{_DAY}{_DAY}\d\d", cells)
    if has_short_year or _all_match(r"\d{3,4}(19|20)\d\d", cells):
        padded = (cell.zfill(len(cell) + len(cell) % 2) for cell in cells)
        return [f"{cell[:2]}/{cell[2:4]}/{cell[4:]}" for cell in padded]
    return None
