"""What was found, in sentences and tables, and its forms: text, JSON, a folder and a notebook."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmem.io.output import report
from bmem.io.output.formatting import LEADING, as_records, as_text, by_impact, with_dates, write_csv
from bmem.io.output.report import Page
from bmem.io.timeindex.wording import date_rewriter, is_quarterly
from bmem.results.reporting.sentences import smaller_ones
from bmem.system.transform import Transform


def _lines(table: pd.DataFrame, dated: Callable[[str], str]) -> list[str]:
    cells = with_dates(as_text(table), dated)
    # Notes read better from the left, and would otherwise be padded to the longest.
    notes = ["note", *cells.pop("note")] if "note" in cells.columns else [""] * (len(cells) + 1)
    lines = zip(cells.to_string(index=False).splitlines(), notes, strict=True)
    return [f"{line}  {note}".rstrip() for line, note in lines]


@dataclass
class Findings:
    title: str
    reading: str
    index: pd.Index
    facts: dict[str, Any] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)
    noise: list[str] = field(default_factory=list)  # sentences on its lasting changes
    effects: list[str] = field(default_factory=list)  # sentences on the model's known events
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Tables too long to show: for the folder only, and for JSON only.
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    records: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Callable[..., Any]] = field(default_factory=dict)
    chart: Callable[[], dict[str, Any]] | None = None  # see `plots.zoomable`
    result: Any = None

    @property
    def setup(self) -> str:
        named = [
            f"{name.capitalize()}: {self.facts[name]}."
            for name in ("model", "method")
            if name in self.facts
        ]
        if self.result is not None and Transform.of(self.result.model, np.zeros(0)).curved:
            named.append(
                "Parameters are those of the transformed series; all else is in the data's units."
            )
        if self.facts.get("log"):
            named.append("Parameters and sizes are those of the logarithm.")
        return " ".join(named)

    def text(self) -> str:
        dated = date_rewriter(self.index) if is_quarterly(self.index) else str
        sentences = [*map(dated, [self.sentences[0], *self.noise]), *self.effects]
        parts = [self.setup, " ".join(sentences)]
        for name, table in self.tables.items():
            if not len(table):
                continue
            ranked = name == "outliers" and self.result is not None
            lines = _lines(by_impact(table) if ranked else table, dated)
            if ranked and len(table) > LEADING:
                lines.insert(1 + LEADING, f"{smaller_ones(len(table) - LEADING)}:")
            parts.append("\n".join([name.replace("_", " ").capitalize(), *lines]))
        return "\n\n".join(parts)

    def json(self) -> str:
        tables = {name: as_records(table) for name, table in (self.tables | self.records).items()}
        contents = {
            "series": self.title,
            "reading": self.reading,
            **self.facts,
            **tables,
            "warnings": self.warnings,
        }
        return json.dumps(contents, default=np.ndarray.tolist, allow_nan=False)

    def _page(self, pictures: dict[str, bytes]) -> Page:
        """With times in words. The model keeps its own, so that it can be pasted into code."""
        dated = date_rewriter(self.index)
        sentences = [dated(text) for text in self.sentences + self.noise]
        warnings = [dated(text) for text in self.warnings]
        lead = f"{dated(self.reading)} {self.setup}"
        tables = dict(self.tables)
        if "candidates" in self.files:
            tables["candidates"] = self.files["candidates"]
        return Page(self.title, lead, sentences + self.effects, warnings, tables, pictures, dated)

    def writers(self, folder: bool = True) -> dict[str, Callable[[Path], object]]:
        """For each file of the folder, a function that writes it to a path.

        Without a `folder`, the report is alone.
        """
        pictures = report.pictures_of(self.figures)
        chart = self.chart() if self.chart else None

        def write_report(path: Path) -> None:
            report.write_report(path, self._page(pictures), chart, folder)

        writers: dict[str, Callable[[Path], object]] = {}
        for name, picture in pictures.items():
            writers[f"{name}.png"] = partial(Path.write_bytes, data=picture)
        for name, table in (self.tables | self.files).items():
            writers[f"{name}.csv"] = partial(write_csv, table)
        if self.result is not None:
            writers["result.nc"] = partial(self.result.save, pointwise=False)
        writers["report.html"] = write_report
        return writers

    def notebook(self) -> str:
        """A short form for Jupyter, with the first panel of the first figure."""
        from bmem.plots.style import small_panel

        first = list(self.figures.items())[:1]
        small = {name: partial(draw, ax=small_panel()) for name, draw in first}
        return report.for_notebook(self._page(report.pictures_of(small, dpi=96)))
