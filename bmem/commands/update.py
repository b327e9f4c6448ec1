"""`bmem update`: a saved result takes new rows, and says what is new."""

import os
import sys
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from bmem.commands.new_rows import read_new_rows
from bmem.components.parameter import whole_number
from bmem.errors import InputError, TrustWarning
from bmem.io.output.atomic import atomic, check_writable
from bmem.io.timeindex.index import iso_time
from bmem.results.loading import load
from bmem.results.outliers.rivals import REACH
from bmem.results.posterior import Posterior
from bmem.results.prediction.resweeping import LOOK_BACK
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.gathering import with_percent
from bmem.results.result import Result, as_chosen, record_of

NEW_EVENTS = 3


def _refitted(result: Result, arguments: Namespace) -> Result:
    """By the same model and method, with as many draws; the result as it is if they can't be fitted."""
    from bmem.workflows.one_series import fit, sample

    record = record_of(result)
    print(record.refit_reason, file=sys.stderr)
    (chains, draws), given = record.fitted.trace.log_density.shape, (result.y, result.model, result.method)
    options = {"draws": draws, "tune": record.tune, "chains": chains, "cores": arguments.cores, "seed": arguments.seed}
    try:
        new: Result = sample(*given, **options) if isinstance(result, Posterior) else fit(*given)
    except InputError as error:
        print(f"Warning: The refit failed, so the old parameters are kept. {error}", file=sys.stderr)
        return result
    return as_chosen(new) if record.floored else new


def compare_events(
    old: pd.DataFrame, new: pd.DataFrame, index: pd.Index, seen: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `new` that `old` lacks, and those whose time, kind or end has changed.

    `old` comes from the first `seen` times. Events long before those end are no news, even if a refit finds them.
    """
    times, old_times = (index.get_indexer(pd.Index(table["time"])) for table in (new, old))
    distance = np.abs(times[:, None] - old_times)
    if "series" in new.columns:
        distance[new["series"].to_numpy()[:, None] != old["series"].to_numpy()] = REACH + 1
    # Each old event accounts for one new row at most, so a second spike beside a first is news.
    partners: dict[int, int] = {}
    for row, old_row in sorted(map(tuple, np.argwhere(distance <= REACH)), key=distance.__getitem__):
        if row not in partners and old_row not in partners.values():
            partners[row] = old_row
    now, before = ([*map(str, table[["time", "kind", "end"]].to_numpy(object).tolist())] for table in (new, old))
    recent = np.flatnonzero(times >= seen - LOOK_BACK).tolist()
    revised = [row for row in recent if row in partners and now[row] != before[partners[row]]]
    return new.iloc[[row for row in recent if row not in partners]], new.iloc[revised]


def _findings(old: Result, new: Result, refitted: bool, reading: str, arguments: Namespace) -> Findings:
    data, seen = record_of(new).fitted.problem.data, len(old.y)
    tables = (with_percent(result.outliers(arguments.threshold), arguments.log) for result in (old, new))
    events, revised = compare_events(next(tables), next(tables), data.index, seen)
    added = int(data.observed[seen:].any(axis=1).sum())
    findings = Findings(", ".join(data.names), reading, data.index, result=new, warnings=new.warnings)
    findings.facts = {"model": repr(new.model), "method": repr(new.method), "log": arguments.log}
    findings.facts |= {"added": added, "last": iso_time(data.index[-1]), "refitted": refitted}
    findings.sentences = [
        f"Took {added} new row{'s' * (added != 1)}{', and refitted' * refitted}. The series ends at "
        f"{findings.facts['last']}. Found {len(events) or 'no'} new event{'s' * (len(events) > 1)}."
    ]
    findings.tables = {"new": events, "revised": revised}
    return findings


def _version(path: Path) -> tuple[int, int] | None:
    return (os.stat(path).st_ino, os.stat(path).st_mtime_ns) if path.is_file() else None


def update(arguments: Namespace) -> int:
    """Returns the exit code."""
    for name, least in (("seed", 0), ("cores", 1)):
        if (value := getattr(arguments, name)) is not None:
            whole_number(f"--{name}", value, least)
    path = Path(arguments.result).expanduser()
    version, old = _version(path), load(path)
    check_writable(path)
    rows, refitted = read_new_rows(arguments, old), False
    new: Result = old
    print(rows.sentence, file=sys.stderr)
    if len(rows.y):
        with warnings.catch_warnings():
            if not arguments.no_refit:
                warnings.filterwarnings("ignore", "A refit is due", TrustWarning)
            new = updated = old.update(rows.y, rows.X)
        if updated.refit_due and not arguments.no_refit:
            refitted = (new := _refitted(updated, arguments)) is not updated
    findings = _findings(old, new, refitted, rows.sentence, arguments)
    # Printed before saving: an event that nobody has heard of must still be news to the next run.
    print(findings.json() if arguments.json else findings.text())
    if failure := getattr(sys.stdout, "error", None):
        raise InputError(f"Standard output can't be written: {failure.strerror}. Nothing was saved; run again.")
    if new is not old:
        with atomic(path) as partial:
            new.save(partial, pointwise=False)
            if _version(path) != version:
                raise InputError(f"Another program changed {str(path)!r} meanwhile, so it was left alone. Run again.")
    return NEW_EVENTS if arguments.exit_code and len(findings.tables["new"]) else 0
