"""The rows of a file that a saved result has not seen."""

import warnings
from argparse import Namespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.commands.reading import column_reader, logarithm
from bmem.components.regression import regressor_names
from bmem.errors import DataWarning, InputError
from bmem.io.timeindex.index import iso_time
from bmem.results.result import Result


class NewRows(NamedTuple):
    y: pd.DataFrame
    X: pd.DataFrame | None
    sentence: str


def _labelled_like(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    if isinstance(index, pd.PeriodIndex) and isinstance(table.index, pd.DatetimeIndex):
        return table.tz_localize(None).to_period(index.freq)
    return table


def _later(rows: pd.DataFrame, old: pd.DataFrame) -> np.ndarray:
    """Which rows follow the old data. So a file that grows can be passed again and again."""
    if rows.index.equals(pd.RangeIndex(len(rows))):
        again = len(rows) >= len(old) and np.allclose(rows.iloc[: len(old)], old, equal_nan=True)
        return np.arange(len(rows)) >= again * len(old)
    try:
        later = np.asarray(rows.index > old.index[-1])
    except TypeError:
        raise InputError(
            f"The file's times, such as {iso_time(rows.index[0])}, don't continue the result's, which end at "
            f"{iso_time(old.index[-1])}. Name the time column with --time, or pass --time none for the next values."
        ) from None
    known = rows[~later]
    revised = (known.notna() & ~np.isclose(known, old.reindex(known.index), rtol=1e-9, atol=0)).any(axis=1)
    if revised.any():
        warnings.warn(
            f"{revised.sum()} row(s) from before the result's end differ from its data, first at "
            f"{iso_time(revised.idxmax())}, and are not taken. To revise old values, run bmem detect again.",
            DataWarning,
            stacklevel=2,
        )
    return later


def read_new_rows(arguments: Namespace, result: Result) -> NewRows:
    old = pd.DataFrame(result.y)
    if zone := getattr(old.index, "tz", None):
        arguments.timezone = arguments.timezone or str(zone)
    column, name = column_reader(arguments), old.columns[0]
    if old.shape[1] > 1 or arguments.column:
        columns = [column(each) for each in (old.columns if old.shape[1] > 1 else [arguments.column])]
    else:
        try:
            columns = [column(name.removeprefix("log ") if arguments.log else name)]
        except InputError:  # the file's only series may go by another name
            columns = [column(None)]
    if name.startswith("log ") and not (arguments.log or str(columns[0].name).startswith("log ")):
        raise InputError(f"The result is that of {name!r}, a logarithm. Add --log, as when it was made.")
    rows = _labelled_like(pd.concat(columns, axis=1, sort=True), old.index)
    rows = (logarithm(rows) if arguments.log else rows).set_axis(old.columns, axis=1)
    later, X = rows[_later(rows, old)], None
    if len(later) and (names := regressor_names(result.model)):
        X = _labelled_like(pd.concat({name: column(name) for name in names}, axis=1, sort=True), old.index)
    if rows.index.equals(pd.RangeIndex(len(rows))):
        later, X = later.reset_index(drop=True), None if X is None else X.reindex(later.index).reset_index(drop=True)
    return NewRows(later, X, columns[0].attrs.get("reading", ""))
