"""Recognise times among plain labels, and write times as plain labels."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:?\d\d){0,2}([.,]\d+)? ?(Z|[+-]\d\d(:?\d\d)?)?)?)?")
UTC_OFFSET = re.compile(r"(?<=\d) ?(?:Z|[+-]\d\d:?\d\d|(?<=:\d\d)[+-]\d\d)$")
# Integers are packed dates from the first of these years on, and before the second.
_FIRST_PACKED_YEAR = 1600
_END_YEAR = 2300


def iso_time(label: Any) -> str | int | float:
    """A label ready for JSON: ISO dates and durations, and periods as "1975-05" or "1975Q2"."""
    if isinstance(label, np.timedelta64 | dt.timedelta):
        return pd.Timedelta(label).isoformat()
    if isinstance(label, np.datetime64 | dt.date) and not pd.isna(label):
        time = pd.Timestamp(label)
        if time.tz is None and time == time.normalize():
            return time.date().isoformat()
        return time.isoformat()
    if isinstance(label, int | np.integer) and not isinstance(label, bool):
        return int(label)
    if isinstance(label, float | np.floating) and np.isfinite(label):
        return float(label)
    return str(label)


def as_times(index: pd.Index) -> pd.Index:
    """Dates, ISO strings and numbers held as objects, in their own index type; else `index`."""
    if isinstance(index, pd.CategoricalIndex):
        converted = as_times(pd.Index(np.asarray(index), name=index.name))
        if converted.dtype.kind == "O" and not isinstance(converted, pd.PeriodIndex):
            return index
        return converted
    if isinstance(index, pd.MultiIndex | pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "iuf":
        if isinstance(index.dtype, np.dtype):
            return index
        return index.astype(float if index.hasnans else index.dtype.numpy_dtype)
    present = index.dropna()
    kind = pd.api.types.infer_dtype(present)
    if kind in ("date", "datetime", "datetime64"):
        try:
            return pd.DatetimeIndex(index)
        except ValueError:  # the UTC offset changes along the way
            return parse_iso(index.map(str)).rename(index.name)
    if kind in ("period", "timedelta", "integer", "floating", "mixed-integer-float"):
        return pd.Index(index.tolist(), name=index.name)
    if kind == "string" and len(present):
        try:
            if all(map(_ISO.fullmatch, present)):
                return parse_iso(index).rename(index.name)
        except ValueError:  # shaped like dates but not dates, such as the season "2019-20"
            return index
        if present.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return pd.PeriodIndex(index, freq="Q")
        if present.str.fullmatch(r"[12]\d{3}").all() and not index.hasnans:
            return index.astype(np.int64)
    return index


def times_like(labels: pd.Index, index: pd.Index) -> pd.Index:
    """`as_times` for labels that go with `index`. Beside dates, 202001 is a date too."""
    times = as_times(labels)
    if isinstance(index, pd.DatetimeIndex) and times.dtype.kind in "iu":
        dates = packed_dates(times.to_numpy())
        if dates is not None:
            return dates
    return times


def parse_iso(texts: pd.Index) -> pd.DatetimeIndex:
    """ISO times.

    Where their UTC offsets differ, daily data keep the local date and others become UTC.
    """
    try:
        return pd.to_datetime(texts, format="ISO8601")
    except ValueError:
        wall = pd.to_datetime(texts.str.replace(UTC_OFFSET, "", regex=True), format="ISO8601")
        if (wall - wall.normalize()).nunique() == 1:
            return wall
        return pd.to_datetime(texts, format="ISO8601", utc=True)


def packed_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Integers such as 202001 or 20200131 as dates, if all of them are."""
    for scale, pattern in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if numbers.min() >= _FIRST_PACKED_YEAR * scale and numbers.max() < _END_YEAR * scale:
            digits = numbers.astype(np.int64).astype(str)
            dates = pd.to_datetime(digits, format=pattern, errors="coerce")
            return None if dates.hasnans else dates
    return None
