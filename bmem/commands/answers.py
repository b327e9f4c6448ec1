"""`impact` and `adjust`."""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

import pandas as pd

from bmem.commands.describing import check_seed_and_cores
from bmem.commands.folder import Folder
from bmem.commands.reading import Reading, read
from bmem.commands.run import deliver
from bmem.data import as_observations
from bmem.results.impact import impact_findings
from bmem.results.reporting.findings import Findings

# The terminal shows so many adjusted values, from the end.
_LATEST = 12


def _impact(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.workflows.impact import impact

    found = impact(
        reading.y, arguments.start, reading.X, arguments.end, arguments.seed, draws=arguments.draws
    )
    return impact_findings(found)


def _adjusted_figure(y: pd.Series, table: pd.DataFrame) -> Any:
    # Matplotlib is slow to import, and only --out needs it.
    from bmem.plots import answers

    return answers.adjusted(y, table)


def _adjust(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.workflows.adjustment import adjustment

    data = as_observations(reading.y)
    y = data.labelled(data.values)
    table, result, remaining, notices = adjustment(
        data, arguments.seed, progressbar=True, draws=arguments.draws
    )
    findings = Findings(data.names[0], "", data.index, warnings=notices, result=result)
    rows = pd.concat([y.rename("observed"), table], axis=1).rename_axis("time").reset_index()
    findings.sentences = ["The series is unchanged."]
    findings.tables = {"latest_values": rows.tail(_LATEST), "remaining_seasons": remaining}
    if result is not None:
        findings.facts = {"model": repr(result.model)}
        findings.sentences = [
            f"The adjustment moves a value by {(y - table['adjusted']).abs().mean():.3g} on "
            "average. Outliers stay in the adjusted series, and do not bend the seasons."
        ]
        findings.tables["outliers"] = result.outliers()
    findings.files = {"adjusted": rows}
    findings.records = findings.files
    findings.figures = {"adjusted": partial(_adjusted_figure, y, table)}
    return findings


def answer(arguments: Namespace) -> None:
    check_seed_and_cores(arguments)
    reading = read(arguments)
    print(reading.sentence, file=sys.stderr)
    folder = Folder(arguments, arguments.command) if arguments.out else None
    analyse = _impact if arguments.command == "impact" else _adjust
    findings = analyse(arguments, reading)
    findings.reading = reading.sentence
    deliver(findings, arguments, folder)
