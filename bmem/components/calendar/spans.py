"""The stretch of the calendar that each time of a series stands for.

Days are counted from 1970-01-01.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.timeindex.index import describe_index, season_candidates

DAY = 86400
_GREGORIAN = np.datetime64("1583-01-01").astype(np.int64)
# Rules are matched this many days beyond the series, since a shift may bring those days inside.
_MARGIN = 400
# A later day stands for the end of its month.
_MONTH_END_AFTER = 25
# A decimal year may be rounded down, so this share of a month is added before its month is read.
_MONTH_SLACK = 0.25


@dataclass(frozen=True)
class Spans:
    """Each time covers the days from `first` to before `stop`."""

    first: np.ndarray
    stop: np.ndarray
    clock: np.ndarray  # seconds since midnight, on the wall clock
    step: float  # in seconds
    months: int = 0  # in a step, for a monthly or quarterly series

    @property
    def days(self) -> np.ndarray:
        """All days that are covered, with a margin on either side."""
        return np.arange(self.first.min() - _MARGIN, self.stop.max() + _MARGIN)

    def count(self, days: np.ndarray) -> np.ndarray:
        """How many of these days each time covers."""
        days = np.unique(days)
        return (np.searchsorted(days, self.stop) - np.searchsorted(days, self.first)).astype(float)


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("M8[D]"))


def weekday(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days + 3) % 7


def days_of_months(months: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each month, and the first day `count` months later."""
    later = months + np.timedelta64(count, "M")
    return months.astype("M8[D]").astype(np.int64), later.astype("M8[D]").astype(np.int64)


def _wall_clock(index: pd.Index, fitted: int | None) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.start_time
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if index.dtype.kind == "f" and season_candidates(index[:fitted]) in ([12], [4]):
        months = np.floor((index.to_numpy() - 1970) * 12 + _MONTH_SLACK).astype(np.int64)
        return months.astype("M8[M]").astype("M8[s]")
    raise InputError(
        f"A Calendar needs dates, but the series' times are {describe_index(index)}. Give it "
        "dates, as in pd.Series(values, pd.date_range('2024-01-01', periods=len(values))), or "
        "drop the Calendar."
    )


def spans_of(index: pd.Index, fitted: int | None = None, label: str = "start") -> Spans:
    """The step is read from the first `fitted` times, so that later times change nothing."""
    wall = _wall_clock(index, fitted)
    periods = isinstance(index, pd.PeriodIndex)
    days = wall.astype("M8[D]").astype(np.int64)
    if days[0] < _GREGORIAN:
        raise InputError(
            f"A Calendar needs dates from 1583 on, but the series is {describe_index(index)}. "
            "Give it its true dates, or drop the Calendar."
        )
    clock = (wall - wall.astype("M8[D]")) / np.timedelta64(1, "s")
    steps = np.diff(wall[:fitted]) / np.timedelta64(1, "s")
    step = float(np.quantile(steps, 0.5, method="lower")) if steps.size else DAY
    if step <= DAY:
        return Spans(days, days + 1, clock, step)
    months = round(step / DAY / 30.4)
    month = wall.astype("M8[M]")
    if months in (1, 3) and (np.diff(month[:fitted]).astype(int) == months).all():
        start = pd.Timestamp(wall[0])
        # A quarter goes by its last month if that is how calendar quarters end, or if the label is
        # a month's end.
        if not periods and (label == "end" or start.month % 3 == 0 or start.day > _MONTH_END_AFTER):
            month -= np.timedelta64(months - 1, "M")
        first, stop = days_of_months(month, months)
        return Spans(first, stop, clock, step, months)
    if step > 28 * DAY or np.ptp(steps) or step % DAY:
        raise InputError(
            "A Calendar takes steps of a day or less, of whole days up to four weeks, of a month "
            f"or of a quarter, but the series is {describe_index(index)}. Resample it, or drop "
            "the Calendar."
        )
    length = int(step // DAY)
    first = days - (length - 1) if label == "end" and not periods else days
    return Spans(first, first + length, clock, step)
