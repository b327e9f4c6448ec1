"""Result tables as text, JSON records and CSV."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmem.io.timeindex.index import iso_time

_DECIMALS = {
    "probability": 2,
    "weight": 2,
    "share": 2,
    "r_hat": 3,
    "ess_bulk": 0,
    "ess_tail": 0,
    "elpd": 1,
    "elpd_diff": 1,
    "dse": 1,
}
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# Summaries and plots lead with so many events.
LEADING = 5
# Numbers get so many significant digits, or up to the most if an interval is narrow.
_USUAL_DIGITS = 4
_MOST_DIGITS = 15
# From here on, a number is written with an exponent.
_HUGE = 1e15


def by_impact(events: pd.DataFrame) -> pd.DataFrame:
    """The rows of `outliers`, the weightiest first. A size stands in for an unknown impact."""
    weights = events["impact"].fillna(events["size"]).astype(float).abs()
    return events.iloc[np.argsort(-weights.to_numpy(), kind="stable")]


def _with_iso_times(table: pd.DataFrame) -> pd.DataFrame:
    times = {}
    for name, column in table.items():
        if name in ("time", "end"):
            # Of a label that is a list, `isna` gives an array.
            labels = [None if pd.isna(label) is True else iso_time(label) for label in column]
            times[name] = pd.Series(labels, table.index, object)
    return table.assign(**times)


def _digits(table: pd.DataFrame) -> np.ndarray:
    """For each row, enough significant digits to tell the ends of its interval apart."""
    if not {"lower", "upper"} <= set(table.columns):
        return np.full(len(table), _USUAL_DIGITS)
    lower = table["lower"].to_numpy(float)
    upper = table["upper"].to_numpy(float)
    with np.errstate(all="ignore"):
        needed = np.ceil(np.log10(np.abs(upper) / (upper - lower))) + 2
    needed = np.nan_to_num(needed, nan=_USUAL_DIGITS)
    return np.clip(needed, _USUAL_DIGITS, _MOST_DIGITS).astype(int)


def _number(value: float, decimals: int | None, digits: int) -> str:
    if not np.isfinite(value):
        return ""
    if decimals is not None:
        return f"{value:.{decimals}f}"
    return f"{value:.0f}" if 10.0**digits <= abs(value) < _HUGE else f"{value:.{digits}g}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as it should be shown. Columns that are empty throughout are left out."""
    digits = _digits(table)
    columns = {}
    for name, column in _with_iso_times(table).items():
        if column.dtype.kind == "f":
            cells = [
                _number(value, _DECIMALS.get(name), d)
                for value, d in zip(column, digits, strict=True)
            ]
        else:
            texts = ("" if value is None else str(value) for value in column)
            cells = ["".join(c if c.isprintable() else " " for c in text) for text in texts]
        if any(cells):
            columns[name] = cells
    return pd.DataFrame(columns)


def with_dates(cells: pd.DataFrame, dated: Callable[[str], str]) -> pd.DataFrame:
    """A table from `as_text`, with its times in words."""
    names = cells.columns.intersection(["time", "end", "note"])
    return cells.assign(**{name: cells[name].map(dated) for name in names})


def as_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, with None for what is missing."""
    table = _with_iso_times(table).replace([np.inf, -np.inf], np.nan)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _defused(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table = _with_iso_times(table).rename(columns=_defused)
    texts = {
        name: column.map(_defused)
        for name, column in table.items()
        if column.dtype.kind not in "fiub"
    }
    table.assign(**texts).to_csv(path, index=False)
