"""`bmem update`: a saved result takes new rows, and says what is new."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bmem.commands.describing import add_forecast, check_forecast, describe
from bmem.commands.folder import Folder
from bmem.commands.new_rows import NewRows, read_new_rows
from bmem.components.parameter import whole_number
from bmem.errors import InputError, TrustWarning
from bmem.io.output.atomic import atomic, check_writable, locked
from bmem.io.timeindex.index import iso_time
from bmem.results.loading import load_single
from bmem.results.outliers.rivals import REACH
from bmem.results.posterior import Posterior
from bmem.results.prediction.resweeping import LOOK_BACK
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.gathering import with_percent
from bmem.results.result import Result, record_of

NEW_EVENTS = 3


def _refitted(result: Result, rows: NewRows, arguments: Namespace) -> Result:
    """With the late rows, by the same model, method and draws; the result as it is if
    that fails.
    """
    from bmem.workflows.one_series import fit, sample

    record = record_of(result)
    late = len(rows.late)
    print(f"Refitting, to fill {late} gap(s)." if late else record.refit_reason, file=sys.stderr)
    y = pd.DataFrame(result.y).fillna(rows.late)
    model = result.model.extend(rows.late.index, rows.X) if late else result.model
    given = (y if y.shape[1] > 1 else y.iloc[:, 0], model, result.method)
    chains, draws = record.fitted.trace.log_density.shape
    options = {
        "draws": draws,
        "tune": record.tune,
        "chains": chains,
        "cores": arguments.cores,
        "seed": arguments.seed,
    }
    try:
        new: Result = sample(*given, **options) if isinstance(result, Posterior) else fit(*given)
    except InputError as error:
        print(
            f"Warning: The refit failed, so the old parameters are kept. {error}", file=sys.stderr
        )
        if late:
            print(f"The {late} late row(s) were not taken. Pass them again.", file=sys.stderr)
        return result
    return type(new)(replace(record_of(new), floored=record.floored))


def _taken(old: Result, rows: NewRows, arguments: Namespace) -> tuple[Result, bool]:
    """The result with the new rows, and whether it was fitted again."""
    new = old
    if len(rows.y):
        with warnings.catch_warnings():
            if not arguments.no_refit:
                warnings.filterwarnings("ignore", "A refit is due", TrustWarning)
            new = old.update(rows.y, rows.X)
    if arguments.no_refit or not (len(rows.late) or (len(rows.y) and new.refit_due)):
        return new, False
    refit = _refitted(new, rows, arguments)
    return refit, refit is not new


def compare_events(
    old: pd.DataFrame, new: pd.DataFrame, index: pd.Index, seen: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `new` that `old` lacks, and those whose time, kind or end has changed.

    `old` comes from the first `seen` times. Events long before those end are no news, even if a
    refit finds them.
    """
    times, old_times = (index.get_indexer(pd.Index(table["time"])) for table in (new, old))
    distance = np.abs(times[:, None] - old_times)
    if "series" in new.columns:
        distance[new["series"].to_numpy()[:, None] != old["series"].to_numpy()] = REACH + 1
    # Each old event accounts for one new row at most, so a second spike beside a first is news.
    partners: dict[int, int] = {}
    for row, old_row in sorted(
        map(tuple, np.argwhere(distance <= REACH)), key=distance.__getitem__
    ):
        if row not in partners and old_row not in partners.values():
            partners[row] = old_row
    now, before = (
        [*map(str, table[["time", "kind", "end"]].to_numpy(object).tolist())]
        for table in (new, old)
    )
    recent = np.flatnonzero(times >= seen - LOOK_BACK).tolist()
    revised = [row for row in recent if row in partners and now[row] != before[partners[row]]]
    return new.iloc[[row for row in recent if row not in partners]], new.iloc[revised]


def _findings(
    old: Result, new: Result, refitted: bool, reading: str, arguments: Namespace
) -> Findings:
    data, before = (record_of(result).fitted.problem.data for result in (new, old))
    fresh = (data.observed & ~np.pad(before.observed, ((0, len(new.y) - len(old.y)), (0, 0)))).any(
        axis=1
    )
    added = int(fresh.sum())
    seen = int(fresh.argmax()) if fresh.any() else len(old.y)
    tables = (
        with_percent(result.outliers(arguments.threshold), arguments.log) for result in (old, new)
    )
    events, revised = compare_events(next(tables), next(tables), data.index, seen)
    findings = Findings(
        ", ".join(data.names), reading, data.index, result=new, warnings=new.warnings
    )
    findings.facts = {"model": repr(new.model), "method": repr(new.method), "log": arguments.log}
    findings.facts |= {"added": added, "last": iso_time(data.index[-1]), "refitted": refitted}
    findings.sentences = [
        f"Took {added} new row{'s' * (added != 1)}{', and refitted' * refitted}. The series ends "
        f"at {findings.facts['last']}. Found {len(events) or 'no'} new "
        f"event{'s' * (len(events) > 1)}."
    ]
    findings.tables = {"new": events, "revised": revised}
    return findings


def _folder_writers(news: Findings, arguments: Namespace) -> dict[str, Callable[[Path], object]]:
    """Of the whole series, as `detect` describes it.

    The result itself is saved where it came from.
    """
    whole = describe(news.result, arguments)
    if arguments.steps:
        whole.tables["forecast"] = news.tables["forecast"]
        whole.figures["forecast"] = news.figures["forecast"]
    whole.warnings = list(dict.fromkeys(whole.warnings + news.warnings))
    return {name: write for name, write in whole.writers().items() if name != "result.nc"}


def _version(path: Path) -> tuple[int, int] | None:
    return (os.stat(path).st_ino, os.stat(path).st_mtime_ns) if path.is_file() else None


def update(arguments: Namespace) -> int:
    """Returns the exit code."""
    for name, least in (("seed", 0), ("cores", 1)):
        if (value := getattr(arguments, name)) is not None:
            whole_number(f"--{name}", value, least)
    path = Path(arguments.result).expanduser()
    with locked(path):
        return _update(path, arguments)


def _update(path: Path, arguments: Namespace) -> int:
    # Other writers, such as `detect --out`, take no lock.
    version = _version(path)
    old = load_single(path)
    check_writable(path)
    folder = Folder(arguments, "forecast") if arguments.out else None
    if folder and isinstance(old.y, pd.DataFrame):
        raise InputError("--out describes one series, and the result has several. Drop --out.")
    if arguments.steps is not None:
        check_forecast(arguments.steps, arguments.prob, old.y.index)
    rows = read_new_rows(arguments, old)
    print(rows.sentence, file=sys.stderr)
    new, refitted = _taken(old, rows, arguments)
    findings = _findings(old, new, refitted, rows.sentence, arguments)
    if arguments.steps:
        add_forecast(findings, arguments, new, arguments.steps, rows.X)
    # Printed before saving: an event that nobody has heard of must still be news to the next run.
    print(findings.json() if arguments.json else findings.text())
    if failure := getattr(sys.stdout, "error", None):
        raise InputError(
            f"Standard output can't be written: {failure.strerror}. Nothing was saved; run again."
        )
    if folder:
        folder.write(_folder_writers(findings, arguments))
    if new is not old:
        with atomic(path) as partial:
            new.save(partial, pointwise=False)
            if _version(path) != version:
                raise InputError(
                    f"Another program changed {str(path)!r} meanwhile, so it was left alone. Run "
                    "again."
                )
    return NEW_EVENTS if arguments.exit_code and len(findings.tables["new"]) else 0
