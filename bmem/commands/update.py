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

from bmem.commands.describing import add_forecast, check_forecast, check_seed_and_cores, describe
from bmem.commands.folder import Folder
from bmem.commands.new_rows import NewRows, read_new_rows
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

_EXIT_FOR_NEW_EVENTS = 3


def _refitted(result: Result, rows: NewRows, arguments: Namespace) -> Result:
    """With the late rows, by the same model, method and draws; `result` itself if that fails."""
    from bmem.workflows.one_series import fit, sample

    record = record_of(result)
    late = len(rows.late)
    print(f"Refitting, to fill {late} gap(s)." if late else record.refit_reason, file=sys.stderr)
    y = pd.DataFrame(result.y).fillna(rows.late)
    model = result.model.extend(rows.late.index, rows.X) if late else result.model
    if y.shape[1] == 1:
        y = y.iloc[:, 0]
    chains, draws = record.fitted.trace.log_density.shape
    options = {
        "draws": draws,
        "tune": record.tune,
        "chains": chains,
        "cores": arguments.cores,
        "seed": arguments.seed,
    }
    new: Result
    try:
        if isinstance(result, Posterior):
            new = sample(y, model, result.method, **options)
        else:
            new = fit(y, model, result.method)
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


def _time_kind_and_end(events: pd.DataFrame) -> list[str]:
    """As texts, since missing ends are not equal to each other."""
    return [str(row) for row in events[["time", "kind", "end"]].to_numpy(object).tolist()]


def compare_events(
    old: pd.DataFrame, new: pd.DataFrame, index: pd.Index, seen: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `new` that `old` lacks, and those whose time, kind or end has changed.

    `old` comes from the first `seen` times. Events long before those end are no news, even if a
    refit finds them.
    """
    times = index.get_indexer(pd.Index(new["time"]))
    old_times = index.get_indexer(pd.Index(old["time"]))
    distance = np.abs(times[:, None] - old_times)
    if "series" in new.columns:
        distance[new["series"].to_numpy()[:, None] != old["series"].to_numpy()] = REACH + 1
    # Each old event accounts for one new row at most, so a second spike beside a first is news.
    partners: dict[int, int] = {}
    near = [tuple(pair) for pair in np.argwhere(distance <= REACH)]
    for row, old_row in sorted(near, key=lambda pair: distance[pair]):
        if row not in partners and old_row not in partners.values():
            partners[row] = old_row
    now = _time_kind_and_end(new)
    before = _time_kind_and_end(old)
    recent = np.flatnonzero(times >= seen - LOOK_BACK).tolist()
    revised = [row for row in recent if row in partners and now[row] != before[partners[row]]]
    return new.iloc[[row for row in recent if row not in partners]], new.iloc[revised]


def _findings(
    old: Result, new: Result, refitted: bool, reading: str, arguments: Namespace
) -> Findings:
    data = record_of(new).fitted.problem.data
    old_data = record_of(old).fitted.problem.data
    was_observed = np.pad(old_data.observed, ((0, len(new.y) - len(old.y)), (0, 0)))
    fresh = (data.observed & ~was_observed).any(axis=1)
    added = int(fresh.sum())
    seen = int(fresh.argmax()) if fresh.any() else len(old.y)
    old_events = with_percent(old.outliers(arguments.threshold), arguments.log)
    new_events = with_percent(new.outliers(arguments.threshold), arguments.log)
    events, revised = compare_events(old_events, new_events, data.index, seen)
    findings = Findings(
        ", ".join(data.names), reading, data.index, result=new, warnings=new.warnings
    )
    findings.facts = {"model": repr(new.model), "method": repr(new.method), "log": arguments.log}
    findings.facts |= {"added": added, "last": iso_time(data.index[-1]), "refitted": refitted}
    took = "1 new row" if added == 1 else f"{added} new rows"
    if refitted:
        took += ", and refitted"
    found = f"{len(events)} new events" if len(events) > 1 else f"{len(events) or 'no'} new event"
    findings.sentences = [
        f"Took {took}. The series ends at {findings.facts['last']}. Found {found}."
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
    check_seed_and_cores(arguments)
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
                    f"Another program changed {str(path)!r} meanwhile, so it was left alone. "
                    "Run again."
                )
    return _EXIT_FOR_NEW_EVENTS if arguments.exit_code and len(findings.tables["new"]) else 0
