"""Tables as people have them: from Polars or Arrow, with times in a column, or in Nixtla's form."""

import warnings
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from bmem.errors import DataWarning, InputError
from bmem.io.timeindex.labels import as_times

# The columns of Nixtla's libraries; Prophet's are the last two.
SERIES = "unique_id"
TIME = "ds"
VALUE = "y"


def to_pandas(data: Any) -> Any:
    """Another library's table or column as that of pandas. Anything else comes back as it is."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    if hasattr(data, "__dask_graph__"):
        return data.compute()
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.Series):
        return _converted(wrapped.to_frame()).iloc[:, 0].rename(wrapped.name or None)
    if isinstance(wrapped, nw.DataFrame):
        return _converted(wrapped)
    return wrapped.to_pandas() if hasattr(wrapped, "to_pandas") else data


def _converted(frame: nw.DataFrame) -> pd.DataFrame:
    """Arrow has no integers of 128 bits, so those go by way of Python's."""
    wide = [name for name, dtype in frame.schema.items() if dtype in (nw.Int128, nw.UInt128)]
    table = frame.with_columns(nw.col(name).cast(nw.Float64) for name in wide).to_pandas()
    return table.assign(**{name: frame[name].to_list() for name in wide})


def _are_dates(labels: pd.Index) -> bool:
    return isinstance(labels, pd.PeriodIndex) or labels.dtype.kind in "mM"


def time_column(frame: pd.DataFrame) -> Hashable | None:
    """The column that dates the rows: `ds` beside `y` or `unique_id`, or the only one of dates."""
    if frame.shape[1] < 2 or frame.columns.has_duplicates:
        return None
    if TIME in frame.columns and (VALUE in frame.columns or SERIES in frame.columns):
        return TIME
    dated = [
        name
        for name, cells in frame.items()
        if cells.dtype.kind in "mMO" and _are_dates(as_times(pd.Index(cells)))
    ]
    if len(dated) > 1:
        raise InputError(
            f"The columns {dated} all hold times. Keep only the one that dates the rows."
        )
    if not dated:
        return None
    # Dates in the index that differ from the column's leave it open which are meant.
    if _are_dates(frame.index) and not frame.index.equals(as_times(pd.Index(frame[dated[0]]))):
        return None
    return dated[0]


def indexed_by_time(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """The rows of one series, with their `time_column` as the index."""
    if (time := time_column(frame)) is None:
        return frame
    if SERIES in frame.columns:
        if (count := frame[SERIES].nunique(dropna=False)) > 1:
            raise InputError(
                f"{what} holds {count} series, told apart by {SERIES!r}. Select the rows of one, "
                "or pass the table to bmem.sample_many."
            )
        frame = frame.drop(columns=SERIES)
    times = as_times(pd.Index(frame[time]))
    if not _are_dates(times) and times.dtype.kind not in "iuf" and len(times):
        raise InputError(
            f"{time!r} holds {times[0]!r}, which is no ISO date. "
            "Convert the column with pd.to_datetime."
        )
    return frame.drop(columns=time).set_axis(times)


def values_alone(data: Any) -> Any:
    """A table with `ds` and `y` less any further columns, which would otherwise count as series."""
    if not isinstance(data, pd.DataFrame) or not {TIME, VALUE} <= set(data.columns):
        return data
    if others := [name for name in data.columns if name not in (SERIES, TIME, VALUE)]:
        warnings.warn(
            f"The series is the column {VALUE!r}, and {others} are not used. To regress on them, "
            "add bmem.Regression(X) to the model.",
            DataWarning,
            stacklevel=4,
        )
    return data.drop(columns=others)
