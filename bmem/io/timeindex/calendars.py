"""Find the calendar rule that sorted, distinct timestamps follow, and lay out its grid."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from bmem.io.limits import check_length
from bmem.io.timeindex import spacing

WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
_ROUND_SECONDS = [
    *(m * 10.0**e for e in range(-6, 0) for m in (1, 2, 2.5, 4, 5)),
    *(m * unit for unit in (1, 60) for m in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 45, 90)),
    *(m * 3600 for m in (1, 2, 3, 4, 6, 8, 12)),
    *(m * 86400 for m in (1, 2, 3, 4, 5, 7, 10, 14, 21, 28)),
]
# Opening hours are believed after so many days, if at most this share of their times is absent.
_FEWEST_DAYS = 4
_MOST_ABSENT = 0.3
# An hour is closed if the chance that it is absent on every day by accident is at most this.
_BY_CHANCE = 0.01
# A day of the week is stray if it has at most this share of the commonest day's count, once that
# has come so many times.
_STRAY_SHARE = 0.05
_FEWEST_WEEKS = 6
# A working week other than Monday to Friday must span so many days, and fill more than this share
# of its own.
_SHORTEST_SPAN = 28
_FILLED_SHARE = 0.8
# Irregular times are tried as monthly, or as daily, if their typical step is longer than this.
_NEARLY_MONTHLY_DAYS = 27
_NEARLY_DAILY_HOURS = 20
# How widely the time of day may vary in a daily series, and the day in a monthly one.
_CLOCK_RANGE_HOURS = 16
_DAY_RANGE = 10
# A typical day of the month up to the first stands for its start, and from the second for its end.
_MONTH_START_UNTIL = 3
_MONTH_END_FROM = 28


class Rule(NamedTuple):
    """A step, taken on the local wall clock (days, months) or in elapsed time (hours, seconds)."""

    offset: pd.DateOffset
    wall_clock: bool
    # For opening hours: the times of day, on each of the days that the offset steps through.
    clocks: pd.TimedeltaIndex | None = None


def find_rule(times: pd.DatetimeIndex) -> Rule | None:
    """The rule that two or more times follow exactly, but for gaps."""
    wall = times.tz_localize(None)
    days = wall.normalize()
    # Localizing again lets a time of day count as kept when a clock change skips it.
    same_clock = _localize(days + (wall - days).min(), times[0]).tz_localize(None)
    if days.is_unique and (wall == same_clock).all():
        offset = _month_offset(days) or _day_offset(days)
        return None if offset is None else Rule(offset, True)
    hours = opening_hours(times)
    if hours is not None:
        return hours
    if spacing.is_even(times.asi8):
        return Rule(fixed_step(times), False)
    if times.tz is not None and wall.is_unique and spacing.is_even(wall.asi8):
        return Rule(fixed_step(wall), True)
    return None


def opening_hours(times: pd.DatetimeIndex) -> Rule | None:
    """The rule of times that keep to the same part of each day, or to a working week."""
    wall = times.tz_localize(None)
    midnights = wall.normalize()
    days = midnights.unique()
    counts = (wall - midnights).value_counts().sort_index()
    if len(days) < _FEWEST_DAYS or len(counts) < 2 or not wall.is_unique:
        return None
    absent = 1 - len(wall) / (len(days) * len(counts) + 1)
    # An hour counts as closed only when chance can't explain that it never occurs.
    by_chance = len(counts) * absent ** len(days)
    if absent > _MOST_ABSENT or by_chance > _BY_CHANCE or 2 * counts.min() < counts.max():
        return None
    offset = _day_offset(days)
    clocks = pd.TimedeltaIndex(counts.index)
    all_day = np.unique(np.diff(clocks.append(clocks[:1] + pd.Timedelta(days=1)))).size == 1
    if offset is None or (all_day and not isinstance(offset, offsets.BusinessDay)):
        return None
    return Rule(offset, True, clocks)


def stray_days(times: pd.DatetimeIndex) -> np.ndarray:
    """Which times of a daily series fall on a day that its working week otherwise leaves out."""
    counts = np.bincount(times.day_of_week, minlength=7)
    rare = counts <= max(_STRAY_SHARE * counts.max(), 1)
    stray = rare[times.day_of_week]
    if counts.max() < _FEWEST_WEEKS or rare.sum() > 2 or not stray.any():
        return np.zeros(len(times), bool)
    rule = find_rule(times[~stray])
    if rule is None or not isinstance(rule.offset, offsets.BusinessDay):
        return np.zeros(len(times), bool)
    return stray


def fixed_step(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> pd.DateOffset:
    """The longest fixed duration on which all the times lie."""
    return to_offset(pd.Timedelta(spacing.common_step(times.asi8), times.unit))


def lay_out(
    first: pd.Timestamp, rule: Rule, *, last: pd.Timestamp | None = None, length: int | None = None
) -> pd.DatetimeIndex:
    """The rule's times from `first`, up to `last` or `length` of them."""
    if rule.clocks is not None:
        start = first.tz_localize(None)
        end = None if last is None else last.tz_localize(None)
        count = None if length is None else length // len(rule.clocks) + 2
        days = pd.date_range(start.normalize(), end, count, rule.offset, unit=first.unit)
        check_length(len(days) * len(rule.clocks))
        wall = pd.DatetimeIndex(np.add.outer(days.to_numpy(), rule.clocks.to_numpy()).ravel())
        # An hour that a clock change skips falls on the next.
        return _localize(wall[wall.slice_indexer(start, end)], first).unique()[:length]
    if last is not None and isinstance(rule.offset, offsets.Tick):
        check_length((last - first) // pd.Timedelta(rule.offset) + 1)
    elif last is not None and isinstance(rule.offset, offsets.Day):
        check_length((last - first).days // rule.offset.n + 1)
    if first.tz is None or not rule.wall_clock:
        return pd.date_range(first, last, length, rule.offset, unit=first.unit)
    # Half an hour more than a clock change, in case one displaced the first time.
    slack = pd.Timedelta(0 if isinstance(rule.offset, offsets.Tick) else 90, "min")
    end = None if last is None else last.tz_localize(None) + slack
    wall = pd.date_range(first.tz_localize(None), end, length, rule.offset, unit=first.unit)
    grid = _localize(wall, first)
    try:
        return pd.DatetimeIndex(grid, freq=rule.offset)
    except ValueError:  # pandas has no name for a wall-clock step that a clock change interrupts
        return grid


def snap(times: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Slightly irregular times, each moved to its point of a regular grid; None if none fits."""
    wall = times.tz_localize(None)
    typical = pd.Timedelta(int(np.median(np.diff(times.asi8))), times.unit)
    if typical > pd.Timedelta(days=_NEARLY_MONTHLY_DAYS):
        monthly = _snap_to_months(wall)
        if monthly is not None:
            return _localize(monthly, times[0])
    by_wall_clock = typical > pd.Timedelta(hours=_NEARLY_DAILY_HOURS)
    if by_wall_clock and wall.normalize().is_unique and _day_offset(wall.normalize()) is not None:
        clock = wall - wall.normalize()
        if clock.max() - clock.min() < pd.Timedelta(hours=_CLOCK_RANGE_HOURS):
            daily = wall.normalize() + clock.median().round("min")
            return _localize(daily.as_unit(wall.unit), times[0])
    ticks = snap_ticks(wall.asi8 if by_wall_clock else times.asi8, times.unit)
    if ticks is None:
        return None
    moved = pd.DatetimeIndex(ticks.view(f"M8[{times.unit}]"))
    if by_wall_clock or times.tz is None:
        return _localize(moved, times[0])
    return moved.tz_localize("UTC").tz_convert(times.tz)


def snap_ticks(ticks: np.ndarray, unit: str) -> np.ndarray | None:
    """Counts of a time unit, moved to the nearest even spacing."""
    second = pd.Timedelta(seconds=1) / pd.Timedelta(1, unit)
    round_steps = [round(s * second) for s in _ROUND_SECONDS if s * second >= 1]
    found = spacing.near_even_spacing(ticks, round_steps)
    if found is None:
        return None
    step = max(round(found.step), 1)
    # The origin is a float; rounding it to a power of ten well below the step removes that noise.
    grain = 10 ** max(int(np.log10(step)) - 3, 0)
    origin = round(found.origin / grain) * grain
    return origin + found.positions * step


def _localize(wall: pd.DatetimeIndex, like: pd.Timestamp) -> pd.DatetimeIndex:
    if like.tz is None:
        return wall
    first_pass = np.ones(len(wall), bool)
    return wall.tz_localize(like.tz, ambiguous=first_pass, nonexistent="shift_forward")


def _month_numbers(times: pd.DatetimeIndex) -> np.ndarray:
    return times.to_numpy().astype("M8[M]").astype(np.int64)


def _month_offset(days: pd.DatetimeIndex) -> pd.DateOffset | None:
    months = _month_numbers(days)
    if np.diff(months).min() == 0:
        return _half_month_offset(days)
    step = spacing.common_step(months)
    month = days[0].month
    day = int(days.day.max())
    families = [
        (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
        (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
        (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
        (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
    ]
    for monthly, quarterly, yearly in families:
        if (days + monthly(0) == days).all():
            if step % 12 == 0:
                return yearly(step // 12, month=month)
            if step % 3 == 0:
                anchor = (month - 1) % 3 + (1 if "Begin" in monthly.__name__ else 10)
                return quarterly(step // 3, startingMonth=anchor)
            return monthly(step)
    if (days.day == np.minimum(day, days.days_in_month)).all():
        return pd.DateOffset(months=step) if day <= 28 else pd.DateOffset(months=step, day=day)
    week = (days.day - 1) // 7
    four_weekly = (np.diff(days.to_numpy()) == np.timedelta64(28, "D")).all()
    same_weekday_of_month = days.day_of_week.nunique() == 1 and week.nunique() == 1
    if same_weekday_of_month and week[0] < 4 and step == 1 and not four_weekly:
        return offsets.WeekOfMonth(week=int(week[0]), weekday=days[0].day_of_week)
    return None


def _half_month_offset(days: pd.DatetimeIndex) -> pd.DateOffset | None:
    for offset in (
        offsets.SemiMonthBegin(),
        offsets.SemiMonthEnd(),
        offsets.SemiMonthBegin(day_of_month=16),
    ):
        if len(days) > 2 and all(map(offset.is_on_offset, days)):
            return offset
    return None


def _day_offset(days: pd.DatetimeIndex) -> pd.DateOffset | None:
    numbers = days.to_numpy().astype("M8[D]").astype(np.int64)
    step = spacing.common_step(numbers)
    span = numbers[-1] - numbers[0] + 1
    weekdays = np.unique(days.day_of_week)
    if step == 1 and len(weekdays) < 7:
        # A day of the week is left out only when chance can't explain that it never occurs.
        filled = len(days) / (span * len(weekdays) / 7)
        monday_to_friday = weekdays.tolist() == [0, 1, 2, 3, 4]
        beyond_chance = span >= _SHORTEST_SPAN and filled > _FILLED_SHARE
        if len(weekdays) > 1 and beyond_chance and not monday_to_friday:
            return offsets.CustomBusinessDay(weekmask=" ".join(WEEKDAYS[weekdays]))
        skips_weekend = days[0].day_of_week + span > 7
        if weekdays.max() < 5 and skips_weekend and spacing.is_even(numbers):
            return offsets.BusinessDay()
    if not spacing.is_even(numbers):
        return None
    if len(days) > 2 and step > 28 and np.ptp(np.diff(numbers)) == 0:
        return offsets.Day(step)
    if step % 7 == 0:
        return offsets.Week(step // 7, weekday=days[0].day_of_week)
    return offsets.Day(step)


def _snap_to_months(wall: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    months = _month_numbers(wall)
    if np.diff(months).min() == 0 or not spacing.is_even(months) or np.ptp(wall.day) > _DAY_RANGE:
        return None
    starts = pd.DatetimeIndex(months.astype("M8[M]").astype(wall.dtype))
    day = int(np.median(wall.day))
    if day >= _MONTH_END_FROM:
        return starts + offsets.MonthEnd(0)
    return starts if day <= _MONTH_START_UNTIL else starts + offsets.Day(day - 1)
