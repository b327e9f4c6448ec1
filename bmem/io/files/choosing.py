"""Choose the series that a table is about."""

import re
from collections.abc import Sequence

from bmem.errors import InputError
from bmem.io.cells.table import Column, Notes, listed, quoted, words

_ABOUT_VALUES = set(
    "flag flags status footnote footnotes id code qc unc uncertainty stdev stderr decimals ndays "
    "unnamed rownames".split()
)
_THE_VALUES = {
    *"value values average close wert valeur valor valore waarde".split(),
    "obs value",
    "close last",
}
# So many first cells show whether a column of text holds numbers with units.
_FIRST_CELLS = 20


def evident_columns(columns: Sequence[Column]) -> list[Column]:
    """The column named as the value, or else all that aren't codes, flags or constants."""
    kept = [c for c in columns if _ABOUT_VALUES.isdisjoint(words(c.name)[-1:])] or list(columns)
    kept = [column for column in kept if len(set(column.cells)) > 1] or kept
    named = [column for column in kept if " ".join(words(column.name)) in _THE_VALUES]
    return named if len(named) == 1 else kept


def choose_column(columns: Sequence[Column], word: str, notes: Notes) -> Column:
    """The evident column; where several are equally so, the user has to say."""
    evident = evident_columns(columns) if word == "column" else list(columns)
    if len(evident) > 1:
        raise several_series([column.name for column in evident], word)
    if len(columns) > 1:
        passed_over = [column.name for column in columns if column is not evident[0]]
        notes.choices.append(f"chosen over {listed(passed_over, 5)}")
    return evident[0]


def is_row_labels(columns: Sequence[Column]) -> bool:
    """Whether the first column is the unnamed one in which pandas and R number the rows."""
    first, *rest = columns
    return (
        not first.is_named
        and all(c.is_named for c in rest)
        and all(str(c).isdecimal() for c in first.cells)
    )


def note_unread(columns: Sequence[Column], numeric: Sequence[Column], notes: Notes) -> None:
    """Mention columns of text such as 1.5 m, 2.1 m, which the user may have meant as numbers."""
    looks_numeric = re.compile(r"\W?\d[\d.,]* ?[^\W\d]{1,5}").fullmatch
    unread = []
    for column in columns:
        head = column.cells[:_FIRST_CELLS]
        if column in numeric or len(set(head)) <= 1:
            continue
        if all(looks_numeric(str(cell)) for cell in head if cell):
            unread.append(column.name)
    if unread:
        notes.choices.append(f"{listed(unread, 5)} left out as text")


def several_series(names: list[str], word: str, by: str = "") -> InputError:
    """The error for a file with no evident series.

    `by` names the columns that hold a long table's names.
    """
    layout = f"in a long table (by={quoted(by)})" if by else f"a {word} each"
    return InputError(
        f"The file holds {len(names)} series, {layout}: {listed(names)}. "
        f"Choose one with column= (--column), such as column={quoted(names[0])}."
    )
