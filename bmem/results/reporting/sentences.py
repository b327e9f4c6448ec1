"""Findings in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from bmem.io.timeindex.index import iso_time
from bmem.system.kinds import KINDS

MOST_SENTENCES = 5


def _amount(size: float, log: bool) -> str:
    return f"{np.expm1(min(size, 50)):+.1%}" if log else f"{size:+,.0f}" if 1000 <= abs(size) < 1e15 else f"{size:+.3g}"


def describe_size(row: Any, log: bool) -> str:
    size = f"{_amount(row.size, log)} ({_amount(row.lower, log)} to {_amount(row.upper, log)})"
    return size + f", or {row.percent:+.3g}%" * (not log and bool(np.isfinite(row.percent)) and abs(row.percent) < 1000)


def _what_happened(event: Any, log: bool) -> str:
    time, size = iso_time(event.time), describe_size(event, log)
    if pd.isna(event.end):
        return f"At {time}, {KINDS[event.kind].sentence.format(size=size)}."
    after = "drifted back" if event.kind == "transient" else "was back"
    return f"From {time} to {iso_time(event.end)}, the series was off by an average of {size}" + (
        "." if event.kind == "additive" else f", and then it {after}."
    )


def describe_events(events: pd.DataFrame, threshold: float, log: bool) -> list[str]:
    """A count of the events, then a sentence for each of the largest."""
    probable = events["probability"].notna().all() and "score" not in events.columns
    criterion = f" with a probability of at least {threshold:g}" if probable else ""
    if not len(events):
        return [f"Found no outlier{criterion}."]
    kinds = ", ".join(f"{count} {kind}" for kind, count in events["kind"].value_counts().items())
    sentences = [f"Found {len(events)} outlier{'s' * (len(events) > 1)}{criterion}: {kinds}."]
    largest = events.loc[events["size"].abs().nlargest(MOST_SENTENCES).index].sort_index()
    for event in largest.itertuples():
        chance = "over 99%" if event.probability > 0.99 else f"{event.probability:.0%}"
        doubt = " Its kind or time is uncertain." * bool(getattr(event, "note", "") and pd.isna(event.end))
        sentences.append(
            (f"{event.series}: " if "series" in events.columns else "")
            + _what_happened(event, log)
            + f" The probability of an event there is {chance}." * bool(np.isfinite(event.probability))
            + doubt
        )
    if len(events) > len(largest):
        sentences.append(f"These are the {len(largest)} largest; the table has all.")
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
    verdict = (
        f"It can't be told apart from {', '.join(close)}."
        if close
        else "It leads every other by two standard errors or more."
    )
    return [f"By {ic.upper()}, {best['name']} predicts best. {verdict}"]


def _effect(name: str, size: str) -> str:
    return f"{name[0].upper()}{name[1:]}: {size}." if "every " in name else f'The effect of "{name}" is {size}.'


def describe_effects(effects: pd.DataFrame, log: bool) -> list[str]:
    largest = effects.loc[effects["size"].abs().nlargest(MOST_SENTENCES).index].sort_index()
    return [_effect(row.name, describe_size(row, log)) for row in largest.itertuples()]
