"""Rules in words, such as "day after 4th Thursday of November", and the times that they name."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from bmem.components.calendar.spans import DAY, Spans, days_of_months, weekday
from bmem.errors import InputError

WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()
_MONTHS = (
    "January February March April May June July August September October November December".split()
)
_LENGTHS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_ENDINGS = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}
_ORDINALS = [f"{n}{_ENDINGS.get(n, 'th')}" for n in range(1, 32)]

# A family gives each day one key, and these are the names of its keys.
FAMILIES: dict[str, dict[int, str]] = {
    "date": {
        31 * m + d: f"{d + 1} {month}"
        for m, month in enumerate(_MONTHS)
        for d in range(_LENGTHS[m])
    },
    "nth in year": {
        35 * m + 7 * n + d: f"{_ORDINALS[n]} {day} of {month}"
        for m, month in enumerate(_MONTHS)
        for n in range(4)
        for d, day in enumerate(WEEKDAYS)
    },
    "last in year": {
        7 * m + d: f"last {day} of {month}"
        for m, month in enumerate(_MONTHS)
        for d, day in enumerate(WEEKDAYS)
    },
    "day of month": {d: f"{ordinal} of the month" for d, ordinal in enumerate(_ORDINALS)},
    "end of month": {0: "last day of the month"},
    "nth in month": {
        7 * n + d: f"{_ORDINALS[n]} {day} of the month"
        for n in range(4)
        for d, day in enumerate(WEEKDAYS)
    },
    "last in month": {d: f"last {day} of the month" for d, day in enumerate(WEEKDAYS)},
    "Easter": {0: "Easter"},
    "day of week": dict(enumerate(WEEKDAYS)),
    "weekday": {0: "weekday"},
    "day": {0: "day"},
}
_BASES = {
    name.lower(): (family, key) for family, names in FAMILIES.items() for key, name in names.items()
}
# By how many days a Saturday and a Sunday are moved; None drops them.
MOVES = {
    "": (0, 0),
    " on a weekday": None,
    " or the nearest weekday": (-1, 1),
    " or the next weekday": (2, 1),
    " or the previous weekday": (-1, -2),
}
_GRAMMAR = re.compile(
    rf"(?:(?:([1-9]\d?) days?|day) (before|after) )?(?:every )?(.+?)({'|'.join(MOVES)})"
    r"(?: at ([01]?\d|2[0-3]):([0-5]\d))?"
)


def easter_sundays(days: np.ndarray) -> np.ndarray:
    """Those of the years that these days reach."""
    ends = np.array([days.min(), days.max()]).astype("M8[D]")
    first, last = ends.astype("M8[Y]").astype(int) + 1970
    sundays = [easter(year) for year in range(first, min(last, 9999) + 1)]
    return np.array(sundays, "M8[D]").astype(np.int64)


def keys_of(family: str, days: np.ndarray) -> np.ndarray:
    """Each day's key in a family. Keys without a name, such as -1, belong to no rule."""
    if family == "Easter":
        return np.where(np.isin(days, easter_sundays(days)), 0, -1)
    months = days.astype("M8[D]").astype("M8[M]")
    day_of_week = weekday(days)
    first, stop = days_of_months(months, 1)
    month = months.astype(np.int64) % 12
    day = days - first
    left = stop - 1 - days
    return {
        "date": 31 * month + day,
        "nth in year": 35 * month + 7 * (day // 7) + day_of_week,
        "last in year": np.where(left < 7, 7 * month + day_of_week, -1),
        "day of month": day,
        "end of month": left,
        "nth in month": 7 * (day // 7) + day_of_week,
        "last in month": np.where(left < 7, day_of_week, -1),
        "day of week": day_of_week,
        "weekday": day_of_week // 5,
        "day": np.zeros_like(days),
    }[family]


def moved(days: np.ndarray, move: str) -> tuple[np.ndarray, np.ndarray]:
    """The days after one of `MOVES`, and which of them it keeps."""
    by = MOVES[move]
    if by is None:
        return days, weekday(days) < 5
    return days + np.array([0, 0, 0, 0, 0, *by])[weekday(days)], np.ones(days.size, bool)


def distance(count: int, unit: str = "day") -> str:
    """Such as "day after " or "2 weeks before "."""
    if not count:
        return ""
    amount = unit if abs(count) == 1 else f"{abs(count)} {unit}s"
    side = "after" if count > 0 else "before"
    return f"{amount} {side} "


class Rule(NamedTuple):
    """The days with one key of a family, moved off the weekend and shifted; perhaps at one time."""

    family: str
    key: int
    move: str = ""
    shift: int = 0
    minute: int | None = None  # since midnight, or since the full hour in the family "hour"

    def text(self, every: str = "") -> str:
        if self.family == "hour":
            return f"{every}hour at :{self.minute:02}"
        time = "" if self.minute is None else f" at {self.minute // 60:02}:{self.minute % 60:02}"
        return f"{distance(self.shift)}{every}{FAMILIES[self.family][self.key]}{self.move}{time}"

    def days(self, spans: Spans) -> np.ndarray:
        days = spans.days
        days, kept = moved(days[keys_of(self.family, days) == self.key], self.move)
        return days[kept] + self.shift

    def column(self, spans: Spans) -> np.ndarray:
        """How often it happens at each time."""
        if self.minute is None:
            return spans.count(self.days(spans))
        cycle = 3600 if self.family == "hour" else DAY
        if spans.step >= cycle:
            raise InputError(
                f"The series' steps are too long for the rule {self.text()!r}. "
                "Drop its time of day."
            )
        # Steps of less than a minute all count, for the length of that minute.
        start = spans.clock % cycle
        length = max(spans.step, 60)
        now = (60 * self.minute - start // 60 * 60) % cycle < length
        if self.family == "hour":
            return now.astype(float)
        return np.where(now, spans.count(self.days(spans)), 0.0)


def parse_rule(text: str) -> Rule:
    words = " ".join(text.lower().split())
    hourly = re.fullmatch(r"(?:every )?hour at :([0-5]\d)", words)
    if hourly:
        return Rule("hour", 0, minute=int(hourly[1]))
    found = _GRAMMAR.fullmatch(words)
    if found and found[3] in _BASES:
        count, side, base, move, hour, minute = found.groups()
        family, key = _BASES[base]
        shift = int(count or 1) * {"before": -1, "after": 1, None: 0}[side]
        since_midnight = None if hour is None else 60 * int(hour) + int(minute)
        return Rule(family, key, move, shift, since_midnight)
    raise InputError(
        f"The rule {text!r} can't be read. Write it like '25 December', 'last Monday of May', "
        "'2 days before Easter', '1st of the month or the next weekday', 'day at 02:00' or "
        "'trading days', or list its days in dates=."
    )


def _trading_days(spans: Spans) -> dict[str, np.ndarray]:
    """Contrasts with Sunday, so that each coefficient compares its day with the average day."""
    counts = []
    for d in range(7):
        days_since_last = (weekday(spans.first) - d - 1) % 7
        counts.append(((spans.stop - spans.first + days_since_last) // 7).astype(float))
    return {f"extra {WEEKDAYS[d]}": counts[d] - counts[6] for d in range(6)}


def week_beside(days: np.ndarray, spans: Spans, weeks: int) -> np.ndarray:
    """Each time's share of the week that lies so many weeks after these days, or before them."""
    offsets = np.sign(weeks) * (np.arange(1, 8) + 7 * (abs(weeks) - 1))
    return spans.count(np.setdiff1d(np.add.outer(days, offsets), days)) / 7


TRADING_DAYS = "trading days"
LEAP_YEAR = "leap year"
EASTER = "Easter"
BEFORE_EASTER = "week before Easter"
# What a monthly or quarterly series gets by default.
MONTHLY = (TRADING_DAYS, LEAP_YEAR, EASTER, BEFORE_EASTER)


def columns_of(text: str, spans: Spans) -> dict[str, np.ndarray]:
    """A rule's regressors, by label."""
    if text == TRADING_DAYS:
        if not spans.months:
            raise InputError(
                "Trading days are for monthly and quarterly series. For days, use Seasonal(7)."
            )
        return _trading_days(spans)
    if text == LEAP_YEAR:
        return {text: parse_rule("29 February").column(spans)}
    if text == BEFORE_EASTER:
        return {text: week_beside(parse_rule(EASTER).days(spans), spans, -1)}
    rule = parse_rule(text)
    return {rule.text("every "): rule.column(spans)}


def checked_rule(text: object) -> str:
    """A rule in its usual spelling."""
    if not isinstance(text, str):
        raise InputError(
            f"A rule is a text such as '25 December', not {text!r}. List single days in dates=."
        )
    for name in MONTHLY:
        if name.lower() == text.lower():
            return name
    return parse_rule(text).text()


def _is_ambiguous(time: object) -> bool:
    """Whether it is a number, or a text that doesn't begin with a date in ISO form."""
    if isinstance(time, str):
        return not re.match(r"\d{4}-\d\d-\d\d", time)
    return pd.api.types.is_number(time)


def checked_dates(name: str, given: object) -> list[str]:
    """The user's days, in ISO form."""
    try:
        listed = list(given) if pd.api.types.is_list_like(given) else [given]  # type: ignore[call-overload]
        times = [
            each.start_time if isinstance(each, pd.Period) and each.freqstr == "D" else each
            for each in listed
        ]
        if any(map(_is_ambiguous, times)):
            raise ValueError
        stamps = [pd.Timestamp(time).tz_localize(None) for time in times]
        if not stamps or any(pd.isna(stamp) or stamp != stamp.normalize() for stamp in stamps):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"The dates of {name!r} must be one or more whole days, such as "
            "['2024-11-29', '2025-11-28']. For parts of a day, use a Regression."
        ) from None
    return sorted({stamp.date().isoformat() for stamp in stamps})
