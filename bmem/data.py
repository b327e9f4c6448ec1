"""The user's series, checked and put on a regular grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.frames import indexed_by_time, to_pandas, values_alone
from bmem.io.limits import check_length
from bmem.io.timeindex.grid import is_time_index
from bmem.io.timeindex.index import iso_time, regularize
from bmem.io.timeindex.labels import as_times, times_like


@dataclass(frozen=True, eq=False)
class Observations:
    """A private copy of the data: `values` is (times, series), with NaN in gaps."""

    values: np.ndarray
    index: pd.Index
    names: tuple[str, ...]
    # The labels as the user passed them, to align regressors that have none; None for a bare array.
    given_index: pd.Index | None = None

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def multivariate(self) -> bool:
        return len(self.names) > 1

    def labelled(
        self, values: np.ndarray, index: pd.Index | None = None
    ) -> pd.Series | pd.DataFrame:
        """(times, series) values in the form of the user's data."""
        index = self.index if index is None else index
        if self.multivariate:
            return pd.DataFrame(values, index=index, columns=list(self.names), copy=True)
        return pd.Series(values[:, 0], index=index, name=self.names[0], copy=True)

    def table(self, columns: dict[str, np.ndarray], index: pd.Index | None = None) -> pd.DataFrame:
        """Several (times, series) arrays side by side. Several series give two column levels."""
        parts = {name: self.labelled(values, index) for name, values in columns.items()}
        return pd.concat(parts, axis=1)

    def head(self, length: int) -> "Observations":
        """The first times.

        Regressors that are already aligned to these data are matched to them by label.
        """
        index = self.index[:length]
        return replace(self, values=self.values[:length], index=index, given_index=index)

    def appended(self, values: np.ndarray, index: pd.Index) -> "Observations":
        """These data followed by more, whose index continues this one."""
        joined = self.index.append(index)
        if isinstance(joined, pd.DatetimeIndex | pd.TimedeltaIndex) and joined.freq is None:
            joined = type(joined)(joined, freq=self.index.freq)
        return replace(self, values=np.vstack([self.values, values]), index=joined)

    def events(self, times: Any, series: Any, columns: dict[str, Any]) -> pd.DataFrame:
        """A table with one row for each pair of positions in `times` and `series`."""
        table = pd.DataFrame({"time": self.index[np.array(times, int)].to_flat_index(), **columns})
        if self.multivariate:
            table.insert(1, "series", np.array(self.names)[np.array(series, int)])
        return table


def numeric_frame(data: Any, what: str) -> pd.DataFrame:
    """A float copy of a series, table, array or list. An error names the first bad value."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(
            f"{what} is a text or a path, not data. Read a file with bmem.read_series(path)."
        )
    data = to_pandas(data)
    if isinstance(data, dict) and all(np.ndim(column) == 1 for column in data.values()):
        data = pd.DataFrame({name: pd.Series(to_pandas(column)) for name, column in data.items()})
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    if not isinstance(data, pd.Series | pd.DataFrame):
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise InputError(
                f"{what} has rows of different lengths. Fill the gaps with NaN."
            ) from error
        if array.ndim not in (1, 2):
            raise InputError(
                f"{what} must be a sequence of numbers or a table with one row per time, not "
                f"{type(data).__name__} with {array.ndim} dimensions."
            )
        data = pd.DataFrame(array)
    frame = data.to_frame() if isinstance(data, pd.Series) else indexed_by_time(data, what)
    check_length(len(frame))
    if frame.size == 0:
        raise InputError(f"{what} is empty. Check the column and the dates that you selected.")
    values = np.column_stack([_numbers(frame.iloc[:, j], what) for j in range(frame.shape[1])])
    if np.isinf(values).any():
        time = iso_time(frame.index[np.isinf(values).any(axis=1).argmax()])
        raise InputError(
            f"{what} is infinite at {time}. Replace infinite values by NaN to treat them as gaps."
        )
    return pd.DataFrame(values, index=frame.index, columns=frame.columns)


def later_rows(
    data: Any, names: Sequence[str], like: pd.Index, what: str, one_row: bool = True
) -> pd.DataFrame:
    """`numeric_frame` for the rows that follow a table with these column names and this index.

    A single row may come as `iloc` gives it, and keeps its time; if `one_row`, also as a plain
    sequence.
    """
    if (
        isinstance(data, pd.Series)
        and set(names) <= set(map(str, data.index))
        and data.index.dtype.kind not in "iu"
    ):
        time = as_times(pd.Index([data.name]))
        timed = is_time_index(time) and time.dtype.kind == like.dtype.kind
        data = pd.DataFrame([data.to_numpy()], time if timed else None, data.index)
    frame = numeric_frame(data, what)
    if one_row and len(names) > 1 and frame.shape == (len(names), 1):
        frame = frame.T.reset_index(drop=True)
    frame.index = times_like(frame.index, like)
    return frame


def _numbers(column: pd.Series, what: str) -> np.ndarray:
    if column.dtype.kind in "cmM":
        raise InputError(
            f"{what} holds {column.dtype} values, not real numbers. Put times in the index."
        )
    if column.dtype.kind not in "fiub":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        bad = (converted.isna() & column.notna()).to_numpy()
        if bad.any():
            raise InputError(
                f"{what} is not numeric: it holds {column.iloc[bad.argmax()]!r} at "
                f"{iso_time(column.index[bad.argmax()])}. Convert it to numbers, with NaN for gaps."
            )
        column = converted
    return column.to_numpy(dtype=float, na_value=np.nan)


def _check_order(index: pd.Index) -> None:
    """Refuse small unnamed integers that are out of order: they may be times or row numbers."""
    unnamed_integers = index.dtype.kind in "iu" and index.name is None and not index.hasnans
    numbered = unnamed_integers and index.min() < 1000
    if numbered and index.is_unique and not index.is_monotonic_increasing:
        raise InputError(
            "The series' index holds row numbers that are out of order, as after sort_values. If "
            "the rows are in time order, pass y.reset_index(drop=True), and X likewise; if the "
            "numbers are times, y.sort_index()."
        )


def as_observations(y: Any) -> Observations:
    """Check the user's data and copy them."""
    if isinstance(y, Observations):
        return y
    labelled = hasattr(y, "iloc")
    y = values_alone(to_pandas(y))
    given = numeric_frame(y, "The series")
    _check_order(given.index)
    frame = regularize(given)
    values = np.array(frame.to_numpy(), order="C")
    if isinstance(y, pd.DataFrame) or getattr(y, "name", None) is not None:
        names = tuple(str(name) for name in frame.columns)
    elif values.shape[1] == 1:
        names = ("y",)
    else:
        names = tuple(f"y{j + 1}" for j in range(values.shape[1]))
    if len(set(names)) < len(names):
        raise InputError("Two series have the same name. Give each column a name of its own.")
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(
                f"Every value of {name!r} is missing. Check the column and how it was read."
            )
    largest = np.nanmax(np.abs(values))
    if largest > 1e100:
        raise InputError("The series has values beyond 1e100. Rescale it, or replace them by NaN.")
    if 0 < largest < 1e-100:
        raise InputError(
            "All values of the series are within 1e-100 of zero. Multiply it by a large number."
        )
    has_labels = labelled or not isinstance(given.index, pd.RangeIndex)
    return Observations(values, frame.index, names, given.index if has_labels else None)
