"""Choose among the sheets of a workbook, or the lists of a JSON file."""

from collections.abc import Iterable, Mapping, Sequence

from bmem.errors import InputError
from bmem.io.cells.numerals import is_number
from bmem.io.cells.table import Column, find_column, listed

# A sheet holds a table if so many of its rows have a number, or if no sheet has more.
_FEWEST_ROWS = 5


def named_sheet(titles: Sequence[str], sheet: str | int) -> str:
    """The title that a name, or a number from 1, stands for."""
    sheets = [Column(title, [], [str(number)]) for number, title in enumerate(titles, 1)]
    return find_column(sheets, sheet, "sheet", "sheet").name


def evident_sheet(sheets: Mapping[str, Iterable[Iterable[str]]], word: str) -> str | None:
    """The title of the only sheet that holds a table of numbers; None if none has a number."""
    sizes = {title: sum(any(map(is_number, row)) for row in rows) for title, rows in sheets.items()}
    least = min(max([1, *sizes.values()]), _FEWEST_ROWS)
    tables = [title for title, size in sizes.items() if size >= least]
    if len(tables) > 1:
        raise InputError(
            f"Several {word}s hold numbers: {listed(tables)}. Choose one with sheet= (--sheet)."
        )
    return tables[0] if tables else None
