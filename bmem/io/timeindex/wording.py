"""Times as people write them, such as "May 1975", no more precisely than their series does."""

import re
from collections.abc import Callable

import pandas as pd

from bmem.io.timeindex.frequency import months_in_step
from bmem.io.timeindex.labels import iso_time

# What `iso_time` writes, with the preposition that may have to change.
_WRITTEN = re.compile(
    r"(\b[Aa]t )?\b(\d{4}(?:Q\d|-\d\d(?:-\d\d(?:[T ]\d\d:[\d:.]*\d(?:[+-]\d\d:\d\d)?)?)?))(?![\w/])"
)
# A later day stands for the end of its month.
_MONTH_END_AFTER = 25


def time_pattern(index: pd.Index) -> str | None:
    """A pattern for `strftime`, with %q for the quarter; None to leave the labels as they are."""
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
    months = months_in_step(index) or 0
    if months >= 1:
        for length, pattern in ((12, "%Y"), (3, "%Y Q%q")):
            ends = (times.month % length == 0).all() and (times.day > _MONTH_END_AFTER).all()
            if months % length == 0 and ((times.month % length == 1).all() or ends):
                return pattern
        return "%B %Y"
    if times.normalize().is_unique and (times - times.normalize()).nunique() == 1:
        return "%-d %B %Y"
    return "%-d %B %Y, %H:%M:%S" if times.second.any() else "%-d %B %Y, %H:%M"


def is_quarterly(index: pd.Index) -> bool:
    """Whether the labels are calendar quarters, whose ISO dates would pass for months."""
    return "%q" in (time_pattern(index) or "")


def _written(time: pd.Timestamp, pattern: str) -> str:
    # strftime's months follow the locale, and not every system has %-d.
    for code, part in (("%-d", time.day), ("%q", time.quarter), ("%B", time.month_name())):
        pattern = pattern.replace(code, str(part))
    if "%H" in pattern:
        pattern += " %Z"
    return time.strftime(pattern).strip()


def date_rewriter(index: pd.Index) -> Callable[[str], str]:
    """A function that puts in words the ISO times of a text, if of this index or its future."""
    if (pattern := time_pattern(index)) is None:
        return str
    preposition = "on " if "%-d" in pattern else "in "

    def rewritten(match: re.Match[str]) -> str:
        at, text = match.groups("")
        try:
            if isinstance(index, pd.PeriodIndex):
                label = pd.Period(text, index.freq)
            else:
                label = pd.Timestamp(text)
            if iso_time(label) != text or not (label > index[-1] or label in index):
                return match[0]
        except (TypeError, ValueError):
            return match[0]
        if isinstance(label, pd.Period):
            label = label.to_timestamp()
        elif label.tz:
            label = label.tz_convert(index.tz)
        words = _written(label, pattern)
        if at == "At ":
            return preposition.capitalize() + words
        return preposition + words if at else words

    return lambda text: _WRITTEN.sub(rewritten, text)
