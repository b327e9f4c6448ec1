"""Put a file's times in the time zone that the user names."""

import datetime as dt
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.table import Notes, quoted
from bmem.io.timeindex.labels import iso_time


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            "timezone= (--timezone) must be a name such as 'Europe/Berlin' or 'UTC', not "
            f"{quoted(name)}."
        ) from None


def in_zone(
    times: pd.Index, zone: dt.tzinfo, series: pd.Series | None, notes: Notes
) -> pd.DatetimeIndex:
    """Times in the file's order, converted if they have a zone and else read as its clock.

    `series` names the series of each row, in a long table.
    """
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(
            "The file has no dates or clock times to put in a time zone. Drop timezone= "
            "(--timezone)."
        )
    if times.tz is not None:
        return times.tz_convert(zone)
    if (times == times.normalize()).all():
        # Some zones change their clocks at midnight; the day then begins when it can.
        first_pass = np.ones(len(times), bool)
        return times.tz_localize(zone, ambiguous=first_pass, nonexistent="shift_forward")
    first_pass = ~_second_pass(times, zone, series, notes)
    local = times.tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{iso_time(times[local.isna().argmax()])} never showed on the clocks of {zone}, "
            "which went forward then. "
            "If the file keeps standard time all year, drop timezone= (--timezone)."
        )
    return local


def in_repeated_hour(times: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    """Which of the times show on the zone's clocks twice."""
    wall = times.tz_localize(None)
    return wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _second_pass(
    times: pd.DatetimeIndex, zone: dt.tzinfo, series: pd.Series | None, notes: Notes
) -> np.ndarray:
    """The rows in a repeated hour that come after the clocks went back."""
    rows = pd.DataFrame(
        {"time": times, "day": times.normalize(), "series": "" if series is None else series.array}
    )
    newest_first = times[0] > times[-1]
    rows = rows[in_repeated_hour(times, zone)]
    if newest_first:
        rows = rows.iloc[::-1]
    second = np.zeros(len(times), bool)
    for _, night in rows.groupby(["series", "day"])["time"]:
        stalled = night.diff() <= pd.Timedelta(0)
        fell = night.diff() < pd.Timedelta(0)
        if stalled.sum() <= 1 or fell.sum() == 1:
            second[night.index] = (fell if fell.any() else stalled).cummax()
        else:  # sorting or shuffling has mixed the two passes
            alike = night.groupby(night)
            second[night.index] = alike.cumcount() >= alike.transform("size") / 2
            notes.doubts.append(
                f"The clocks went back on {night.iloc[0].date()}, and the file doesn't show the "
                "order of the repeated hour. Of two rows with one time, the "
                f"{'lower' if newest_first else 'upper'} was assumed to be the earlier. To be "
                "sure, export the times in UTC."
            )
    return second
