"""Choose the series that a table is about."""

from collections.abc import Sequence

from bmem.errors import InputError
from bmem.io.table import Column, Notes, listed, quoted, words

_ABOUT_VALUES = set(
    "flag flags status footnote footnotes id code quality qc unc uncertainty stdev stderr decimals ndays "
    "unnamed rownames".split()
)
_THE_VALUES = {"value", "values", "obs value", "average", "close", "wert", "valeur", "valor", "valore", "waarde"}


def evident_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns left after setting aside codes, flags and constants, or the one named as the value."""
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
        notes.choices.append(f"chosen over {listed((c.name for c in columns if c is not evident[0]), 5)}")
    return evident[0]


def several_series(names: list[str], word: str) -> InputError:
    """The error for a file with no evident series."""
    return InputError(
        f"The file holds {len(names)} series, a {word} each: {listed(names)}. "
        f"Choose one with column= (--column), such as column={quoted(names[0])}."
    )
