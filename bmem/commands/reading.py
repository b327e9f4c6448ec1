"""From the command line's arguments to a series and its regressors."""

import io
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmem import datasets
from bmem.errors import InputError
from bmem.io.index import iso_time
from bmem.io.limits import MAX_FILE_BYTES
from bmem.io.read import read_series, read_table

_OPTIONS = ("by", "dayfirst", "decimal", "missing", "frequency", "duplicates", "sheet", "encoding")


class Reading(NamedTuple):
    y: pd.Series | pd.DataFrame
    X: pd.DataFrame | None
    sentence: str


def _logarithm(y: Any) -> Any:
    table = pd.DataFrame(y)
    if (bad := (table <= 0).to_numpy()).any():
        t, j = np.argwhere(bad)[0]
        raise InputError(
            f"--log needs positive values, but {table.columns[j]!r} is {table.iat[t, j]:g} at "
            f"{iso_time(table.index[t])}. Drop --log, or declare that value with --missing."
        )
    return np.log(y).rename(f"log {y.name}") if isinstance(y, pd.Series) else np.log(y)


def read(arguments: Namespace) -> Reading:
    source: str | Path | bytes = arguments.file or datasets.path(arguments.example)
    if source == "-" and arguments.regressors:
        source = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
    options = {name: getattr(arguments, name) for name in _OPTIONS}

    def column(name: str | None) -> pd.Series:
        return read_series(io.BytesIO(source) if isinstance(source, bytes) else source, name, arguments.time, **options)

    X = None
    if getattr(arguments, "many", False):
        if arguments.regressors:
            raise InputError("--many takes no --regressors. Analyse the series one by one, or use bmem.sample_many.")
        y = read_table(source, arguments.time, column=arguments.column, **options)  # type: ignore[arg-type]
    else:
        y = column(arguments.column)
        if arguments.regressors:
            X = pd.concat([column(name.strip()) for name in arguments.regressors.split(",")], axis=1, sort=True)
            if y.name in X.columns:
                raise InputError(f"{y.name!r} is both the series and a regressor. Choose the series with --column.")
    return Reading(_logarithm(y) if arguments.log else y, X, y.attrs.get("reading", ""))
