"""Take one written date apart. What only a whole column can settle is left open."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from bmem.io.cells.table import folded
from bmem.io.cells.vocabulary import is_weekday, month_number

ISO_DATE = re.compile(
    r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?"
)
_ZONES_AT = {
    0: "z utc gmt wet",
    1: "bst cet mez west",
    2: "cest mesz eet",
    3: "eest",
    9: "jst",
    10: "aest",
    11: "aedt",
}
_ZONES_AT |= {-4: "edt", -5: "est cdt", -6: "cst mdt", -7: "mst pdt", -8: "pst"}
_ZONES = {zone: hours for hours, zones in _ZONES_AT.items() for zone in zones.split()}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<=\d{4}):|[ ,_]+|^)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?:(?P<half>[ap])\.?m\.?|uhr)? ?(?P<zone>{'|'.join(_ZONES)})? "
    r"?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_NOTE = re.compile(r" ?(\[[^\]]*\]|\([^)]*\)|\*+)$|(?<=\d) [pre]$")
# Other spellings, and how to bring each into the order of date, clock and zone.
_RESPELLINGS = [
    (re.compile(pattern), usual)
    for pattern, usual in {
        r"^(week (of|ending|ended|beginning|commencing|starting)|w/[ec]) ": "",
        r"(?<=\d\d) [a-z]+/[a-z_]+$": "",  # the name of a zone adds nothing to a local clock
        r"^(\d{8})[t :_-](\d\d)(\d\d)(\d\d)(?=z?$|[+-])": r"\1 \2:\3:\4",
        r"^(\d{8})[t :_-](\d\d)(\d\d)(?=z?$|[+-])": r"\1 \2:\3",
        r"^(.*\d) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$": r"\1 \3 \2",
        r"^([^:]*\d) (?:at|um|a|-) (?=\d\d?:\d\d)": r"\1 ",
        r"\b(\d)e(?= [a-z])": r"\1",
    }.items()
]
_SPAN = re.compile(r"(.{8,}?)(?: [-–] | to | bis |/(?=\d{4}-))(.{5,})")
# A character that no date has, or a number such as -3, 1,5 or 12.5K.
_NO_DATE = re.compile(r"[^\w\s./,:'’–°-]|^-|\d,\d{1,3}$|\d,\d+,|^\d{1,3}\.\d+ ?[a-z]{1,2}$")
_FILLERS = set("de del of the st nd rd th er eme г r 年 月 日 fy yr".split())
_UNITS = {
    **dict.fromkeys("q qtr quarter quartal t trim trimestre k kv kvartal kwartaal vj".split(), "Q"),
    **dict.fromkeys("h s hj half halbjahr semestre".split(), "H"),
    **dict.fromkeys("w wk week kw woche semaine semana".split(), "W"),
    **dict.fromkeys("m mm".split(), "M"),
}
_MONTHS_IN = {"H": 6, "Q": 3, "M": 1}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
# A cell with more characters is not tried as a date.
_LONGEST_DATE = 80
# Bare digits are a year, or a packed date such as 20200131, from these years on and before the
# last.
_FIRST_YEAR = 1000
_FIRST_PACKED_YEAR = 1600
_END_YEAR = 2300


class Date(NamedTuple):
    """`kind` is Y, H, Q, M, W or D; or "?" if month and day may be swapped.

    A year may have two digits.
    """

    kind: str
    year: int
    month: int = 1
    day: int = 1
    clock: str = ""


def is_date(cell: str) -> bool:
    """Whether the cell is shaped like a date.

    A bare number is not, since it may as well be a value.
    """
    if ISO_DATE.fullmatch(cell):
        return True
    is_bare_number = re.fullmatch(r"-?[\d]*[.,]?\d*", cell)
    return not is_bare_number and parse_date(cell) is not None


def is_date_part(cell: str) -> bool:
    """Whether the cell is a month name, a quarter such as Q1, or a time of day."""
    text = folded(cell).rstrip(".")
    if text.isalpha():
        return month_number(text) is not None
    if re.fullmatch(r"(q|qtr|t|h) ?0?[1-4]|m(0?[1-9]|1[0-3])|w\d\d?", text):
        return True
    return is_clock(text)


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day."""
    return _CLOCK.fullmatch(folded(cell)) is not None


def parse_date(cell: str) -> Date | None:
    """The parts of a date, or of the start of a span, or None.

    They aren't checked against the calendar.
    """
    if len(cell) > _LONGEST_DATE:
        return None
    text = _NOTE.sub("", folded(cell.replace("º", "")))
    clock = ""
    for pattern, usual in _RESPELLINGS:
        text = pattern.sub(usual, text)
    span = _SPAN.fullmatch(text)
    if span and (is_clock(span[2]) or parse_date(span[2])):
        text = span[1]
    if match := _CLOCK.search(text):
        text = text[: match.start()]
        clock = _iso_clock(match)
    date = _parse_day(text)
    if date is None or not clock:
        return date
    return date._replace(clock=clock) if date.kind in "D?" else None


def _iso_clock(match: re.Match[str]) -> str:
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    minute = match["minute"] or "00"
    second = (match["second"] or "00").replace(",", ".")
    offset = match["offset"] or ""
    if match["zone"] and not offset:
        offset = f"{_ZONES[match['zone']]:+03}:00"
    return f"{hour:02}:{minute}:{second}{offset}"


@lru_cache(maxsize=4096)
def _parse_day(text: str) -> Date | None:
    if _NO_DATE.search(text):
        return None
    tokens = [token for token in re.findall(r"\d+|[^\W\d_]+", text) if token not in _FILLERS]
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    if not 1 <= len(digits) <= 3 or len(names) > 3:
        return None
    while names and len(digits) + len(names) > 3 and tokens[0] == names[0] and is_weekday(names[0]):
        tokens = tokens[1:]
        names = names[1:]
    if len(digits) == 3 and names == tokens[3:] == re.findall(r"\d,? ([a-z]{3,})$", text):
        names = [name for name in names if not is_weekday(name)]
    if not names:
        # Between digits, a space or a comma separates cells or decimals, not a date's fields.
        return None if re.search(r"\d \d|,", text) else _from_digits(digits)
    if len(names) == 1 and names[0] in _UNITS and len(digits) == 2:
        return _from_unit(_UNITS[names[0]], digits)
    if names[0] in _ROMAN and len(digits) == 1 and len(digits[0]) == 4:
        return Date("Q", int(digits[0]), 3 * _ROMAN[names[0]] - 2)
    month = month_number(names[0])
    if len(names) > 1:
        # Jan-Mar 2020 starts in January; in Nov-Jan 2020, the year is that of either end.
        if len(names) > 2 or len(digits) > 1:
            return None
        last_month = month_number(names[1])
        if month is None or last_month is None or last_month <= month:
            return None
    if month is None or len(digits) > 2:
        return None
    year, *day = digits if len(digits[0]) == 4 else digits[::-1]
    if len(year) not in (2, 4) or (day and len(day[0]) > 2):
        return None
    return Date("D", int(year), month, int(day[0])) if day else Date("M", int(year), month)


def _from_digits(digits: list[str]) -> Date | None:
    numbers = [int(token) for token in digits]
    match [max(len(token), 2) for token in digits]:
        case [4] if _FIRST_YEAR <= numbers[0] < _END_YEAR:
            return Date("Y", numbers[0])
        case [8] if _FIRST_PACKED_YEAR <= numbers[0] // 10_000 < _END_YEAR:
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
        return Date("W", monday.year, monday.month, monday.day) if year >= _FIRST_YEAR else None
    if unit == "M" and number == 13:  # the yearly average in labour statistics
        return Date("Y", year)
    return Date(unit, year, (number - 1) * _MONTHS_IN[unit] + 1)
