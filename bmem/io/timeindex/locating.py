"""From the times that a user writes to positions in a regular index, and back to labels."""

from typing import Any

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.limits import check_length
from bmem.io.timeindex.index import future_index
from bmem.io.timeindex.labels import UTC_OFFSET, iso_time

# A decimal time names the labels within this share of a step.
_DECIMAL_SLACK = 0.05
# A time of a clock, or a decimal one, is placed on the grid within a step divided by this.
_WOBBLE_DIVISOR = 3


def _stretch(labels: pd.Index, time: Any) -> tuple[Any, Any]:
    """The first and last instants that `time` names, in the labels' type: "1983-02" is a month."""
    if isinstance(labels, pd.TimedeltaIndex):
        return pd.Timedelta(str(time)), pd.Timedelta(str(time))
    if not isinstance(labels, pd.DatetimeIndex):
        number = float(time)
        if not np.isfinite(number):
            raise ValueError
        # Decimal times are rounded.
        slack = _DECIMAL_SLACK * (labels[1] - labels[0])
        return number - slack, number + slack
    if UTC_OFFSET.search(str(time)):
        instant = pd.Timestamp(str(time))
        if instant.tz is not None:
            if labels.tz is None:
                instant = instant.tz_localize(None)
            return instant, instant
    period = pd.Period(str(time))
    first, last = (
        end.tz_localize(labels.tz, ambiguous=True, nonexistent="shift_forward")
        for end in (period.start_time, period.end_time.floor("us"))
    )
    return first, last


def locate(index: pd.Index, time: Any) -> tuple[int, int]:
    """The first and last positions that a time names: -1 before the index, len or more after it.

    A time between labels goes to the step that holds it. Weeks and the ends of months are taken to
    close their steps, and a weekend belongs to the next business day.
    """
    try:
        if index.dtype.kind == "O" and not isinstance(index, pd.PeriodIndex):
            position = [str(iso_time(label)) for label in index].index(str(time))
            return position, position
        labels = index.append(future_index(index, 1))
        labels = labels.start_time if isinstance(labels, pd.PeriodIndex) else labels
        low, high = _stretch(labels, time)
        first = int((labels < low).sum())
        stop = int((labels <= high).sum())
    except (ValueError, TypeError, OverflowError, AttributeError):
        raise InputError(
            f"{time!r} is not a time of this series. Write it like its first one, "
            f"{iso_time(index[0])!r}."
        ) from None
    if first < stop:
        return first, stop - 1
    closing = isinstance(index, pd.DatetimeIndex) and not (
        index.is_month_start.all() or (labels[1:] - labels[:-1]).max() <= pd.Timedelta(hours=25)
    )
    within = closing and (first > 0 or labels[0] - high < labels[1] - labels[0])
    return (first, first) if within else (first - 1, first - 1)


def positions_of(index: pd.Index, time: Any) -> np.ndarray:
    """Those of the labels that a time names. There are none if it is no time of this index."""
    try:
        if isinstance(time, str) and isinstance(index, pd.DatetimeIndex):
            # pandas would take "2008Q4" for a quarter of the fiscal year that the frequency names.
            low, high = _stretch(index, time)
            return np.flatnonzero((low <= index) & (index <= high))
        return np.atleast_1d(np.arange(len(index))[index.get_loc(time)])
    except (KeyError, TypeError, ValueError):
        return np.zeros(0, int)


def place(index: pd.Index, labels: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """A regular index continued past the labels, and each label's position there, or -1.

    Labels of another kind raise a TypeError.
    """
    future = future_index(index, 2)
    while len(labels) and future[-1] < labels.max():
        check_length(2 * len(future))
        future = future_index(index, 2 * len(future))
    grid = index.append(future)
    step = future[1] - future[0]
    if isinstance(grid, pd.DatetimeIndex):  # under opening hours, that may have been a night
        step = (grid[1:] - grid[:-1]).min()
    # Sensor times wobble and decimal times are rounded; calendar dates are exact.
    is_clock = isinstance(step, pd.Timedelta) and step < pd.Timedelta(hours=23)
    if len(labels) and (is_clock or isinstance(step, float)):
        return grid, grid.get_indexer(labels, "nearest", tolerance=step / _WOBBLE_DIVISOR)
    return grid, grid.get_indexer(labels)


def labels_at(index: pd.Index, positions: list[int]) -> Any:
    """A column of labels, which is missing where the position is -1."""
    labels = index.astype("Int64") if index.dtype.kind in "iu" else index.to_flat_index()
    return labels.array.take(np.array(positions, int), allow_fill=True)
