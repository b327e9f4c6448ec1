"""The rows of a file that a saved result has not seen."""

import re
import warnings
from argparse import Namespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.commands.aligning import by_count, by_time, differing, has_value
from bmem.commands.reading import logarithm, source
from bmem.components.regression import regressor_table
from bmem.errors import DataWarning, InputError
from bmem.io.cells.dates import is_date
from bmem.io.cells.numerals import is_missing
from bmem.io.cells.table import listed
from bmem.io.files.continuation import Continuation
from bmem.io.files.find_table import NoNumbersError
from bmem.io.files.read import Options, report
from bmem.io.timeindex.index import future_index, iso_time
from bmem.io.timeindex.locating import place
from bmem.results.result import Result


class NewRows(NamedTuple):
    y: pd.DataFrame  # for every time from the result's end to the file's
    late: pd.DataFrame  # values for gaps in the result
    X: pd.DataFrame | None  # for the times of both, and for those of a forecast
    sentence: str


class _File(NamedTuple):
    rows: pd.DataFrame  # the series and the regressors
    is_timed: bool
    sentence: str


def _check_log(name: str, found: str, log: bool) -> None:
    """The column that was `found` must be read on the scale of the result's series."""
    logged = name == f"log {found}" or (name.startswith("log ") and not found.startswith("log "))
    if logged and not log:
        raise InputError(
            f"The result is that of {name!r}, a logarithm. Add --log, as when it was made."
        )
    if log and not logged:
        raise InputError(
            f"The result of {name!r} was made without --log, and takes values as they are, even "
            "if its model is Log(...). Drop --log."
        )


def _read(arguments: Namespace, old: pd.DataFrame, regressors: list[str]) -> _File:
    names = list(old.columns)
    spellings = [names[0], names[0].removeprefix("log ")]
    if arguments.log:
        spellings = spellings[1:]
    file, options = source(arguments)
    wanted = [arguments.column or spellings[-1], *names, *regressors]
    reader = Continuation(file(), Options(arguments.time, **options), wanted, old.index)
    if len(names) == 1:
        names = [arguments.column or reader.name_for(spellings, regressors)]
    y = pd.concat(map(reader.series, names), axis=1, sort=True)
    _check_log(old.columns[0], y.columns[0], arguments.log)
    X = [reader.series(name).rename(name) for name in regressors]
    report(y, listed(y.columns), reader.notes)
    values = logarithm(y) if arguments.log else y
    rows = pd.concat([values.set_axis(old.columns, axis=1), *X], axis=1, sort=True)
    # Beside dates, numbers from 0 can only be those of the rows.
    numbered = old.index.dtype.kind not in "iuf" and rows.index.equals(pd.RangeIndex(len(rows)))
    return _File(rows, not (reader.counts_rows or numbered), y.attrs["reading"])


def _is_blank(rows: list[list[str]], name: str) -> bool:
    """Whether a file without numbers has the series' header, and below it only dated blanks."""
    # A line without the name may be an exporter's error message.
    header = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    places = [j for row in rows[:1] for j, cell in enumerate(row) if header.search(cell)]
    cells = [row[j] for row in rows[1:] for j in places if j < len(row)]
    dated = all(any(map(is_date, row)) for row in rows[1:])
    return bool(places) and dated and all(map(is_missing, cells))


def _warn(unused: pd.Index, skipped: int, end: object) -> None:
    if len(unused):
        warnings.warn(
            f"{len(unused)} row(s) from before the result's end differ from its data, first at "
            f"{iso_time(unused[0])}, and are not taken. "
            "To revise old values, run bmem detect again.",
            DataWarning,
            stacklevel=2,
        )
    if skipped:
        warnings.warn(
            f"The new rows skip {skipped} time(s) after {iso_time(end)}, which become gaps. "
            "Check the file's dates.",
            DataWarning,
            stacklevel=2,
        )


def _check_regressors(X: pd.DataFrame) -> None:
    if X.isna().any(axis=None):
        t, j = np.argwhere(X.isna())[0]
        raise InputError(
            f"The file has a value of the series at {iso_time(X.index[t])}, but none of the "
            f"regressor {X.columns[j]!r}. Fill it in, and run again."
        )


def read_new_rows(arguments: Namespace, result: Result) -> NewRows:
    old = pd.DataFrame(result.y)
    if old.index.has_duplicates:
        raise InputError(
            "The result's labels repeat, so new rows can't be told from old ones. Fit the series "
            "again with times, or after y.reset_index(drop=True)."
        )
    old_X = regressor_table(result.model, old.index)
    try:
        file = _read(arguments, old, list(old_X.columns))
    except NoNumbersError as error:
        if not _is_blank(error.rows, arguments.column or old.columns[0].removeprefix("log ")):
            raise
        return NewRows(old.iloc[:0], old.iloc[:0], None, "The file has a header and no values.")
    rows = by_time(file.rows, old) if file.is_timed else by_count(file.rows, old)
    y = rows[old.columns]
    X = rows[old_X.columns]
    # Blank rows at the end wait for their values, unless the next file could not say whose it has.
    only_next = not file.is_timed and rows.index[0] not in old.index
    keeps_blanks = only_next and not (arguments.steps and len(X.columns))
    taken = y.index if keeps_blanks else y.index[has_value(y)]
    grid, where = place(old.index, taken[~taken.isin(old.index)])
    later = y.reindex(grid[len(old) : where.max(initial=0) + 1])

    unseen = has_value(y.where(old.reindex(y.index).isna())) & ~y.index.isin(later.index)
    is_late = unseen & y.index.isin(old.index) & (not arguments.no_refit)
    late = y[is_late]
    held = pd.concat([old, old_X.where(has_value(old), axis=0)], axis=1)
    revised = differing(rows, held).reindex(y.index, fill_value=False)
    skipped = int((~later.index.isin(y.index)).sum())
    _warn(y.index[revised | (unseen & ~is_late)], skipped, old.index[-1])
    if X.columns.empty:
        return NewRows(later, late, None, file.sentence)

    _check_regressors(X.reindex(late.index.append(later.index[has_value(later)])))
    # Where the series is missing too, they matter only for filling the gap.
    filled = pd.concat([old_X.iloc[-1:], X.reindex(later.index)]).interpolate().iloc[1:]
    ahead = future_index(old.index, len(later) + (arguments.steps or 0))[len(later) :]
    X = pd.concat([X.loc[late.index], filled, X.reindex(ahead)])
    return NewRows(later, late, X, file.sentence)
