"""What the stages of reading a file hand to each other."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import pandas as pd

from bmem.errors import InputError


@dataclass
class Sheet:
    """Every row of a file as text, titles and notes included."""

    rows: list[list[str]]
    lines: Sequence[int]
    comments: list[str] = field(default_factory=list)
    separator: str | None = None  # "" for text with one column; None for a workbook
    # For text aligned with spaces: the lines as written, since headers are then found by position.
    aligned: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Column:
    """Cells as text, or as an Index where the file gives their type.

    Any of `aliases` selects it too.
    """

    name: str
    cells: list[str] | pd.Index
    aliases: Sequence[str] = ()

    @property
    def is_named(self) -> bool:
        """Whether the name comes from the file, and not from the column's position."""
        return not re.fullmatch(r"column \d+", self.name)


@dataclass
class Table:
    """The columns of a file, without what surrounds them."""

    columns: list[Column]
    positions: Sequence[int]
    position_word: str = "line"
    series_word: str = "column"
    comments: list[str] = field(default_factory=list)
    separator: str | None = None

    @property
    def runs_across(self) -> bool:
        """Whether the file has its times in the header, so that each column here is a row there."""
        return self.series_word == "row"

    def where(self, row: int) -> str:
        """The place of a row in the file, for messages."""
        return f"{self.position_word} {self.positions[row]}"


@dataclass
class Notes:
    """Choices made while reading. A doubt is a choice that the user should check."""

    choices: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def folded(text: str) -> str:
    """Text without case, accents or surplus spaces, for comparing names."""
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in decomposed if not unicodedata.combining(c))
    return " ".join(text.casefold().split())


def words(name: str) -> list[str]:
    """The words of a column name, however they are joined."""
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def shortened(text: str) -> str:
    """Long text without its middle, since long names tend to differ at either end."""
    return text if len(text) <= 70 else f"{text[:42]}...{text[-25:]}"


def quoted(text: object) -> str:
    """User text for a message: quoted, escaped and short."""
    return repr(shortened(str(text)))


def listed(names: Iterable[str], most: int = 10) -> str:
    """Names for a message."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def find_columns(
    columns: Sequence[Column], wanted: str | Sequence[str], option: str
) -> list[Column]:
    """The columns for one name, a list of names, or names joined by commas."""
    if isinstance(wanted, str):
        spellings = {folded(text) for c in columns for text in (c.name, shortened(c.name))}
        names = [wanted] if folded(wanted) in spellings else wanted.split(",")
    elif isinstance(wanted, Iterable):
        names = list(wanted)
    else:
        names = [wanted]
    return [find_column(columns, name, option) for name in names]


def find_column(
    columns: Sequence[Column], wanted: object, option: str, word: str = "column"
) -> Column:
    """The one column with this name or alias. An exact match comes before one that ignores case."""
    wanted = str(wanted)
    for same in (str.strip, folded, shortened):  # the last is how a message shows it
        for labels in (lambda c: [c.name], lambda c: c.aliases):
            found = [column for column in columns if same(wanted) in map(same, labels(column))]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{quoted(wanted)} fits {len(found)} {word}s: {listed(c.name for c in found)}. "
                    f"Pass one of those names as {option}= (--{option})."
                )
    every_label = [label for c in columns for label in (c.name, *c.aliases)]
    close = get_close_matches(wanted, every_label, n=1)
    nearest = f" (the nearest is {quoted(close[0])})" if close else ""
    raise InputError(
        f"There is no {word} {quoted(wanted)}{nearest}. "
        f"Pass one of these as {option}= (--{option}): {listed(c.name for c in columns)}."
    )
