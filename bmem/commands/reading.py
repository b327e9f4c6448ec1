"""From the command line's arguments to a series and its regressors."""

import io
from argparse import Namespace
from collections.abc import Callable
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from bmem import datasets
from bmem.errors import InputError
from bmem.io.files.read import read_series, read_table
from bmem.io.files.source import read_content
from bmem.io.timeindex.index import iso_time

_OPTIONS = (
    "by",
    "dayfirst",
    "decimal",
    "missing",
    "frequency",
    "timezone",
    "duplicates",
    "sheet",
    "encoding",
)


class Reading(NamedTuple):
    y: pd.Series | pd.DataFrame
    X: pd.DataFrame | None
    sentence: str


def logarithm(y: Any) -> Any:
    table = pd.DataFrame(y)
    bad = (table <= 0).to_numpy()
    if bad.any():
        t, j = np.argwhere(bad)[0]
        raise InputError(
            f"--log needs positive values, but {table.columns[j]!r} is {table.iat[t, j]:g} at "
            f"{iso_time(table.index[t])}. Drop --log, or declare that value with --missing."
        )
    return np.log(y).rename(f"log {y.name}") if isinstance(y, pd.Series) else np.log(y)


def source(arguments: Namespace) -> tuple[Callable[[], IO[str] | IO[bytes]], dict[str, Any]]:
    """A function that opens the file, and the options for reading it."""
    # Read once, since a pipe can't be read again for each regressor.
    content = read_content(arguments.file or datasets.path(arguments.example))
    options = {name: getattr(arguments, name) for name in _OPTIONS}

    def open_file() -> IO[str] | IO[bytes]:
        return io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)

    return open_file, options


def read(arguments: Namespace) -> Reading:
    X = None
    file, options = source(arguments)
    if getattr(arguments, "many", False):
        if arguments.regressors:
            raise InputError(
                "--many takes no --regressors. "
                "Analyse the series one by one, or use bmem.sample_many."
            )
        y = read_table(file(), arguments.time, column=arguments.column, **options)
    else:
        y = read_series(file(), arguments.column, arguments.time, **options)
        if getattr(arguments, "all_controls", False):
            X = read_table(file(), arguments.time, **options).drop(columns=y.name)
        elif arguments.regressors:
            names = map(str.strip, arguments.regressors.split(","))
            columns = [read_series(file(), name, arguments.time, **options) for name in names]
            X = pd.concat(columns, axis=1, sort=True)
            if y.name in X.columns:
                raise InputError(
                    f"{y.name!r} is both the series and a regressor. "
                    "Choose the series with --column."
                )
    return Reading(logarithm(y) if arguments.log else y, X, y.attrs.get("reading", ""))
