"""Findings in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from bmem.io.output.formatting import LEADING, by_impact
from bmem.io.timeindex.index import iso_time
from bmem.system.kinds import KINDS

# The logarithm of a ratio is cut here, so that its percentage stays finite.
_LARGEST_LOG = 50
# From here on, a size is written with an exponent.
_HUGE = 1e15
# A percentage this large is left out.
_HUGE_PERCENT = 1000


def _amount(size: float, log: bool) -> str:
    if log:
        return f"{np.expm1(min(size, _LARGEST_LOG)):+.1%}"
    if 1000 <= abs(size) < _HUGE:
        return f"{size:+,.0f}"
    return f"{size:+.3g}"


def describe_size(row: Any, log: bool) -> str:
    size = f"{_amount(row.size, log)} ({_amount(row.lower, log)} to {_amount(row.upper, log)})"
    if not log and np.isfinite(row.percent) and abs(row.percent) < _HUGE_PERCENT:
        size += f", or {row.percent:+.3g}%"
    return size


def _what_happened(event: Any, log: bool) -> str:
    time = iso_time(event.time)
    size = describe_size(event, log)
    if pd.isna(event.end):
        return f"At {time}, {KINDS[event.kind].sentence.format(size=size)}."
    what = KINDS["episode"].sentence.format(size=size)
    # A sum of logarithms means nothing.
    total = "" if log else f", which adds up to {_amount(event.impact, log)}"
    return f"From {time} to {iso_time(event.end)}, {what}{total}."


def _describe_event(event: Any, log: bool) -> str:
    """What happened, how probable that is, and any doubt."""
    text = _what_happened(event, log)
    if np.isfinite(event.probability):
        chance = "over 99%" if event.probability > 0.99 else f"{event.probability:.0%}"
        text += f" The probability of an event there is {chance}."
    note = getattr(event, "note", "")
    if "still running" in note:
        text += " It may still be running."
    elif note and pd.isna(event.end):
        text += " Its kind or time is uncertain."
    return text


def smaller_ones(count: int) -> str:
    """How many events follow the leading ones."""
    return "1 smaller event follows" if count == 1 else f"{count} smaller events follow"


def describe_events(events: pd.DataFrame, threshold: float, log: bool) -> list[str]:
    """A count of the events, then a sentence for each of those with most impact."""
    probable = events["probability"].notna().all() and "score" not in events.columns
    criterion = f" with a probability of at least {threshold:g}" if probable else ""
    if not len(events):
        return [f"Found no outlier{criterion}."]
    kinds = ", ".join(f"{count} {kind}" for kind, count in events["kind"].value_counts().items())
    outliers = "outliers" if len(events) > 1 else "outlier"
    sentences = [f"Found {len(events)} {outliers}{criterion}: {kinds}."]
    for event in by_impact(events)[:LEADING].itertuples():
        series = f"{event.series}: " if "series" in events.columns else ""
        sentences.append(series + _describe_event(event, log))
    if len(events) > LEADING:
        rest = smaller_ones(len(events) - LEADING)
        sentences.append(f"These {LEADING} have the largest impact; {rest} in the table.")
    return sentences


def describe_noise(changes: pd.DataFrame) -> list[str]:
    return [
        f"From {iso_time(row.time)} on, the noise is {max(row.ratio, 1 / row.ratio):.1f} times "
        f"{'larger' if row.ratio > 1 else 'smaller'} than before."
        for row in changes.itertuples()
    ]


def describe_comparison(table: pd.DataFrame, ic: str) -> list[str]:
    best, *others = table.to_dict("records")
    close = [row["name"] for row in others if abs(row["elpd_diff"]) < max(2 * row["dse"], 1)]
    if close:
        verdict = f"It can't be told apart from {', '.join(close)}."
    else:
        verdict = "It leads every other by two standard errors or more."
    return [f"By {ic.upper()}, {best['name']} predicts best. {verdict}"]


def _effect(name: str, size: str) -> str:
    if "every " in name:
        return f"{name[0].upper()}{name[1:]}: {size}."
    return f'The effect of "{name}" is {size}.'


def describe_effects(effects: pd.DataFrame, log: bool) -> list[str]:
    largest = effects.loc[effects["size"].abs().nlargest(LEADING).index].sort_index()
    return [_effect(row.name, describe_size(row, log)) for row in largest.itertuples()]


def describe_common_events(events: pd.DataFrame) -> str:
    if events.empty:
        return "No event is common to many of the series."
    widest = events.loc[events["share"].idxmax()]
    count = "One event is" if len(events) == 1 else f"{len(events)} events are"
    return (
        f"{count} common to many of the series. The one at {iso_time(widest['time'])} hit about "
        f"{widest['series']} of them."
    )


def describe_impact(summary: pd.DataFrame, times: pd.Index) -> list[str]:
    average, total = summary.rename(columns={"effect": "size"}).itertuples()
    side = "above" if total.size > 0 else "below"
    chance = "over 99%" if total.probability > 0.99 else f"{total.probability:.0%}"
    verdict = f"The probability that the series lay {side} its usual course is {chance}."
    if total.lower <= 0 <= total.upper:
        verdict += " The 95% interval includes zero."
    return [
        f"From {iso_time(times[0])} to {iso_time(times[-1])}, the series differed from its "
        f"prediction by an average of {describe_size(average, False)}.",
        f"In total, that is {describe_size(total._replace(percent=np.nan), False)}.",
        verdict,
        "This is the event's effect only if the event left any controls untouched, and nothing "
        "else struck the series alone.",
    ]
