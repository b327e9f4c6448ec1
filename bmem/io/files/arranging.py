"""Arrange the values of a file on a regular grid, under the frequency and duplicates options."""

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from bmem.errors import InputError
from bmem.io.cells.table import Notes, quoted
from bmem.io.files.zones import in_repeated_hour
from bmem.io.limits import check_cells, check_length
from bmem.io.timeindex import calendars
from bmem.io.timeindex.grid import IrregularTimesError, put_on_grid
from bmem.io.timeindex.labels import iso_time

DUPLICATES = ("mean", "median", "sum", "first", "last")
_SPELLINGS = {
    "Y": "y a ys ye year yearly annual",
    "Q": "q qs qe quarter quarterly",
    "M": "m ms me month monthly",
    "W": "w week weekly",
    "D": "d day daily",
    "B": "b business weekdays",
    "h": "h hour hourly",
}
_STARTS = {"Q": "QS", "M": "MS", "W": "W-MON"}
# Rows are in no order if the share of steps that go forward in time lies between these.
_MOSTLY_FALLING = 0.2
_MOSTLY_RISING = 0.8
# So many weekend days, all empty, make a daily series one of business days.
_FEWEST_WEEKEND_DAYS = 4


def parse_frequency(frequency: str | None) -> str | None:
    """One of Y, Q, M, W, D and B, or a fixed step such as "15min"."""
    if frequency is None:
        return None
    for code, spellings in _SPELLINGS.items():
        if str(frequency).lower() in spellings.split() and frequency != "ms":
            return code
    try:
        offset = to_offset(frequency)
    except (ValueError, TypeError):
        offset = None
    if not isinstance(offset, offsets.Tick | offsets.Day) or offset.n < 1:
        raise InputError(
            f"{quoted(frequency)} is not a frequency. Pass Y, Q, M, W, D, B (business days) or a "
            "step such as h or 15min as frequency= (--frequency)."
        )
    return offset.freqstr


def to_frequency(index: pd.Index, frequency: str) -> pd.Index:
    """Each time as the start of its period."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if frequency == "Y" and index.dtype.kind in "ifM":
        return (index.year if isinstance(index, pd.DatetimeIndex) else index // 1).astype(np.int64)
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"frequency= (--frequency) {frequency!r} needs dates, and the times here are like "
            f"{iso_time(index[0])}. Leave it out, or name a column of dates with time= (--time)."
        )
    if frequency in _STARTS:
        return index.tz_localize(None).to_period(frequency).to_timestamp()
    if frequency == "B":
        days = index.tz_localize(None).normalize()
        return days - pd.to_timedelta(np.maximum(days.day_of_week - 4, 0), "D")
    if frequency.endswith("D") or index.tz is None:
        return index.tz_localize(None).floor(frequency)
    return index.tz_convert("UTC").floor(frequency).tz_convert(index.tz)


def combine(frame: pd.DataFrame, duplicates: str | None, hint: str, notes: Notes) -> pd.DataFrame:
    """One row for each label of the index, whose first level is the time."""
    repeated = frame.index.duplicated()
    if not repeated.any():
        return frame
    if duplicates is None:
        times = frame.index.get_level_values(0)[repeated]
        if isinstance(times, pd.DatetimeIndex) and times.tz is None and _when_clocks_go_back(times):
            hint += (
                "The clocks seem to have gone back: name their zone with timezone= (--timezone). "
            )
        raise InputError(
            f"The file has duplicate times: {iso_time(times[0])} occurs "
            f"more than once ({repeated.sum()} of {len(frame)} rows repeat a time). {hint}To "
            f"combine them, pass duplicates= (--duplicates) as one of {', '.join(DUPLICATES)}."
        )
    notes.choices.append(f"rows that share a time combined by their {duplicates}")
    groups = frame.groupby(level=list(range(frame.index.nlevels)), sort=False)
    return groups.sum(min_count=1) if duplicates == "sum" else groups.agg(duplicates)


def _when_clocks_go_back(times: pd.DatetimeIndex) -> bool:
    at_night = times.hour.isin((1, 2, 3))
    on_sunday = times.day_of_week == 6
    in_autumn = times.month.isin((4, 10, 11))  # April, south of the equator
    return bool((at_night & on_sunday & in_autumn).all())


def arrange(frame: pd.DataFrame, frequency: str | None, notes: Notes) -> pd.DataFrame:
    """The rows on a regular grid, from the first value to the last."""
    _note_order(frame.index, notes)
    frame = frame.sort_index()
    present = np.flatnonzero(frame.notna().any(axis=1))
    if len(present) == 0:
        raise InputError("Every value is missing. Choose another series with column= (--column).")
    frame = frame.iloc[present[0] : present[-1] + 1]
    gridded = _on_grid(frame, frequency, notes)
    if len(gridded) > 2 * len(frame):
        before = int(np.diff(getattr(frame.index, "asi8", frame.index)).argmax())
        notes.doubts.append(
            f"The file has rows for only {len(frame):,} of {len(gridded):,} times, and none "
            f"between {iso_time(frame.index[before])} and {iso_time(frame.index[before + 1])}. "
            "Check for a mistyped time, or pass a coarser frequency= (--frequency)."
        )
    return gridded


def _note_order(index: pd.Index, notes: Notes) -> None:
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index[~in_repeated_hour(index, index.tz)]
    rises = np.asarray(index[1:] > index[:-1])
    if rises.all():
        return
    if not rises.any():
        notes.choices.append("newest row first in the file")
    elif _MOSTLY_FALLING < rises.mean() < _MOSTLY_RISING:
        notes.choices.append("rows sorted by time")
    else:  # a few breaks in an ordered file are more often wrong times than misplaced rows
        row = int((rises != (rises.mean() > 0.5)).argmax())
        notes.doubts.append(
            f"The rows were sorted by time, because {iso_time(index[row + 1])} comes after "
            f"{iso_time(index[row])} in the file. Check that those times are right."
        )


def _on_grid(frame: pd.DataFrame, frequency: str | None, notes: Notes) -> pd.DataFrame:
    if frequency == "Y":
        check_length(int(frame.index[-1]) - int(frame.index[0]) + 1)
        years = pd.RangeIndex(frame.index[0], frame.index[-1] + 1, name=frame.index.name)
        return frame.reindex(years)
    if frequency is not None:
        offset = to_offset(_STARTS.get(frequency, frequency))
        rule = calendars.Rule(offset, wall_clock=False)
        grid = calendars.lay_out(frame.index[0], rule, last=frame.index[-1])
        check_cells(len(grid), frame.shape[1])
        return frame.reindex(grid.rename(frame.index.name))
    try:
        frame, notice = put_on_grid(frame)
    except IrregularTimesError as error:
        remedy = 'time="none" (--time none) to take the rows as consecutive'
        if isinstance(frame.index, pd.DatetimeIndex):
            remedy = (
                'a step, such as frequency="D" with duplicates="mean" '
                f"(--frequency D --duplicates mean), or {remedy}"
            )
        raise InputError(f"{error.cause} Pass {remedy}.") from None
    if notice:
        notes.doubts.append(notice)
    if getattr(frame.index, "freqstr", None) == "D":
        weekend = frame.index.day_of_week >= 5
        if weekend.sum() >= _FEWEST_WEEKEND_DAYS and frame[weekend].isna().all(axis=None):
            notes.choices.append("calendar days in the file, with no values at weekends")
            return frame.asfreq("B")
    return frame
