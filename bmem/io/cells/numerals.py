"""Read one number as people write it: decimal commas, thousands marks, flags and missing values."""

import math
import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from bmem.io.cells.table import Column

_MISSING = set(
    "na n/a n.a. n.a nan -nan null none nil nd n.d. n/d n.v. k.a. x / ? missing <na> nat \\n "
    "#n/a #na #nv #div/0! #value! #ref! #num! #name? #null! #wert! "
    "(na) (x) (d) [x] [c] [z] [u]".split()
)
_MISSING_MARKS = re.compile(r"[-.…–—*_]*|:( ?[a-z@]{1,3})?")
_PLAIN = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_CURRENCY = (
    r"(?:(?:US|R|A|C)?[$€£¥₹₽₩₺]|EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|"
    r"PLN|CZK|HUF|kr\.?|zł|Kč|Ft)"
)
_UNIT = rf"(?:%|{_CURRENCY}|°[CF]?|[kMG]?Wh|[kMG]W|[kMG]B|kg|km|cm|mm|ms|hPa|ppm|m3)"
_FLAG = r"(?: ?\*+| ?[†‡]| ?[(\[][a-zA-Z]{1,4}[)\]]| ?\[\d\]| [bcdefnprsuz]{1,3}| [AEFPR]|[eprEPR])"
MULTIPLIERS = {"k": 3, "K": 3, "M": 6, "mn": 6, "Mio": 6, "B": 9, "bn": 9, "Mrd": 9, "T": 12}
"""Powers of ten. A small m may be metres or minutes."""
# After a space, a capital is as likely a unit, as in 273 K.
_MULTIPLIER = rf"(?: (?![A-Z]\b))?(?P<multiplier>{'|'.join(MULTIPLIERS)})(?![^\W\d])\.?"
_WRITTEN_NUMBER = re.compile(
    r"(?:(?P<below>[<≤]) ?(?![-(]))?"
    rf"(?:(?P<outer_unit>{_CURRENCY}) ?(?=\())?(?P<open>\()?(?P<sign>[-+])? "
    rf"?(?:(?P<first_unit>{_CURRENCY}) ?)?"
    r"(?P<inner_sign>-)?(?P<digits>\d+(?:[.,' ]\d+)*[.,]?|[.,]\d+)"
    rf"(?:(?P<exponent>[eE][-+]?\d+)|{_MULTIPLIER})?"
    r"(?:(?<=[.,])--?|(?P<last_sign>-))?"  # 12,- is twelve exactly, and 12- is negative
    rf"(?: ?(?P<unit>{_UNIT}))?(?(open)\))(?: ?(?P<last_unit>{_UNIT}))?{_FLAG}?"
)
_ACCOUNTING_ZERO = re.compile(rf"{_CURRENCY} *-|- *{_CURRENCY}")
_DIGITS_BY_MARK = {
    point: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<mark>[{group}' ])(\d{{2,3}}(?P=mark))*\d{{3}})([{point}]\d*)?"
    )
    for point, group in (".,", ",.")
}
_TYPESET = str.maketrans({"−": "-", "–": "-", "’": "'", **dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾", "*")})
# A long column is judged by about so many cells, evenly spread.
_SAMPLED_CELLS = 200


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or a usual marker of a missing value."""
    return cell.lower() in _MISSING or _MISSING_MARKS.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(cell) or readings(cell))


def holds_numbers(column: Column, markers: Sequence[str] = ()) -> bool:
    """Whether most cells that aren't missing are numbers; an empty column holds none."""
    if isinstance(column.cells, pd.Index):
        return column.cells.dtype.kind in "iuf" and bool(column.cells.notna().any())
    for cells in (column.cells[:: max(len(column.cells) // _SAMPLED_CELLS, 1)], column.cells):
        present = [cell for cell in cells if not is_missing(cell) and cell not in markers]
        if present:
            return sum(map(is_number, present)) >= 0.5 * len(present)
    return False


def value_of(cell: str, mark: str) -> float | None:
    """The cell's value under this decimal mark: NaN if missing, and None if it is no number."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    return math.nan if is_missing(cell) else readings(cell).get(mark)


def _parts(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_TYPESET))
    if "  " in cell:
        cell = re.sub("  +", " ", cell)
    return _WRITTEN_NUMBER.fullmatch(cell)


def unit_of(cell: str) -> str:
    """The currency, percent sign or unit written with a number, if any."""
    match = None if _PLAIN.fullmatch(cell) else _parts(cell)
    if match is None:
        return ""
    return match["outer_unit"] or match["first_unit"] or match["unit"] or match["last_unit"] or ""


def shorthand_of(cell: str) -> str:
    """The "<" of a bound such as <1, or the multiplier of a number such as 1.2K; else ""."""
    match = None if _PLAIN.fullmatch(cell) else _parts(cell)
    if match is None:
        return ""
    if match["below"]:
        return "<"
    return match["multiplier"] or ""


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that gives it one.

    A bound such as <1 counts as half.
    """
    if (match := _parts(cell)) is None:
        return dict.fromkeys(".,", 0.0) if _ACCOUNTING_ZERO.fullmatch(cell) else {}
    digits = match["digits"]
    share = 0.5 if match["below"] else 1
    exponent = match["exponent"] or ""
    if match["multiplier"]:
        exponent = f"e{MULTIPLIERS[match['multiplier']]}"
    is_negative = match["open"] or "-" in match.group("sign", "inner_sign", "last_sign")
    sign = "-" if is_negative else ""
    if match["exponent"] and re.fullmatch(r"\d*[.,]?\d*", digits):
        return dict.fromkeys(".,", share * float(sign + digits.replace(",", ".") + exponent))
    values = {}
    for mark, pattern in _DIGITS_BY_MARK.items():
        if pattern.fullmatch(digits):
            ungrouped = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
            values[mark] = share * float(sign + ungrouped + exponent)
    return values
