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


def evident_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns left after setting aside codes, flags and constants, or the one named as the
    value.
    """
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
        notes.choices.append(
            f"chosen over {listed((c.name for c in columns if c is not evident[0]), 5)}"
        )
    return evident[0]


def is_row_labels(columns: Sequence[Column]) -> bool:
    """Whether the first column is the unnamed one in which pandas and R write the numbers of the
    rows.
    """
    first, *rest = columns
    return (
        not first.is_named
        and all(c.is_named for c in rest)
        and all(str(c).isdecimal() for c in first.cells)
    )


def note_unread(columns: Sequence[Column], numeric: Sequence[Column], notes: Notes) -> None:
    """Mention columns such as 1.5 m, 2.1 m, which the user may have meant and which would go
    unseen.
    """
    looks_numeric = re.compile(r"\W?\d[\d.,]* ?[^\W\d]{1,5}").fullmatch
    texts = [
        column for column in columns if column not in numeric and len(set(column.cells[:20])) > 1
    ]
    if unread := [
        c.name for c in texts if all(looks_numeric(str(cell)) for cell in c.cells[:20] if cell)
    ]:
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
