"""Tables whose times run across the columns, turned so that they run down."""

import re

from bmem.errors import InputError
from bmem.io.cells.dates import is_clock, is_date, is_date_part, parse_date
from bmem.io.cells.numerals import is_number
from bmem.io.cells.table import Column, Sheet, Table
from bmem.io.cells.vocabulary import names_time, time_part
from bmem.io.files.headers import unique_names

# A header of times is looked for in so many first rows, and judged by so many rows from it on.
_FIRST_ROWS = 60
_JUDGED_ROWS = 30
# It has at least so many times, which make up this share of the filled cells that they span.
_FEWEST_TIMES = 3
_TIME_SHARE = 0.7
# Whole numbers in a header are years if this share of their steps are 1, 5 or 10.
_YEAR_STEP_SHARE = 0.7


def turn_across(sheet: Sheet) -> Table | None:
    """A column for each row of a sheet that has times in its header; None for any other sheet."""
    for top, row in enumerate(sheet.rows[:_FIRST_ROWS]):
        header = _times_in(row, sheet.rows[top - 1] if top else [])
        below = sheet.rows[top + 1] if top + 1 < len(sheet.rows) else []
        if _times_in(below, row) != _times_in(below, []):
            continue  # these years belong to the months below them
        places = [place for place, cell in enumerate(header) if _is_time(cell)]
        if top and places[:1] == [0] and any(map(names_time, sheet.rows[top - 1][:1])):
            return None
        judged = sheet.rows[top + 1 : top + _JUDGED_ROWS]
        if len(places) >= _FEWEST_TIMES and _is_time_header(header, places, judged):
            break
        if len(header) > 1 and is_date(header[0]) and any(map(is_number, header[1:])):
            return None
    else:
        return None
    label_places = [
        p for p, name in enumerate(header) if p < places[0] or (p > places[-1] and name)
    ]
    body = []
    comments = [*sheet.comments, *(" ".join(row) for row in sheet.rows[:top])]
    for line, row in zip(sheet.lines[top + 1 :], sheet.rows[top + 1 :], strict=True):
        # A workbook, which has no separator, can't have its cells shifted.
        is_long = sheet.separator is not None and any(row[len(header) :])
        is_short = sheet.separator == " " and 0 < len(row) < len(header) and is_number(row[-1])
        if is_long or is_short:
            raise InputError(
                f"Line {line} has {len(row)} cells and the header {len(header)}. Correct it."
            )
        padded = row + [""] * (len(header) - len(row))
        is_labelled = len(row) > places[0] and all(padded[place] for place in label_places)
        cells = [padded[place] for place in places]
        if any(map(is_number, cells)) or (label_places and is_labelled):
            body.append(padded)
        else:
            comments.append(" ".join(row))
    labels = [[row[place] for place in label_places] for row in body]
    columns = [Column("time", [header[place] for place in places])]
    for name, own, row in zip(_row_names(labels), labels, body, strict=True):
        # Eurostat joins a row's codes with commas in one cell.
        codes = [code for label in own if " " not in label for code in label.split(",")]
        columns.append(Column(name, [row[place] for place in places], [*own, *codes]))
    positions = [place + 1 for place in places]
    return Table(columns, positions, "column", "row", comments, sheet.separator)


def _times_in(row: list[str], above: list[str]) -> list[str]:
    """A header's cells, with X1990 as 1990, and months and quarters joined to the years above."""
    seasons = [place for place, cell in enumerate(row) if is_date_part(cell) and not is_clock(cell)]
    years = [cell if re.fullmatch(r"[12]\d{3}", cell) else "" for cell in above + [""] * len(row)]
    if len(seasons) < _FEWEST_TIMES or not years[seasons[0]]:
        return [re.sub(r"^(?:[FXYxy]|YR)_?(?=[12]\d{3}($|\.))", "", cell) for cell in row]
    for place in range(1, len(years)):
        years[place] = years[place] or years[place - 1]
    return [
        f"{years[place]} {cell}" if place in seasons else cell for place, cell in enumerate(row)
    ]


def _is_time(cell: str) -> bool:
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", cell):
        return True
    return parse_date(cell) is not None if re.fullmatch(r"\d{4}", cell) else is_date(cell)


def _is_time_header(header: list[str], places: list[int], below: list[list[str]]) -> bool:
    times = [header[place] for place in places]
    rest = [cell for cell in header[places[0] : places[-1] + 1] if cell]
    beside = header[1 : places[0]] + header[places[-1] + 1 :]
    if any(map(is_number, beside)):
        return False
    if len(set(times)) < len(times) or len(times) < _TIME_SHARE * len(rest):
        return False
    if places[0] and (is_number(header[0]) or time_part(header[0]) == "day"):
        return False
    if any(row and is_date(row[0]) for row in below):
        return False
    if all(map(str.isdecimal, times)):  # values can look like years, but seldom step like them
        steps = [abs(int(b) - int(a)) for a, b in zip(times, times[1:], strict=False)]
        if sum(step in (1, 5, 10) for step in steps) < _YEAR_STEP_SHARE * len(steps):
            return False
    return any(is_number(row[place]) for row in below for place in places if place < len(row))


def _row_names(labels: list[list[str]]) -> list[str]:
    fields = list(zip(*labels, strict=True))
    for field in fields:
        if all(field) and len(set(field)) == len(field):
            return unique_names(list(field))
    varying = [field for field in fields if len(set(field)) > 1]
    names = [
        " / ".join(field[row] for field in varying) or f"row {row + 1}"
        for row in range(len(labels))
    ]
    return unique_names(names)
