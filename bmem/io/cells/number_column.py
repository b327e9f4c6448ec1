"""Read a column of numbers, settling what one cell can't: decimal mark, unit and missing values."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.cells.numerals import (
    MULTIPLIERS,
    is_missing,
    is_number,
    readings,
    shorthand_of,
    unit_of,
    value_of,
)
from bmem.io.cells.table import Column, Notes, Table, quoted, shortened

_SENTINEL = re.compile(r"-9\.99+|-99(\.9*|\.0+)?|-?9{3,}(\.9*|\.0+)?")
_SAYS_MISSING = re.compile(
    r"missing|fill.?value|no.?data|not available|fehl|manquant|faltante|mancant", re.I
)
_NUMBER_IN_PROSE = re.compile(r"(?<![\w.-])-?\d+(?:[.,]\d+)?(?![\w%-])")
# A table's decimal mark is sought in so many cells of so many columns, until so many have voted.
_SAMPLED_CELLS = 500
_SAMPLED_COLUMNS = 200
_ENOUGH_VOTES = 200


def _declared_missing(comments: Iterable[str]) -> list[str]:
    """The numbers that a file's comments declare to mean "missing"."""
    found = []
    for clause in (part for line in comments for part in re.split(r";|\.\s", line)):
        if not _SAYS_MISSING.search(clause):
            continue
        numbers = _NUMBER_IN_PROSE.findall(clause.replace("−", "-"))
        for written in numbers:
            number = written.replace(",", ".")
            # Other numbers in such a sentence are usually counts, years or bounds.
            is_the_marker = number[0] == "-" and len(numbers) == 1 and "missing" in clause.lower()
            if is_the_marker or _SENTINEL.fullmatch(number):
                found.append(number)
    return list(dict.fromkeys(found))


class NumberReader:
    """Turns the columns of one table into floats."""

    def __init__(
        self, table: Table, decimal: str | None, markers: Sequence[str], notes: Notes
    ) -> None:
        self.table = table
        self.decimal = decimal
        self.notes = notes
        self.markers = [*markers, *_declared_missing(table.comments)]
        self._table_mark: str | None = None

    def read(self, column: Column) -> np.ndarray:
        """The column's values, with NaN where they are missing."""
        if isinstance(column.cells, pd.Index):
            values = column.cells.to_numpy(float, copy=True)
            mark = "."
        else:
            distinct = list(dict.fromkeys(column.cells))
            if self.markers:
                distinct = [c for c in distinct if not self._is_marker(c) or _is_exact(c)]
            mark = self.decimal or self._decimal_mark(column, distinct)
            known = {cell: value_of(cell, mark) for cell in distinct}
            for cell, value in known.items():
                if value is None:
                    raise self._not_a_number(column, column.cells.index(cell))
            self._check_units(column, [cell for cell in distinct if not is_missing(cell)])
            self._note_shorthand(column, distinct, mark)
            values = np.array([known.get(cell, np.nan) for cell in column.cells], float)
            if mark == ",":
                self.notes.choices.append("decimal comma")
        for marker in self.markers:
            if shorthand_of(marker):
                continue
            number = float(marker) if marker in ("inf", "-inf") else value_of(marker, ".")
            if number is None:
                number = value_of(marker, mark)
            hits = values == number
            if hits.any():
                values[hits] = np.nan
                self.notes.choices.append(f"{marker} taken as missing")
        if np.isinf(values).any():
            raise self._not_a_number(column, int(np.isinf(values).argmax()))
        self._point_out_sentinel(column, values)
        return values

    def _is_marker(self, cell: str) -> bool:
        """A long marker may be given as a message showed it."""
        return cell in self.markers or shortened(cell) in self.markers

    def _decimal_mark(self, column: Column, cells: list[str]) -> str:
        if mark := _evident_mark(cells):
            return mark
        doubtful = next((cell for cell in cells if len(set(readings(cell).values())) > 1), None)
        if doubtful is None:
            return "."
        mark = "," if "," in doubtful else "."
        separator = self.table.separator
        # Beside whole numbers such as 987, a mark before exactly three digits suggests thousands.
        beside_whole = any(cell.lstrip("-").isdecimal() and cell != "0" for cell in cells)
        if mark == "." and separator == ",":
            return "."
        if self._table_mark is None:
            columns = self.table.columns[:_SAMPLED_COLUMNS]
            texts = (c.cells[:_SAMPLED_CELLS] for c in columns if isinstance(c.cells, list))
            self._table_mark = _evident_mark(cell for cells in texts for cell in cells)
        if self._table_mark:
            return self._table_mark
        may_be_continental = separator in (";", None)
        if mark == "." and not may_be_continental and not beside_whole:
            return "."
        cause = (
            f"In {quoted(column.name)}, the {mark!r} in {quoted(doubtful)} could mark decimals or "
            "thousands."
        )
        options = 'decimal="." or decimal="," (--decimal)'
        if separator == ",":
            meaning = "thousands"
            mark = "."
        elif not beside_whole and (separator == ";" or (may_be_continental and mark == ".")):
            meaning = "decimals"
        else:
            raise InputError(f"{cause} Name the decimal mark: pass {options}.")
        self.notes.doubts.append(f"{cause} It was read as {meaning}; to be sure, pass {options}.")
        return mark

    def _check_units(self, column: Column, numbers: list[str]) -> None:
        examples = {unit_of(cell): cell for cell in reversed(numbers)}
        bare = examples.pop("", None)
        if len(examples) > 1:
            one, other, *_ = examples.values()
            raise InputError(
                f"{quoted(column.name)} mixes units, as in {quoted(one)} and {quoted(other)}. "
                "Convert them to one."
            )
        if bare and "%" in examples:
            self.notes.doubts.append(
                f"{quoted(column.name)} has both {quoted(examples['%'])} and {quoted(bare)}. "
                "The percent signs were dropped; "
                "check that the values without one are percentages too."
            )

    def _note_shorthand(self, column: Column, cells: list[str], mark: str) -> None:
        lettered = [cell for cell in cells if cell.strip("-.0123456789")]
        examples = {shorthand_of(cell): cell for cell in reversed(lettered)}
        for word, power in MULTIPLIERS.items():
            if word in examples:
                self.notes.choices.append(f"{word} read as {10**power:,}")
        if bound := examples.get("<"):
            self.notes.doubts.append(
                f"{quoted(column.name)} has bounds in place of values. Each was read as half of "
                f"itself: {quoted(bound)} as {value_of(bound, mark):g}. To leave it out, pass "
                f"missing={bound!r} (--missing)."
            )

    def _not_a_number(self, column: Column, row: int) -> InputError:
        cell = str(column.cells[row])
        if np.isinf(list(readings(cell).values())).any():
            step = (
                "It is beyond 1e308, the largest that can be held. "
                "Correct it, or write NA in its place."
            )
        elif is_number(cell) and isinstance(column.cells, list) and len(readings(cell)) == 1:
            step = (
                "Its decimal mark is not that of the rest: "
                "correct it, or check decimal= (--decimal)."
            )
        elif re.fullmatch(r"\D?[\d.,]+ ?[a-zA-Z]", cell):
            step = "Write it out in full, without the letter."
        else:
            step = (
                "Correct it or, if it means a missing value, "
                f"pass missing={quoted(cell)} (--missing)."
            )
        return InputError(
            f"{quoted(cell)} in {self.table.series_word} {quoted(column.name)}, "
            f"{self.table.where(row)}, is not a finite number. {step}"
        )

    def _point_out_sentinel(self, column: Column, values: np.ndarray) -> None:
        distinct = np.unique(values[~np.isnan(values)])
        if len(distinct) < 3:
            return
        for extreme, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            text = f"{extreme:.12g}"
            if _SENTINEL.fullmatch(text) and np.abs(rest - extreme).min() > np.ptp(rest):
                self.notes.doubts.append(
                    f"{quoted(column.name)} holds {text}, which was kept as a value. "
                    f"If it means a missing value, pass missing={text} (--missing={text})."
                )


def _is_exact(cell: str) -> bool:
    return is_number(cell) and not shorthand_of(cell)


def _evident_mark(cells: Iterable[str]) -> str:
    """The decimal mark that most of the cells with only one reading have; "" if there are none."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        marks = readings(cell)
        if len(marks) == 1:
            votes.update(marks.keys())
            if votes.total() >= _ENOUGH_VOTES:
                break
    return votes.most_common(1)[0][0] if votes else ""
