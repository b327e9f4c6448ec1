"""Read Parquet, whose columns have types."""

import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.table import Column, Table, quoted
from bmem.io.files.headers import unique_names
from bmem.io.limits import check_cells, check_rows
from bmem.io.timeindex.labels import as_times


def read_parquet(content: bytes, times_repeat: bool) -> Table:
    """The columns of a Parquet file, a stored index among them.

    If times repeat, rows may outnumber a series.
    """
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        rows = sum(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
        if not times_repeat:
            check_rows(rows)
        check_cells(rows, file.metadata.num_columns)
        stored = file.read()
        stored.validate(full=True)
        frame = stored.to_pandas()
        if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None:
            names = unique_names(["" if name is None else str(name) for name in frame.index.names])
            frame = frame.reset_index(allow_duplicates=True, names=names)
        names = unique_names([str(name) for name in frame.columns])
        columns = [
            Column(name, _typed_cells(frame.iloc[:, place])) for place, name in enumerate(names)
        ]
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # pandas trusts the file's metadata, and fails on bad ones in many ways.
        raise InputError(
            "The file can't be read as Parquet: its data or metadata are damaged "
            f"({quoted(error)}). Export it again."
        ) from None
    if frame.empty:
        raise InputError("The file is empty. Check the export that made it.")
    return Table(columns, range(1, len(frame) + 1), position_word="row")


def _typed_cells(values: pd.Series) -> list[str] | pd.Index:
    kind = pd.api.types.infer_dtype(values)
    if kind in ("decimal", "boolean") or values.dtype.kind in "iuf":
        is_whole = kind == "integer" and not values.hasnans
        return pd.Index(values.astype("int64" if is_whole else float))
    if kind in ("date", "datetime", "datetime64", "period", "timedelta", "timedelta64"):
        return as_times(pd.Index(values))
    return [
        "" if absent else str(value).strip()
        for value, absent in zip(values, values.isna(), strict=True)
    ]
