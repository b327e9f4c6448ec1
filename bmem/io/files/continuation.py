"""Read a file that continues a known series, and may be too short or patchy to explain itself."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.numerals import holds_numbers, is_missing
from bmem.io.cells.table import Column, Table, find_column, folded
from bmem.io.files.choosing import is_row_labels
from bmem.io.files.read import Options, Reader
from bmem.io.files.source import Source


class Continuation(Reader):
    """Gives every row as it stands, blank or not: the grid is that of the `known` times."""

    def __init__(self, path: Source, options: Options, wanted: Sequence[str], known: pd.Index):
        self.known = known
        self.wanted = set(map(folded, wanted))
        super().__init__(path, options, wanted)

    def time_columns(self, table: Table, ids: list[Column]) -> list[Column]:
        """A row or two show no pattern, so the columns are told apart by their known names."""
        values = [column for column in table.columns if folded(column.name) in self.wanted]
        found = super().time_columns(table, ids)
        if any(column in values for column in found):
            found = super().time_columns(table, ids + values)
        if self.options.time is not None or len(table.columns) < 2:
            return found
        named = [column for column in table.columns if column.name == self.known.name]
        if named and named[0] not in found:
            return named
        if not found and self.known.dtype.kind in "iu" and is_row_labels(table.columns):
            return table.columns[:1]
        return found

    def zoned(self, times: pd.Index, rows: np.ndarray, zone: tzinfo | None = None) -> pd.Index:
        if isinstance(times, pd.DatetimeIndex) and isinstance(self.known, pd.DatetimeIndex):
            zone = self.known.tz
            if self.options.timezone is None and len({*self.known.time, *times.time}) == 1:
                # Days keep their dates when the offset changes with the season.
                times = times.tz_localize(None)
        return super().zoned(times, rows, zone)

    def series(self, name: str) -> pd.Series:
        if not self.ids:
            return self.wide([self.one_column(name)]).iloc[:, 0].sort_index()
        named = [column for column in self.others if name.endswith(f": {column.name}")]
        if named:
            label = name.removesuffix(f": {named[0].name}")
            return self.one_of_long(label, named).iloc[:, 0].sort_index().rename(name)
        values = [column for column in self.others if self._may_hold_values(column)]
        return self.one_of_long(name, values).iloc[:, 0].sort_index()

    def name_for(self, names: Sequence[str], regressors: Sequence[str]) -> str:
        """The first of these names that the file has, or else that of its only series."""
        if self.ids:
            return names[-1]
        for name in names:
            try:
                return find_column(self.others, name, "column").name
            except InputError:
                continue
        rest = [column.name for column in self.others if column.name not in regressors]
        return rest[0] if len(rest) == 1 else names[-1]

    def _may_hold_values(self, column: Column) -> bool:
        markers = self.numbers.markers
        texts = map(str, column.cells)
        return holds_numbers(column, markers) or all(is_missing(t) or t in markers for t in texts)
