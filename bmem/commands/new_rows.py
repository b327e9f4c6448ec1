"""The rows of a file that a saved result has not seen."""

import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.commands.reading import column_reader, logarithm
from bmem.components.regression import regressor_names
from bmem.errors import DataWarning, InputError
from bmem.io.files.find_table import NoRowsError
from bmem.io.timeindex.index import future_index, iso_time
from bmem.results.result import Result


class NewRows(NamedTuple):
    y: pd.DataFrame
    late: pd.DataFrame  # values for gaps in the result
    X: pd.DataFrame | None
    sentence: str


def _labelled_like(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    if isinstance(index, pd.PeriodIndex) and isinstance(table.index, pd.DatetimeIndex):
        return table.tz_localize(None).to_period(index.freq)
    return table


def _unseen(rows: pd.DataFrame, old: pd.DataFrame, fill_gaps: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that follow the old data, and those for its gaps. So a file that grows can be passed again and again."""
    if rows.index.equals(pd.RangeIndex(len(rows))):
        again = len(rows) >= len(old) and np.allclose(rows.iloc[: len(old)], old, equal_nan=True)
        return rows.iloc[again * len(old) :], rows.iloc[:0]
    try:
        later = np.asarray(rows.index > old.index[-1])
    except TypeError:
        raise InputError(
            f"The file's times, such as {iso_time(rows.index[0])}, don't continue the result's, which end at "
            f"{iso_time(old.index[-1])}. Name the time column with --time, or pass --time none for the next values."
        ) from None
    known = rows[~later]
    held = old.reindex(known.index)
    late = known.notna() & held.isna() & known.index.isin(old.index)[:, None] & fill_gaps
    revised = (known.notna() & ~late & ~np.isclose(known, held, rtol=1e-9, atol=0)).any(axis=1)
    if revised.any():
        warnings.warn(
            f"{revised.sum()} row(s) from before the result's end differ from its data, first at "
            f"{iso_time(revised.idxmax())}, and are not taken. To revise old values, run bmem detect again.",
            DataWarning,
            stacklevel=2,
        )
    return rows[later], known[late.any(axis=1)]


def _columns(column: Callable[[str | None], pd.Series], names: pd.Index, arguments: Namespace) -> list[pd.Series]:
    """The result's series in the file, which must be read on the result's scale."""
    name = names[0]
    if len(names) > 1 or arguments.column:
        columns = [column(each) for each in (names if len(names) > 1 else [arguments.column])]
    else:
        try:
            columns = [column(name.removeprefix("log ") if arguments.log else name)]
        except InputError:  # the file's only series may go by another name
            columns = [column(None)]
    found = str(columns[0].name)
    logged = name == f"log {found}" or (name.startswith("log ") and not found.startswith("log "))
    if logged and not arguments.log:
        raise InputError(f"The result is that of {name!r}, a logarithm. Add --log, as when it was made.")
    if arguments.log and not logged:
        raise InputError(
            f"The result of {name!r} was made without --log, and takes values as they are, even if its model is "
            "Log(...). Drop --log."
        )
    return columns


def read_new_rows(arguments: Namespace, result: Result) -> NewRows:
    old = pd.DataFrame(result.y)
    if zone := getattr(old.index, "tz", None):
        arguments.timezone = arguments.timezone or str(zone)
    column = column_reader(arguments)
    try:
        columns = _columns(column, old.columns, arguments)
    except NoRowsError as error:
        # Any other lone line may be an exporter's error message.
        name = arguments.column or old.columns[0].removeprefix("log ")
        if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", error.line):
            raise
        return NewRows(old.iloc[:0], old.iloc[:0], None, "The file has a header and no rows.")
    rows = _labelled_like(pd.concat(columns, axis=1, sort=True), old.index)
    rows = (logarithm(rows) if arguments.log else rows).set_axis(old.columns, axis=1)
    (later, late), X = _unseen(rows, old, not arguments.no_refit), None
    if (len(later) or arguments.steps) and (names := regressor_names(result.model)):
        X = _labelled_like(pd.concat({name: column(name) for name in names}, axis=1, sort=True), old.index)
    if rows.index.equals(pd.RangeIndex(len(rows))):
        if X is not None:
            X = X.iloc[len(rows) - len(later) :]
            X = X.set_axis(future_index(old.index, len(X)))
        later = later.reset_index(drop=True)
    return NewRows(later, late, X, columns[0].attrs.get("reading", ""))
