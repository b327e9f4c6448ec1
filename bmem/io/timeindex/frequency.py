"""What follows from the step of a regular index: its future, its seasons and its name in words."""

import numpy as np
import pandas as pd
from pandas import offsets

from bmem.errors import InputError
from bmem.io.limits import MAX_LENGTH
from bmem.io.timeindex import calendars
from bmem.io.timeindex.grid import float_spacing, is_time_index
from bmem.io.timeindex.labels import iso_time

_DAY = 86400
_MONTH_NAMES = {0.5: "twice a month", 1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}
_DURATIONS = [
    (7 * _DAY, "weekly", "weeks"),
    (_DAY, "daily", "days"),
    (3600, "hourly", "hours"),
    (60, "every minute", "minutes"),
    (1, "every second", "seconds"),
]
# Steps of a minute up to so many seconds have hours and days as seasons; from here, days and weeks.
_WEEKLY_FROM_SECONDS = 300
# Plain numbers in this range may be years.
_FIRST_YEAR = 1500
_LAST_YEAR = 2300


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """The `steps` labels after a regular index.

    Labels that aren't times go on as positions n, n + 1, ...
    """
    is_whole = isinstance(steps, int | np.integer) and not isinstance(steps, bool)
    if not is_whole or not 0 <= steps <= MAX_LENGTH:
        raise InputError(f"steps must be a whole number from 0 to {MAX_LENGTH:,}, not {steps!r}.")
    if len(index) == 0 or not is_time_index(index):
        return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
    ahead = np.arange(1, steps + 1)
    if isinstance(index, pd.PeriodIndex):
        ordinals = index.asi8[-1] + ahead * _period_step(index)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        rule = _rule(index)
        if rule is None:
            raise InputError(
                "These times have no frequency to continue. Set one with data.asfreq(...)."
            )
        if isinstance(index, pd.TimedeltaIndex):
            future = pd.timedelta_range(
                index[-1], periods=steps + 1, freq=rule.offset, unit=index.unit
            )
        else:
            future = calendars.lay_out(index[-1], rule, length=steps + 1)
        return future[1:].rename(index.name)
    step = _number_step(index)
    if index.dtype.kind == "f":
        return pd.Index(np.round(index[-1] + step * ahead, 12), name=index.name)
    first = int(index[-1]) + int(step)
    return pd.RangeIndex(first, first + steps * int(step), int(step), name=index.name)


def season_candidates(index: pd.Index) -> list[float]:
    """The usual seasonal periods of a regular index, in steps and shortest first; maybe none."""
    hours = _opening_hours(index)
    if hours is not None and hours.clocks is not None:
        weekly = hours.offset == offsets.Day() or isinstance(hours.offset, offsets.BusinessDay)
        days = _working_days(hours.offset) if weekly else 0
        return _periods([len(hours.clocks), days * len(hours.clocks)])
    offset = _offset(index)
    if months := _months(index, offset):
        return _periods([12 / months])
    if isinstance(offset, offsets.BusinessHour):
        return []
    if isinstance(offset, offsets.BusinessDay):
        return _periods([_working_days(offset) / offset.n])
    seconds = _seconds(offset)
    if seconds is None or seconds < 1:
        return []
    if seconds >= _DAY:
        week = [7.0] if seconds == _DAY else []
        return _periods([*week, 365.25 * _DAY / seconds])
    if seconds < 60:
        cycles = (60, 3600)
    elif seconds < _WEEKLY_FROM_SECONDS:
        cycles = (3600, _DAY)
    else:
        cycles = (_DAY, 7 * _DAY)
    return _periods([cycle / seconds for cycle in cycles])


def describe_index(index: pd.Index) -> str:
    """The span and frequency in words, such as "1949-01-01 to 1960-12-01, monthly"."""
    if len(index) == 0:
        return "no times"
    if len(index) == 1:
        return f"{iso_time(index[0])} only"
    words = _frequency_in_words(index)
    hours = _opening_hours(index)
    if hours is not None and hours.clocks is not None:
        opens, closes = (pd.Timestamp(0) + hours.clocks[[0, -1]]).strftime("%H:%M")
        words += f", {len(hours.clocks)} times a day from {opens} to {closes}"
    return f"{iso_time(index[0])} to {iso_time(index[-1])}, {words}"


def months_in_step(index: pd.Index) -> float | None:
    """None unless the step is a number of months, or half of one."""
    return _months(index, _offset(index))


def _frequency_in_words(index: pd.Index) -> str:
    if not is_time_index(index):
        return "taken as consecutive"
    offset = _offset(index)
    if months := _months(index, offset):
        other = f"every {months / 12:g} years" if months % 12 == 0 else f"every {months:g} months"
        return _MONTH_NAMES.get(months, other)
    if index.dtype.kind in "iuf":
        return f"in steps of {_number_step(index):g}"
    if isinstance(offset, offsets.BusinessDay):
        if offset.n != 1:
            return f"every {offset.n} business days"
        days = _working_days(offset)
        return "business days" if days == 5 else f"{days} days a week"
    seconds = _seconds(offset)
    if seconds is None:
        return "irregular" if offset is None else f"frequency {offset.freqstr}"
    for size, single, plural in _DURATIONS:
        if seconds % size == 0:
            return single if seconds == size else f"every {seconds / size:g} {plural}"
    return f"every {seconds:g} seconds"


def _rule(index: pd.DatetimeIndex | pd.TimedeltaIndex) -> calendars.Rule | None:
    if index.freq is not None:
        return calendars.Rule(index.freq, not isinstance(index.freq, offsets.Tick))
    if len(index) < 2:
        return None
    if isinstance(index, pd.TimedeltaIndex):
        return calendars.Rule(calendars.fixed_step(index), False)
    # The longer look comes first; the shorter one gets past a time that a clock change displaced.
    return calendars.find_rule(index) or calendars.find_rule(index[-3:])


def _opening_hours(index: pd.Index) -> calendars.Rule | None:
    """Pandas names only those in whole hours, so they are read from the times themselves."""
    if isinstance(index, pd.DatetimeIndex) and isinstance(index.freq, offsets.BusinessHour | None):
        return calendars.opening_hours(index)
    return None


def _offset(index: pd.Index) -> pd.DateOffset | None:
    if isinstance(index, pd.PeriodIndex):
        return index.freq.base * _period_step(index)
    rule = _rule(index) if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return None if rule is None else rule.offset


def _period_step(index: pd.PeriodIndex) -> int:
    return int(index.asi8[-1] - index.asi8[-2]) if len(index) > 1 else index.freq.n


def _number_step(index: pd.Index) -> float:
    if isinstance(index, pd.RangeIndex):
        return index.step
    if len(index) < 2:
        return 1
    found = float_spacing(index.to_numpy()) if index.dtype.kind == "f" else None
    return found.step if found else index[-1] - index[-2]


def _months(index: pd.Index, offset: pd.DateOffset | None) -> float | None:
    """Months in a step, for calendar offsets and for numbers that look like years."""
    if offset is None:
        are_numbers = index.dtype.kind in "iuf" and len(index) >= 2
        if not (are_numbers and _FIRST_YEAR <= index[0] <= index[-1] <= _LAST_YEAR):
            return None
        months = round(12 * _number_step(index), 3)
        return months if months % 0.5 == 0 else None
    if type(offset) is pd.DateOffset:
        return offset.n * (12 * offset.kwds.get("years", 0) + offset.kwds.get("months", 0))
    sizes = (("SemiMonth", 0.5), ("Month", 1), ("Quarter", 3), ("HalfYear", 6), ("Year", 12))
    return next((offset.n * size for word, size in sizes if word in type(offset).__name__), None)


def _seconds(offset: pd.DateOffset | None) -> float | None:
    if isinstance(offset, offsets.Week):
        return offset.n * 7 * _DAY
    if isinstance(offset, offsets.Day):
        return offset.n * _DAY
    return offset.nanos / 1e9 if isinstance(offset, offsets.Tick) else None


def _working_days(offset: pd.DateOffset) -> int:
    if isinstance(offset, offsets.CustomBusinessDay):
        return int(offset.calendar.weekmask.sum())
    return 5 if isinstance(offset, offsets.BusinessDay) else 7


def _periods(lengths: list[float]) -> list[float]:
    return [int(n) if n % 1 == 0 else round(n, 2) for n in lengths if n >= 2]
