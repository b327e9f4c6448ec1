"""The result of `sample_many` and `fit_many`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bmem.results.reporting.findings import Findings

_TABLES = {
    "params": ["parameter"],
    "outliers": [
        "time",
        "kind",
        "probability",
        "size",
        "lower",
        "upper",
        "percent",
        "end",
        "impact",
    ],
    "forecasts": ["time", "forecast", "lower", "upper"],
    "effects": ["name", "size", "lower", "upper", "percent", "total", "total_lower", "total_upper"],
}


@dataclass(frozen=True)
class Batch:
    """Tidy tables for many series. Each has the series' name in its first column, `series`.

    Examples:
        >>> table = bmem.datasets.load("us_change")[["Consumption", "Income"]]
        >>> batch = bmem.fit_many(table, bmem.ARIMA(1, 0, 0), steps=4)
        >>> batch.forecasts.groupby("series").size().to_dict()
        {'Consumption': 4, 'Income': 4}
    """

    params: pd.DataFrame
    """The rows of each result's `summary()`."""
    outliers: pd.DataFrame
    """The rows of each result's `outliers()`."""
    forecasts: pd.DataFrame
    """If `steps` was given, the rows of each result's `forecast`; with no model and no method, of
    `bmem.forecast`.
    """
    status: pd.DataFrame
    """A row for each series: its `model`, any `warning`, any `error`, and its `method`."""
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The rows of each result's `effects()`."""

    @property
    def errors(self) -> pd.DataFrame:
        """The series that failed, and why."""
        return self.status.loc[self.status["error"] != "", ["series", "error"]]

    def _repr_html_(self) -> str:
        findings = batch_findings(self, f"{len(self.errors)} failed.", pd.Index([]))
        findings.tables = {"outliers": self.outliers}
        return findings.notebook()


def batch_findings(batch: Batch, reading: str, index: pd.Index) -> Findings:
    """Its sentence and its warnings."""
    count = len(batch.status)
    affected = batch.outliers["series"].nunique()
    findings = Findings(f"{count} series", reading, index)
    findings.sentences = [f"Found {len(batch.outliers)} outliers in {affected} of {count} series."]
    findings.warnings = [
        f"{name}: {message}"
        for column in ("error", "warning")
        for name, message in zip(batch.status["series"], batch.status[column], strict=True)
        if message
    ]
    return findings


def combine(names: list[Any], outcomes: list[dict[str, Any]]) -> Batch:
    tables = {}
    for table, columns in _TABLES.items():
        parts = []
        owners = []
        for name, outcome in zip(names, outcomes, strict=True):
            if table in outcome and len(outcome[table]):
                parts.append(outcome[table])
                owners += [name] * len(outcome[table])
        if parts:
            tables[table] = pd.concat(parts, ignore_index=True)
        else:
            tables[table] = pd.DataFrame(columns=columns)
        tables[table].insert(0, "series", owners)
    status = {
        name: [outcome.get(name, "") for outcome in outcomes]
        for name in ("model", "warning", "error", "method")
    }
    return Batch(**tables, status=pd.DataFrame({"series": names, **status}))
