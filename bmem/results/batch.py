"""The result of `sample_many` and `fit_many`."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bmem.aliases import Panels
from bmem.results.common_events import common_events
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.sentences import describe_common_events

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    "_evidence": ["time"],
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
    # The rows of each series' `evidence_table`.
    _evidence: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def errors(self) -> pd.DataFrame:
        """The series that failed, and why."""
        return self.status.loc[self.status["error"] != "", ["series", "error"]]

    def common_events(self, threshold: float = 0.5, *, by_series: bool = False) -> pd.DataFrame:
        """The times at which many series were hit together, even by too little to show in any one.

        Each time gets a rate of shocks that the series share. Rivals within three steps of an event
        share its row, as in `outliers()`.

        Args:
            threshold: The least probability of a listed event.
            by_series: Return a row for each event and each series that has a value then.

        Returns:
            A row for each event: its `time`, its usual `kind`, the expected number of `series` that
            it hit, their `share` of those with a value, and its `probability`. With `by_series`,
            the `probability` that each series was hit, and what the series says of that `alone`.

        Examples:
            >>> table = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 6)))
            >>> table.loc[25] += 6
            >>> batch = bmem.sample_many(table, bmem.ARIMA(0, 0, 0), draws=100, seed=1)
            >>> batch.common_events()[["time", "kind", "series"]]
               time      kind  series
            0    25  additive       6
        """
        events, members = common_events(self._evidence, threshold)
        return members if by_series else events

    def plot_common_events(self, threshold: float = 0.5, ax: Panels = None) -> "Figure":
        """The series against time, with each one's own outliers and its part in the common events.

        Args:
            threshold: The least probability of a marked common event.
            ax: The axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> table = bmem.datasets.load("us_change")[["Consumption", "Income"]]
            >>> batch = bmem.sample_many(table, bmem.ARIMA(1, 0, 0), draws=100, seed=1)
            >>> figure = batch.plot_common_events()
        """
        from bmem.plots import answers

        members = self.common_events(threshold, by_series=True)
        return answers.common_events(self._evidence, members, ax)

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


def add_common_events(findings: Findings, batch: Batch, threshold: float) -> None:
    """Their sentence, tables and picture, if the batch can have any."""
    if batch._evidence["series"].nunique() < 2:
        return
    events, members = common_events(batch._evidence, threshold)
    findings.effects.append(describe_common_events(events))
    findings.tables = {"common_events": events, **findings.tables}
    findings.files["common_events_by_series"] = members
    findings.figures["common_events"] = partial(batch.plot_common_events, threshold)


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
