"""Put a file's times in the time zone that the user names."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.table import quoted
from bmem.io.timeindex.labels import iso_time


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"timezone= (--timezone) must be a name such as 'Europe/Berlin' or 'UTC', not {quoted(name)}."
        ) from None


def in_zone(times: pd.Index, zone: ZoneInfo, series: pd.Series | None) -> pd.DatetimeIndex:
    """Times in the file's order, converted if they have a zone and else read as its clock.

    `series` names the series of each row, in a long table.
    """
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("The file has no dates or clock times to put in a time zone. Drop timezone= (--timezone).")
    if times.tz is not None:
        return times.tz_convert(zone)
    if (times == times.normalize()).all():
        # Some zones change their clocks at midnight; the day then begins when it can.
        return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
    local = times.tz_localize(zone, ambiguous=~_second_pass(times, zone, series), nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{iso_time(times[local.isna().argmax()])} never showed on the clocks of {zone.key}, which went forward "
            "then. If the file keeps standard time all year, drop timezone= (--timezone)."
        )
    return local


def _second_pass(times: pd.DatetimeIndex, zone: ZoneInfo, series: pd.Series | None) -> np.ndarray:
    """The rows in a repeated hour that come after the clocks went back."""
    twice = times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    rows = pd.DataFrame({"time": times, "day": times.normalize(), "series": "" if series is None else series.array})
    newest_first = times[0] > times[-1]
    rows = rows[twice].iloc[:: -1 if newest_first else 1]
    nights = [rows["series"], rows["day"]]
    went_back = rows["time"].groupby(nights).diff() <= pd.Timedelta(0)
    return went_back.groupby(nights).cummax().reindex(range(len(times)), fill_value=False).to_numpy(bool)
