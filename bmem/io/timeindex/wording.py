"""Times as people write them, no more precisely than their series does: "May 1975", "5
March 2024".
"""

import re
from collections.abc import Callable

import pandas as pd

from bmem.io.timeindex.frequency import months_in_step
from bmem.io.timeindex.labels import iso_time

# What `iso_time` writes, with the preposition that may have to change.
_WRITTEN = re.compile(
    r"(\b[Aa]t )?\b(\d{4}(?:Q\d|-\d\d(?:-\d\d(?:[T ]\d\d:[\d:.]*\d(?:[+-]\d\d:\d\d)?)?)?))(?![\w/])"
)


def time_pattern(index: pd.Index) -> str | None:
    """A pattern for `strftime`, with %q for the quarter; None where the labels are best left as
    they are.
    """
    if isinstance(index, pd.PeriodIndex):
        if not re.fullmatch(r"\d*([YQ]-DEC|M|D|h|min|s)", index.freqstr):  # weeks and fiscal years
            return None
        times = index.to_timestamp()
    elif isinstance(index, pd.DatetimeIndex):
        times = index.tz_localize(None)
    else:
        return None
    if times.microsecond.any() or times.nanosecond.any():
        return None
    if (months := months_in_step(index) or 0) >= 1:
        for length, pattern in ((12, "%Y"), (3, "%Y Q%q")):
            ends = (times.month % length == 0).all() and (times.day > 25).all()
            if months % length == 0 and ((times.month % length == 1).all() or ends):
                return pattern
        return "%B %Y"
    if times.normalize().is_unique and (times - times.normalize()).nunique() == 1:
        return "%-d %B %Y"
    return "%-d %B %Y, %H:%M" + ":%S" * bool(times.second.any())


def is_quarterly(index: pd.Index) -> bool:
    """Whether the labels are calendar quarters, whose ISO dates would pass for months."""
    return "%q" in (time_pattern(index) or "")


def _written(time: pd.Timestamp, pattern: str) -> str:
    # strftime's months follow the locale, and not every system has %-d.
    for code, part in (("%-d", time.day), ("%q", time.quarter), ("%B", time.month_name())):
        pattern = pattern.replace(code, str(part))
    return time.strftime(pattern + " %Z" * ("%H" in pattern)).strip()


def date_rewriter(index: pd.Index) -> Callable[[str], str]:
    """A function that puts in words each ISO time in a text, if that is a time of this index or of
    its future.
    """
    if (pattern := time_pattern(index)) is None:
        return str
    preposition = "on " if "%-d" in pattern else "in "

    def rewritten(match: re.Match[str]) -> str:
        at, text = match.groups("")
        try:
            label = (
                pd.Period(text, index.freq)
                if isinstance(index, pd.PeriodIndex)
                else pd.Timestamp(text)
            )
            if iso_time(label) != text or not (label > index[-1] or label in index):
                return match[0]
        except (TypeError, ValueError):
            return match[0]
        time = (
            label.to_timestamp()
            if isinstance(label, pd.Period)
            else label.tz_convert(index.tz)
            if label.tz
            else label
        )
        return (at and (preposition.capitalize() if at[0] == "A" else preposition)) + _written(
            time, pattern
        )

    return lambda text: _WRITTEN.sub(rewritten, text)
