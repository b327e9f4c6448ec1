"""Read numbers as people write them: decimal commas, thousands marks, flags and missing markers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.table import Column, Notes, Table, quoted

_MISSING = {
    *"na n/a n.a. n.a nan -nan null none nil nd n.d. n/d n.v. k.a. x / ? missing <na> nat \\n".split(),
    *"#n/a #na #nv #div/0! #value! #ref! #num! #name? #null! #wert! (na) (x) (d) [x] [c] [z] [u]".split(),
}
_MISSING_MARKS = re.compile(r"[-.…–—*_]*|:( ?[a-z@]{1,3})?")
_PLAIN = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_CURRENCY = r"(?:(?:US|R|A|C)?[$€£¥₹₽]|EUR|USD|GBP|CHF|kr\.?|zł|Kč)"
# No flag may be a multiplier: 1.5k, 2M and 3 bn are refused.
_FLAG = r"(?: ?\*+| ?[†‡]| ?[(\[][a-zA-Z]{1,4}[)\]]| ?\[\d\]| (?!bn)[bcdefnprsuz]{1,3}| [AEFPR]|[eprEPR])"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?:{_CURRENCY} ?)?(?P<inner_sign>-)?"
    r"(?P<digits>\d+(?:[.,' ]\d+)*[.,]?|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?(?P<last_sign>-)?"
    rf"(?: ?(?:%|{_CURRENCY}|°[CF]?))?(?(open)\)){_FLAG}?"
)
_UNDER = {
    point: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?P<mark>[{group}' ])(\d{{2,3}}(?P=mark))*\d{{3}})([{point}]\d*)?")
    for point, group in (".,", ",.")
}
_TYPESET = str.maketrans({"−": "-", "–": "-", "’": "'", **dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾", "*")})
_SENTINEL = re.compile(r"-9\.99+|-99(\.9*|\.0+)?|-?9{3,}(\.9*|\.0+)?")
_SAYS_MISSING = re.compile(r"missing|fill.?value|no.?data|not available|fehl|manquant|faltante|mancant", re.I)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or a usual marker of a missing value."""
    return cell.lower() in _MISSING or _MISSING_MARKS.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(cell) or _readings(cell))


def holds_numbers(column: Column, markers: Sequence[str] = ()) -> bool:
    """Whether most cells that aren't missing are numbers; an empty column holds none."""
    if isinstance(column.cells, pd.Index):
        return column.cells.dtype.kind in "iuf" and bool(column.cells.notna().any())
    for cells in (column.cells[:: max(len(column.cells) // 200, 1)], column.cells):
        if present := [cell for cell in cells if not is_missing(cell) and cell not in markers]:
            return sum(map(is_number, present)) >= 0.5 * len(present)
    return False


def declared_missing(comments: Iterable[str]) -> list[str]:
    """The numbers that a file's comments declare to mean "missing"."""
    found = []
    for clause in (part for line in comments for part in re.split(r";|\.\s", line)):
        if _SAYS_MISSING.search(clause):
            for number in re.findall(r"(?<![\w.-])-?\d+(?:[.,]\d+)?(?![\w%-])", clause.replace("−", "-")):
                number = number.replace(",", ".")
                # Other numbers in such a sentence are usually counts or years.
                if _SENTINEL.fullmatch(number) or (number[0] == "-" and "missing" in clause.lower()):
                    found.append(number)
    return list(dict.fromkeys(found))


class NumberReader:
    """Turns the columns of one table into floats."""

    def __init__(self, table: Table, decimal: str | None, markers: Sequence[str], notes: Notes) -> None:
        self.table, self.decimal, self.notes = table, decimal, notes
        self.markers = [*markers, *declared_missing(table.comments)]
        self._table_mark: str | None = None

    def read(self, column: Column) -> np.ndarray:
        """The column's values, with NaN where they are missing."""
        if isinstance(column.cells, pd.Index):
            values, mark = column.cells.to_numpy(float, copy=True), "."
        else:
            distinct = [c for c in dict.fromkeys(column.cells) if c not in self.markers or is_number(c)]
            mark = self.decimal or self._decimal_mark(column, distinct)
            known = {cell: _value(cell, mark) for cell in distinct}
            for cell, value in known.items():
                if value is None:
                    raise self._not_a_number(column, column.cells.index(cell))
            values = np.array([known.get(cell, np.nan) for cell in column.cells], float)
            if mark == ",":
                self.notes.choices.append("decimal comma")
        if np.isinf(values).any():
            raise self._not_a_number(column, int(np.isinf(values).argmax()))
        for marker in self.markers:
            number = _value(marker, ".")
            if (hits := values == (_value(marker, mark) if number is None else number)).any():
                values[hits] = np.nan
                self.notes.choices.append(f"{marker} taken as missing")
        self._point_out_sentinel(column, values)
        return values

    def _decimal_mark(self, column: Column, cells: list[str]) -> str:
        if mark := _evident_mark(cells):
            return mark
        doubtful = next((cell for cell in cells if len(set(_readings(cell).values())) > 1), None)
        if doubtful is None:
            return "."
        mark, separator = "," if "," in doubtful else ".", self.table.separator
        # Beside whole numbers such as 987, marks with exactly three digits after them suggest thousands.
        beside_whole = sum(cell.lstrip("-").isdecimal() and cell != "0" for cell in cells) > 0
        if mark == "." and separator == ",":
            return "."
        if self._table_mark is None:
            texts = (c.cells[:500] for c in self.table.columns[:200] if isinstance(c.cells, list))
            self._table_mark = _evident_mark(cell for cells in texts for cell in cells)
        if self._table_mark:
            return self._table_mark
        may_be_continental = separator in (";", None)
        if mark == "." and not may_be_continental and not beside_whole:
            return "."
        cause = f"In {quoted(column.name)}, the {mark!r} in {quoted(doubtful)} could mark decimals or thousands."
        options = 'decimal="." or decimal="," (--decimal)'
        if separator == "," or (not beside_whole and (separator == ";" or (may_be_continental and mark == "."))):
            meaning = "thousands" if separator == "," else "decimals"
            self.notes.doubts.append(f"{cause} It was read as {meaning}; to be sure, pass {options}.")
            return "." if separator == "," else mark
        raise InputError(f"{cause} Name the decimal mark: pass {options}.")

    def _not_a_number(self, column: Column, row: int) -> InputError:
        cell = str(column.cells[row])
        if is_number(cell) and isinstance(column.cells, list) and len(_readings(cell)) == 1:
            step = "Its decimal mark is not that of the rest: correct it, or check decimal= (--decimal)."
        else:
            step = f"Correct it or, if it means a missing value, pass missing={quoted(cell)} (--missing)."
        return InputError(
            f"{quoted(cell)} in {self.table.series_word} {quoted(column.name)}, {self.table.where(row)}, "
            f"is not a finite number. {step}"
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


def _evident_mark(cells: Iterable[str]) -> str:
    """The decimal mark that most of the cells with only one reading have; "" if there are none."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and len(readings := _readings(cell)) == 1:
            votes.update(readings.keys())
            if votes.total() >= 200:
                break
    return votes.most_common(1)[0][0] if votes else ""


def _value(cell: str, mark: str) -> float | None:
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    return np.nan if is_missing(cell) else _readings(cell).get(mark)


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that gives it one."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_TYPESET))
    if (match := _DRESSED.fullmatch(cell)) is None:
        return {}
    digits, exponent = match["digits"], match["exponent"] or ""
    sign = "-" if match["open"] or "-" in (match["sign"], match["inner_sign"], match["last_sign"]) else ""
    if exponent and re.fullmatch(r"\d*[.,]?\d*", digits):
        return dict.fromkeys(".,", float(sign + digits.replace(",", ".") + exponent))
    return {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, pattern in _UNDER.items()
        if pattern.fullmatch(digits)
    }
