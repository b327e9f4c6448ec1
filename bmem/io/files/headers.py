"""Name the columns of a table from the lines above it."""

import re
from collections import Counter

from bmem.io.cells.dates import is_date
from bmem.io.cells.numerals import is_number
from bmem.io.cells.vocabulary import names_time

CELL = re.compile(r'"[^"]*"|[^ \t]+')
"""A cell of space-separated text."""

_UNIT = re.compile(r"[(\[].*[)\]]|%|-+|units?|°?[a-zA-Z]{1,2}(/\w+)?")
# Names for space-separated columns are looked for in so many lines above them.
_ALIGNED_LINES = 4


def pick_header(above: list[list[str]], anchor: int, values: list[int]) -> list[str]:
    """The row that names the value columns, among titles, units and export details; or []."""

    def named(row: list[str]) -> int:
        return sum(bool(row[i]) for i in values if i < len(row))

    most = max(map(named, above), default=0)
    if most == 0:
        return []
    # The block is the last run of rows that aren't blank.
    end = max(i for i, row in enumerate(above) if any(row)) + 1
    start = max((i + 1 for i in range(end) if not any(above[i])), default=0)
    block = above[start:end]
    full = [row for row in block if named(row) == most]
    if not full:
        full = [row for row in above if named(row) == most][-1:]
    # One label over every column, such as a ticker or a unit, names none of them.
    full = [row for row in full if len({row[i] for i in values if i < len(row)}) > 1] or full
    timed = [
        row
        for row in full
        if anchor < len(row) and names_time(row[anchor]) and not any(map(is_date, row))
    ]
    if timed:  # a short "TS" below "TIMESTAMP" is its unit
        long_named = [row for row in timed if len(row[anchor]) > 2]
        return long_named[-1] if long_named else timed[-1]
    # Statistical offices put the names first, then a row each for unit, source and release date.
    details = [row for row in block if any(is_date(cell) or is_number(cell) for cell in row)]
    ends_with_names = (
        full[-1] is block[-1] and full[-1] not in details and _is_filled(full[-1], block)
    )
    if len(full) > 2 and not ends_with_names:
        return full[0]
    is_units = all(_UNIT.fullmatch(cell) for cell in full[-1] if cell)
    return full[-2] if len(full) > 1 and is_units and _is_filled(full[-2], block) else full[-1]


def aligned_header(above: list[str], full_row: str) -> list[str]:
    """Names for space-separated columns, from the last lines above them, which may be comments."""
    spans = [match.span() for match in CELL.finditer(full_row)]
    nearest = above[-_ALIGNED_LINES:]
    lines = [re.sub(r"^\s*(#+|%|//)", lambda m: " " * len(m[0]), line) for line in nearest]
    lines = [line for line in lines if not re.fullmatch(r"\s*[-=][-=\s]*", line)]
    while lines and not lines[-1].strip():
        lines.pop()
    lines = lines[max((i + 1 for i, line in enumerate(lines) if not line.strip()), default=0) :]
    fitting = []
    for line in lines:
        for names in (CELL.findall(line), re.split(r"\s{2,}|\t", line.strip())):
            if len(names) == len(spans):
                fitting.append([name.strip('"') for name in names])
    if fitting:
        return next((names for names in fitting if names_time(names[0])), fitting[-1])
    if lines:
        # R and pandas leave the row names unnamed.
        names = CELL.findall(lines[-1])
        lacks_one = len(names) == len(spans) - 1 > 0
        if lacks_one and lines[-1].startswith(('"', " " * spans[0][1])):
            return ["", *(name.strip('"') for name in names)]
    header = [""] * len(spans)
    for line in lines:
        phrases = list(re.finditer(r"\S+( \S+)*", line))
        overlaps = [
            [min(end, p.end()) - max(start, p.start()) for start, end in spans] for p in phrases
        ]
        places = [overlap.index(max(overlap)) for overlap in overlaps]
        if len(places) > 1 and len(set(places)) == len(places):
            for place, phrase in zip(places, phrases, strict=True):
                header[place] = f"{header[place]} {phrase[0]}".strip()
    return header


def unique_names(names: list[str]) -> list[str]:
    """The names on one line each; a blank or repeated name is told apart by its position."""
    names = [" ".join(name.split()) for name in names]
    counts = Counter(names)
    unique = []
    for place, name in enumerate(names, 1):
        if not name:
            unique.append(f"column {place}")
        elif counts[name] > 1:
            unique.append(f"{name} ({place})")
        else:
            unique.append(name)
    return unique


def _is_filled(row: list[str], block: list[list[str]]) -> bool:
    return sum(map(bool, row)) >= max(sum(map(bool, other)) for other in block)
