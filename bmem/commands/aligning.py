"""Give the rows of a new file the labels of a saved result's times."""

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.timeindex.index import future_index, iso_time, regularize
from bmem.io.timeindex.locating import place


def has_value(table: pd.DataFrame) -> pd.Series:
    return table.notna().any(axis=1)


def differing(rows: pd.DataFrame, old: pd.DataFrame) -> pd.Series:
    """For each row that has a value where `old` has one, whether they differ."""
    given = rows[old.columns]
    held = old.reindex(rows.index)
    shared = given.notna() & held.notna()
    differs = shared & ~np.isclose(given, held, rtol=1e-9, atol=0)
    return differs.any(axis=1)[shared.any(axis=1)]


def by_count(rows: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Rows without times follow the old data, unless they begin like them."""
    future = future_index(old.index, len(rows))
    # Reading the old data dropped any blank rows before the first value.
    whole = rows.iloc[has_value(rows[old.columns]).argmax() :]
    times = old.index.append(future)[has_value(old).argmax() :]
    whole = whole.set_axis(times[: len(whole)])
    differs = differing(whole, old)
    # A few new values may equal the first ones by chance.
    if 2 * len(differs) < has_value(old).sum() or differs.mean() >= 0.5:
        return rows.set_axis(future)
    if differs.any():
        raise InputError(
            "The file has no times, and begins like the result's series except at "
            f"{iso_time(differs.idxmax())}, so it is unclear which rows are new. Add a time "
            "column, or run bmem detect on the whole series."
        )
    return whole


def by_time(rows: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Values from before the old data keep their own times."""
    index = old.index
    if isinstance(index, pd.PeriodIndex) and isinstance(rows.index, pd.DatetimeIndex):
        rows = rows.tz_localize(None).to_period(index.freq)
    try:
        later = rows.index > index[-1]
        grid, where = place(index, rows.index)
    except TypeError:
        raise InputError(
            f"The file's times, such as {iso_time(rows.index[0])}, don't continue the result's, "
            f"which end at {iso_time(index[-1])}. Name the time column with --time, or pass "
            "--time none for the next values."
        ) from None
    stray = (where < 0) & has_value(rows[old.columns]).to_numpy()
    if (stray & (rows.index > index[0])).any():
        # The old times may have been moved onto their grid in this way.
        rows = regularize(rows[(where >= 0) | stray])
        later = rows.index > index[-1]
        grid, where = place(index, rows.index)
        stray = (where < 0) & has_value(rows[old.columns]).to_numpy()
    placed = rows[where >= 0].set_axis(grid[where[where >= 0]])
    if placed.index.has_duplicates:
        time = iso_time(placed.index[placed.index.duplicated()][0])
        raise InputError(f"The file has two rows for the result's time {time}. Keep one.")
    if (stray & later).any():
        raise InputError(
            f"{iso_time(rows.index[stray & later][0])} is not one of the times that follow "
            f"{iso_time(index[-1])}; the next is {iso_time(grid[len(index)])}. Correct it, or "
            "repeat the result's --frequency."
        )
    differs = differing(placed, old)
    if index.dtype.kind == "i" and rows.index[0] in (0, 1) and len(differs) and differs.all():
        raise InputError(
            "The file's times start again, with other values than the result's. If they only "
            "number the rows, pass --time none; to revise old values, run bmem detect again."
        )
    return pd.concat([rows[stray], placed]) if stray.any() else placed
