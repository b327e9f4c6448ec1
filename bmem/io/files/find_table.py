"""Find the table in a sheet, between titles above it and notes below."""

import re
from collections import Counter
from collections.abc import Callable

from bmem.errors import InputError
from bmem.io.cells.dates import is_date, is_date_part, parse_date
from bmem.io.cells.numerals import is_missing, is_number, shorthand_of
from bmem.io.cells.seasons import stack_seasons
from bmem.io.cells.table import Column, Notes, Sheet, Table, folded, listed, quoted
from bmem.io.cells.vocabulary import names_time
from bmem.io.files.headers import aligned_header, pick_header, unique_names
from bmem.io.files.wide import turn_across

_SUMMARY = re.compile(
    r"(grand |sub)?total\w*|sum(me|a)?|(ins)?gesamt|average|mean|mittelwert|moyenne"
)
# The columns are judged by about so many rows.
_SAMPLED_ROWS = 150
# Dates are looked for in so many first and last columns, and a time's name in so many first rows.
_FIRST_COLUMNS = 30
_LAST_COLUMNS = 3
_FIRST_ROWS = 60
# A cell may be a faulty time if this share of its characters are digits.
_DIGIT_SHARE = 0.4


class NoNumbersError(InputError):
    """The file has only these rows, which may be a header and blanks."""

    rows: list[list[str]]


def find_table(sheet: Sheet, notes: Notes) -> Table:
    """The sheet's table, with its times running down."""
    return stack_seasons(turn_across(sheet) or _table_down(sheet, notes), notes)


def _table_down(sheet: Sheet, notes: Notes) -> Table:
    rows = sheet.rows
    anchor, fits, values, width = _survey(rows)
    first, last = _body_limits(rows, anchor, fits, values)
    if shorthand_of(_cell(rows[first], anchor)):
        if not any(shorthand_of(_cell(row, anchor)) for row in rows[first + 1 :]):
            first = min(first + 1, last)  # above plain numbers, 3M is a name
    if sheet.aligned:
        full = next((i for i in range(first, last + 1) if all(rows[i])), first)
        lines_above = sheet.aligned[: sheet.lines[first] - 1]
        header = aligned_header(lines_above, sheet.aligned[sheet.lines[full] - 1])
    else:
        header = pick_header(rows[:first], anchor, values or [anchor])
    body = []
    lines = []
    skipped = []
    for line, row in zip(sheet.lines[first : last + 1], rows[first : last + 1], strict=True):
        if not any(row):
            if width == 1:  # a blank line is how a single column shows a missing value
                body.append([""])
                lines.append(line)
            continue
        lacks_time = bool(values) and not fits(_cell(row, anchor))
        if lacks_time and _is_aside(row, line, header, anchor, values):
            skipped.append(row)
        else:
            body.append(row)
            lines.append(line)
    width = _check_widths(sheet, body, lines, header, width)
    below = [row for row in rows[last + 1 :] if any(row)]
    above = rows[:first]
    untimed = [row for row in above[-1:] if row is not header and not _cell(row, anchor)]
    _note_left_out(untimed + skipped + below, values, notes)
    opens_with_zero = width == 1 and not header and body[0] == ["0"]
    if opens_with_zero and all("." in row[0] for row in body[1:] if row[0]):
        notes.doubts.append(
            "The first line, 0, was kept as a value. "
            "Remove it if it is the header that pandas writes."
        )
    names = unique_names([_cell(header, place) for place in range(width)])
    columns = []
    for place, name in enumerate(names):
        cells = [_cell(row, place) for row in body]
        aliases = [_cell(row, place) for row in above if _cell(row, place)]
        columns.append(Column(name, cells, aliases))
    around = [" ".join(row) for row in above + skipped + below if row is not header]
    return Table(columns, lines, comments=sheet.comments + around, separator=sheet.separator)


def _note_left_out(rows: list[list[str]], values: list[int], notes: Notes) -> None:
    """Mention rows outside the table that could have been meant as data."""
    rows = [row for row in rows if any(row)]
    if values:
        rows = [row for row in rows if _has_value(row, values)]
    if rows:
        more = f" and {len(rows) - 1} more like it" if len(rows) > 1 else ""
        notes.choices.append(f"the row {quoted(' '.join(rows[0]).strip())}{more} left out")


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _has_value(row: list[str], values: list[int]) -> bool:
    return any(is_number(_cell(row, place)) for place in values)


def _is_time(cell: str) -> bool:
    return is_date(cell) or parse_date(cell) is not None


def _is_number_or_time(cell: str) -> bool:
    return is_number(cell) or _is_time(cell)


def _survey(rows: list[list[str]]) -> tuple[int, Callable[[str], bool], list[int], int]:
    """The anchor, a test of its cells, the other numeric columns, and the table's width.

    The anchor is the column that marks a row as data.
    """
    stride = max(len(rows) // _SAMPLED_ROWS, 1)
    sample = [row for row in rows[::stride] if any(map(is_number, row))]
    sample = sample or [row for row in rows if any(map(is_number, row))][:_SAMPLED_ROWS]
    if not sample:
        filled = [row for row in rows if any(row)]
        shown = f": one row reads {listed(filled[len(filled) // 2], 6)}" if filled else ""
        advice = "Check that it is the data file, and that its values are numbers without words."
        if len(filled) == 1:
            shown = f", only {listed(filled[0], 6)}"
            advice = "Export it again."
        error = NoNumbersError(f"The file has no numeric values{shown}. {advice}")
        error.rows = filled
        raise error
    width = Counter(len(row) for row in reversed(sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row) >= width]

    def share(test: Callable[[str], bool], place: int) -> float:
        return sum(test(row[place]) for row in sample) / len(sample)

    def is_value(cell: str) -> bool:
        return is_number(cell) or is_missing(cell)

    numeric = [
        i
        for i in range(width)
        if share(is_value, i) >= 0.5 and any(is_number(r[i]) for r in sample)
    ]
    last_places = range(max(width - _LAST_COLUMNS, _FIRST_COLUMNS), width)
    places = [*range(min(width, _FIRST_COLUMNS)), *last_places]
    for test, fits in ((is_date, _is_time), (is_date_part, is_date_part)):
        for place in places:
            if share(test, place) >= 0.5:
                return place, fits, [i for i in numeric if i != place], width
    if not numeric:
        raise InputError(
            "No column of the file is mostly numeric. Check that it holds one table of numbers."
        )
    top_rows = rows[:_FIRST_ROWS]
    timed = (i for row in top_rows if len(row) >= width for i in numeric if names_time(row[i]))
    anchor = next(timed, numeric[0])
    return anchor, _is_number_or_time, [i for i in numeric if i != anchor], width


def _body_limits(
    rows: list[list[str]], anchor: int, fits: Callable[[str], bool], values: list[int]
) -> tuple[int, int]:
    def is_data(row: list[str]) -> bool:
        cell = _cell(row, anchor)
        if not values:
            return fits(cell) and not _SUMMARY.fullmatch(folded(row[0]).rstrip(":"))
        if not fits(cell):
            return False
        if _has_value(row, values):
            return True
        return len(row) > 1 and all(is_missing(_cell(row, place)) for place in values)

    def continues(row: list[str]) -> bool:
        """A row next to the body with a faulty time or value is data too, and must be reported."""
        cell = _cell(row, anchor)
        if not values:
            return bool(cell) and is_missing(cell) and cell.lower() != "x"
        if not any(row):
            return False
        has_digits = len(re.findall(r"\d", cell)) >= max(_DIGIT_SHARE * len(cell), 1)
        is_faulty_time = has_digits and _has_value(row, values)
        is_faulty_value = fits(cell) and any(_cell(row, place) for place in values)
        return is_faulty_time or is_faulty_value

    def opens(row: list[str]) -> bool:
        return is_data(row) and (not values or _has_value(row, values))

    first = next((i for i, row in enumerate(rows) if opens(row)), None)
    if first is None:
        raise InputError(
            "No row of the file has both a time and a number. Check that it holds one table."
        )
    last = next(i for i in range(len(rows) - 1, first - 1, -1) if is_data(rows[i]))
    while first > 0 and (is_data(rows[first - 1]) or continues(rows[first - 1])):
        first -= 1
    while last + 1 < len(rows) and continues(rows[last + 1]):
        last += 1
    return first, last


def _is_aside(row: list[str], line: int, header: list[str], anchor: int, values: list[int]) -> bool:
    """Whether a row inside the table, with no time, is a note, a subtotal or the header again."""
    cells = [_cell(row, place) for place in values]
    is_summary = any(map(_SUMMARY.fullmatch, folded(_cell(row, anchor)).split()))
    if row == header or is_summary:
        return True
    if any(map(is_number, cells)) or is_missing(_cell(row, anchor)):
        return False
    if not any(map(is_missing, cells)) and len(row) == len(header):
        raise InputError(
            f"Line {line}, {quoted(' '.join(row))}, seems to start another table. "
            "Keep one table in a file."
        )
    return True


def _check_widths(
    sheet: Sheet, body: list[list[str]], lines: list[int], header: list[str], usual: int
) -> int:
    """The width of the table, after refusing rows whose cells can't be matched to columns."""
    if not sheet.separator:
        return max(map(len, [header, *body]))
    width = len(header) if len(header) > 1 else usual
    for line, row in zip(lines, body, strict=True):
        is_long = len(row) > width and any(map(is_number, row[width:]))
        is_short = sheet.separator == " " and 1 < len(row) < width
        if is_long or is_short:
            raise InputError(
                f"Line {line} has {len(row)} cells where the table has {width}: "
                f"{quoted(sheet.separator.join(row))}. Put quotes around values that contain the "
                "separator, and write NA for a missing value."
            )
    return width
