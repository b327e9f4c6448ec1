"""Take one written date apart. What only a whole column can settle is left open."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from bmem.io.table import folded
from bmem.io.vocabulary import is_weekday, month_number

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")
_ZONES_AT = {0: "z utc gmt", 1: "bst cet mez", 2: "cest mesz", -4: "edt", -5: "est", -7: "pdt", -8: "pst"}
_ZONES = {zone: hours for hours, zones in _ZONES_AT.items() for zone in zones.split()}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[ ,_]+|^)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?:(?P<half>[ap])\.?m\.?|uhr)? ?(?P<zone>{'|'.join(_ZONES)})? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_NOTE = re.compile(r" ?(\[[^\]]*\]|\([^)]*\)|\*+)$|(?<=\d) [pre]$")
_FILLERS = set("de del of the st nd rd th er o г r 年 月 日 fy yr".split())
_UNITS = {
    **dict.fromkeys("q qtr quarter quartal t trim trimestre k kv kvartal kwartaal vj".split(), "Q"),
    **dict.fromkeys("h s hj half halbjahr semestre".split(), "H"),
    **dict.fromkeys("w wk week kw".split(), "W"),
    **dict.fromkeys("m mm".split(), "M"),
}
_MONTHS_IN = {"H": 6, "Q": 3, "M": 1}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}


class Date(NamedTuple):
    """`kind` is Y, H, Q, M, W or D; or "?" if month and day may be swapped. A year may have two digits."""

    kind: str
    year: int
    month: int = 1
    day: int = 1
    clock: str = ""


def is_date(cell: str) -> bool:
    """Whether the cell is shaped like a date. A bare number is not, since it may as well be a value."""
    return bool(ISO_DATE.fullmatch(cell)) or (not re.fullmatch(r"-?[\d]*[.,]?\d*", cell) and bool(parse_date(cell)))


def is_date_part(cell: str) -> bool:
    """Whether the cell is a month name, a quarter such as Q1, or a time of day."""
    text = folded(cell).rstrip(".")
    if text.isalpha():
        return month_number(text) is not None
    return bool(re.fullmatch(r"(q|qtr|t|h) ?0?[1-4]|m(0?[1-9]|1[0-3])|w\d\d?", text) or _CLOCK.fullmatch(text))


def parse_date(cell: str) -> Date | None:
    """The parts of a date, or None. They aren't checked against the calendar."""
    if len(cell) > 60:
        return None
    text, clock = _NOTE.sub("", folded(cell)), ""
    if match := _CLOCK.search(text):
        text, clock = text[: match.start()], _iso_clock(match)
    date = _parse_day(text)
    if date is None or not clock:
        return date
    return date._replace(clock=clock) if date.kind in "D?" else None


def _iso_clock(match: re.Match[str]) -> str:
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    offset = match["offset"] or (f"{_ZONES[match['zone']]:+03}:00" if match["zone"] else "")
    return f"{hour:02}:{match['minute'] or '00'}:{(match['second'] or '00').replace(',', '.')}{offset}"


@lru_cache(maxsize=4096)
def _parse_day(text: str) -> Date | None:
    if re.search(r"[^\w\s./,:'’–°º-]|^-|\d,\d{1,3}$|\d,\d+,", text):
        return None
    tokens = [token for token in re.findall(r"\d+|[^\W\d_]+", text) if token not in _FILLERS]
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    if not 1 <= len(digits) <= 3 or len(names) > 3:
        return None
    while names and len(digits) + len(names) > 3 and tokens[0] == names[0] and is_weekday(names[0]):
        tokens, names = tokens[1:], names[1:]
    if not names:
        # A bare space or a comma between digits separates cells or decimals, not the fields of a date.
        return None if re.search(r"\d \d|,", text) else _from_digits(digits)
    if len(names) == 1 and names[0] in _UNITS and len(digits) == 2:
        return _from_unit(_UNITS[names[0]], digits)
    if names[0] in _ROMAN and len(digits) == 1 and len(digits[0]) == 4:
        return Date("Q", int(digits[0]), 3 * _ROMAN[names[0]] - 2)
    month = month_number(names[0]) if len(names) == 1 else None
    if month is None or len(digits) > 2:
        return None
    year, *day = digits if len(digits[0]) == 4 else digits[::-1]
    if len(year) not in (2, 4) or (day and len(day[0]) > 2):
        return None
    return Date("D", int(year), month, int(day[0])) if day else Date("M", int(year), month)


def _from_digits(digits: list[str]) -> Date | None:
    numbers = [int(token) for token in digits]
    match [4 if len(token) == 4 else 2 if len(token) <= 2 else len(token) for token in digits]:
        case [4] if 1000 <= numbers[0] < 2300:
            return Date("Y", numbers[0])
        case [8] if 1600 <= numbers[0] // 10_000 < 2300:
            return Date("D", numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100)
        case [4, 4] if numbers[1] == numbers[0] + 1:
            return Date("Y", numbers[0])
        case [4, 2]:
            return Date("M", numbers[0], numbers[1])
        case [2, 4]:
            return Date("M", numbers[1], numbers[0])
        case [4, 2, 2]:
            return Date("D", numbers[0], numbers[1], numbers[2])
        case [2, 2, 4] | [2, 2, 2] if len(digits[2]) > 1:
            return Date("?", numbers[2], numbers[0], numbers[1])
    return None


def _from_unit(unit: str, digits: list[str]) -> Date | None:
    year, number = (int(token) for token in sorted(digits, key=len, reverse=True))
    if len(digits[0]) == len(digits[1]) or max(map(len, digits)) not in (2, 4):
        return None
    if unit == "W":
        try:
            monday = dt.date.fromisocalendar(year, number, 1)
        except ValueError:
            return None
        return Date("W", monday.year, monday.month, monday.day) if year >= 1000 else None
    if unit == "M" and number == 13:  # the yearly average in labour statistics
        return Date("Y", year)
    return Date(unit, year, (number - 1) * _MONTHS_IN[unit] + 1)
