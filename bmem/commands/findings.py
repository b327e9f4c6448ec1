"""What a command found, in sentences and tables, and its three forms: text, JSON and a folder."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmem.components.transforms import Transformed
from bmem.io.output.formatting import as_records, as_text, write_csv
from bmem.io.timeindex.index import iso_time
from bmem.system.kinds import KINDS

MOST_SENTENCES = 5


@dataclass
class Findings:
    title: str
    reading: str
    facts: dict[str, Any] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)
    noise: list[str] = field(default_factory=list)  # sentences on its lasting changes
    effects: list[str] = field(default_factory=list)  # sentences on what the model's known events did
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Tables too long to show: for the folder only, and for JSON only.
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    records: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    result: Any = None

    @property
    def setup(self) -> str:
        named = [f"{name.capitalize()}: {self.facts[name]}." for name in ("model", "method") if name in self.facts]
        if self.result is not None and isinstance(self.result.model, Transformed):
            named.append("Parameters are those of the transformed series; all else is in the data's units.")
        return " ".join([*named, *["Parameters and sizes are those of the logarithm."] * self.facts["log"]])

    def text(self) -> str:
        parts = [self.setup, " ".join([self.sentences[0], *self.noise, *self.effects])]
        for name, table in self.tables.items():
            if len(table):
                cells = as_text(table)
                # Notes read better from the left, and would otherwise be padded to the longest.
                notes = ["note", *cells.pop("note")] if "note" in cells.columns else [""] * (len(cells) + 1)
                lines = zip(cells.to_string(index=False).splitlines(), notes, strict=True)
                parts.append("\n".join([name.capitalize(), *(f"{line}  {note}".rstrip() for line, note in lines)]))
        return "\n\n".join(parts)

    def json(self) -> str:
        tables = {name: as_records(table) for name, table in (self.tables | self.records).items()}
        contents = {"series": self.title, "reading": self.reading, **self.facts, **tables, "warnings": self.warnings}
        return json.dumps(contents, default=np.ndarray.tolist, allow_nan=False)

    def writers(self) -> dict[str, Callable[[Path], object]]:
        """For each file of the folder, a function that writes it to a path."""
        from bmem.io.output.report import picture_of, write_report

        pictures = {name: picture_of(draw()) for name, draw in self.figures.items()}
        lead, sentences = " ".join([self.reading, self.setup]), self.sentences + self.noise + self.effects
        return {
            **{f"{name}.png": partial(Path.write_bytes, data=picture) for name, picture in pictures.items()},
            **{f"{name}.csv": partial(write_csv, table) for name, table in (self.tables | self.files).items()},
            **({} if self.result is None else {"result.nc": partial(self.result.save, pointwise=False)}),
            "report.html": lambda path: write_report(
                path, self.title, lead, sentences, self.warnings, self.tables, pictures
            ),
        }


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
            _what_happened(event, log)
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
