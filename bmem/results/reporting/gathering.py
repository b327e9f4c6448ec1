"""What is said of one result."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bmem.io.timeindex.index import describe_index
from bmem.results.diagnostics.misfit import misfit
from bmem.results.fitted import Fitted
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.sentences import describe_effects, describe_events, describe_noise

# A longer series also gets a chart that zooms, since a picture can't show each of its points.
_LONG = 500
# The logarithm of a ratio is cut here, so that its percentage stays finite.
_LARGEST_LOG = 50


def with_percent(table: pd.DataFrame, log: bool) -> pd.DataFrame:
    """With `log`, the sizes are logarithms of ratios."""
    if not log:
        return table
    logs = table["size"].astype(float).clip(upper=_LARGEST_LOG)
    return table.assign(percent=100 * np.expm1(logs))


def add_effects(findings: Findings, effects: pd.DataFrame, log: bool) -> None:
    """The table, if it has rows; for one series also a plot, and sentences on the largest."""
    if effects.empty:
        return
    if log:
        # Sums of logarithms mean nothing.
        effects = with_percent(effects, log).assign(
            total=np.nan, total_lower=np.nan, total_upper=np.nan
        )
    findings.tables["effects"] = effects
    if findings.result is not None:
        findings.effects = describe_effects(effects, log)
        findings.figures["effects"] = findings.result.plot_effects


def _chart(fitted: Fitted, events: pd.DataFrame, series: str | None) -> dict[str, Any]:
    from bmem.results import figures

    return figures.zoomable_overview(fitted, events, series)


def gather(
    result: Any,
    fitted: Fitted,
    threshold: float = 0.5,
    log: bool = False,
    series: str | None = None,
) -> Findings:
    """`fitted` is the result's own.

    `log` says that the user took logarithms, and `series` which one to plot.
    """
    data = fitted.problem.data
    events = with_percent(result.outliers(threshold), log)
    reading = f"{describe_index(data.index)}, {data.observed.sum():,} values."
    findings = Findings(
        ", ".join(data.names), reading, data.index, result=result, warnings=result.warnings
    )
    findings.facts = {
        "model": repr(result.model),
        "method": repr(result.method),
        "log": log,
        "params": result.params,
    }
    findings.sentences = describe_events(events, threshold, log)
    findings.tables = {"outliers": events}
    if fitted.layout.latent.sigma:
        changes = result.noise_changes()
        if len(changes):
            findings.tables["noise"] = changes
            findings.noise = describe_noise(changes)
    if not fitted.layout.shock_types:
        # A sampler's result has checked its own outliers.
        flagged = data.index.get_indexer(pd.Index(events["time"]).unique())
        findings.warnings += misfit(fitted.problem, flagged)
    findings.tables["parameters"] = result.summary().rename_axis("parameter").reset_index()
    findings.figures = {"plot": partial(result.plot, threshold=threshold, series=series)}
    if len(data.index) > _LONG:
        findings.chart = partial(_chart, fitted, events, series)
    add_effects(findings, result.effects().reset_index(), log)
    findings.figures["residuals"] = partial(result.plot_residuals, series=series)
    return findings
