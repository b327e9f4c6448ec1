"""Find the columns that name the series of a long table, whose times repeat."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bmem.io.cells.date_column import Times
from bmem.io.cells.numerals import is_missing
from bmem.io.cells.table import Column, Notes, listed, words

# This share of the repeated times may remain once the columns that name the series are found.
_REPEATS_LEFT = 0.05


def row_labels(columns: Sequence[Column], rows: np.ndarray) -> pd.Series:
    """The name of each row's series."""
    return pd.Series(
        [" / ".join(str(column.cells[row]) or "(blank)" for column in columns) for row in rows]
    )


def note_twins(names: Iterable[str], notes: Notes) -> None:
    """Point out names that differ only in case, accents or punctuation, which splits a series."""
    spellings = defaultdict(list)
    for name in names:
        spellings[tuple(words(name.casefold()))].append(name)
    twins = next((alike for key, alike in spellings.items() if key and len(alike) > 1), None)
    if twins:
        notes.doubts.append(
            f"{listed(twins)} were read as separate series. If they are one, spell them alike."
        )


def naming_columns(columns: Sequence[Column], times: Times) -> list[Column]:
    """The fewest of the columns that tell nearly all rows of one time apart; [] if none do."""
    keys = pd.factorize(times.index)[0]
    repeats = len(keys) - keys.max() - 1
    if repeats == 0:
        return []
    labels = {column: row_labels([column], times.rows) for column in columns}
    codes = {c: pd.factorize(own)[0] for c, own in labels.items() if not is_missing(own[0])}
    codes = {column: own for column, own in codes.items() if 1 <= own.max() < len(keys) // 2}
    found: list[Column] = []
    left = repeats
    # A few repeats may stay, from a clock change or a doubled row; they are reported later.
    while left > _REPEATS_LEFT * repeats:
        tried = {column: pd.factorize(keys * len(keys) + own)[0] for column, own in codes.items()}
        best = max(
            tried, key=lambda column: (tried[column].max(), -codes[column].max()), default=None
        )
        if best is None or tried[best].max() == keys.max():
            return []
        found.append(best)
        keys = tried[best]
        left = len(keys) - keys.max() - 1
    if row_labels(found, times.rows).nunique() > len(keys) / 2:
        return []
    return [column for column in columns if column in found]
