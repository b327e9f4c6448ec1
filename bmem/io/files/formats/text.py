"""Split text into rows of cells, finding the separator."""

import csv
import re
from collections.abc import Iterable, Iterator

from bmem.errors import InputError
from bmem.io.cells.dates import is_date, is_date_part
from bmem.io.cells.numerals import is_missing, is_number
from bmem.io.cells.table import Sheet, quoted
from bmem.io.files.headers import CELL
from bmem.io.limits import check_rows

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%[ %]|%$|```|~~~)")
_RULE = re.compile(r"[\s|:+]*[-=]{3}[-=\s|:+]*")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x00\x1a"))
# A lone line of more numbers than this is a series.
_LONGEST_LONE_ROW = 3
# The separator is judged by about so many lines, each cut to so many characters.
_SAMPLED_LINES = 60
_SAMPLED_CHARACTERS = 2000
# A separator that half of the lines have needs only this share of the best score.
_SHARE_OF_BEST = 0.6
# The text may be one column if this share of its lines are each one number or date.
_ONE_COLUMN_SHARE = 0.8


def split_text(text: str, decimal: str | None) -> Sheet:
    """The rows of delimited or space-aligned text, with its comment lines set aside."""
    check_rows(max(text.count("\n"), text.count("\r")))
    lines = text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    start = next((line.strip() for line in lines if line.strip()), "")
    if not start:
        raise InputError("The file is empty. Check the download or export that made it.")
    if re.match(r"<[!?a-zA-Z]*(doctype|xml|html|table)", start, re.I):
        raise InputError(
            "The file is a web page or XML, not a table. Download or save it as CSV, xlsx or JSON."
        )
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    is_comment = [bool(_COMMENT.match(line) or _RULE.fullmatch(line)) for line in lines]
    is_numbered = [bool(re.match(r"#\d", line)) for line in lines]
    if sum(is_numbered) > len(lines) / 2:  # order numbers such as #1001
        for i, numbered in enumerate(is_numbered):
            if numbered:
                is_comment[i] = False
    if declared:
        is_comment[0] = True
    comments = [line for line, skip in zip(lines, is_comment, strict=True) if skip]
    numbers = [n for n, skip in enumerate(is_comment, 1) if not skip]
    kept = [lines[n - 1] for n in numbers]
    separator = declared[1] if declared else _find_separator(kept, decimal)
    rows = []
    ends = []
    for end, row in _split(kept, separator, numbers):
        rows.append(row)
        ends.append(end)
    if separator == " ":
        _fill_blanks(rows, kept)
    filled = [row for row in rows if any(row)]
    if len(filled) == 1 and len(filled[0]) > _LONGEST_LONE_ROW and all(map(is_number, filled[0])):
        # A whole series on one line becomes a column.
        values = filled[0]
        line = ends[rows.index(values)]
        return Sheet([[cell] for cell in values], [line] * len(values), comments, "")
    sheet = Sheet(rows, ends, comments, separator, lines if separator == " " else [])
    _restore_commented_header(sheet, lines)
    return sheet


def _split(
    lines: list[str], separator: str, numbers: Iterable[int]
) -> Iterator[tuple[int, list[str]]]:
    numbers = list(numbers)
    if separator in ("", " "):
        for number, line in zip(numbers, lines, strict=True):
            cells = CELL.findall(line) if separator else [line]
            yield number, [cell.strip().strip('"') for cell in cells]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            further_lines = lines[done + 1 : reader.line_num]
            if further_lines and _swallows_rows(further_lines, separator):
                raise csv.Error("a quotation mark is not closed")
            yield numbers[done], [_unquoted(cell.strip()) for cell in row]
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {numbers[done]} can't be split into cells: {error}. Correct it."
        ) from None


def _fill_blanks(rows: list[list[str]], lines: list[str]) -> None:
    """Give short rows their empty cells, if each value ends right under one of the full rows."""
    numeric = [
        i for i, row in enumerate(rows) if len(row) > 1 and _is_data(row[0]) and is_number(row[-1])
    ]
    if len({len(rows[i]) for i in numeric}) < 2:
        return
    ends = {i: [match.end() for match in CELL.finditer(lines[i])] for i in numeric}
    full = max(ends.values(), key=len)
    if all(set(own) <= set(full) for own in ends.values()):
        for i, own in ends.items():
            cells = dict(zip(own, rows[i], strict=True))
            rows[i] = [cells.get(end, "") for end in full]


def _unquoted(cell: str) -> str:
    """Without the wrappers that keep a spreadsheet from converting a cell."""
    if cell.startswith(("'", '="')):
        return cell.removeprefix("=").strip("'\"")
    return cell


def _swallows_rows(lines: list[str], separator: str) -> bool:
    return any(separator in line and _is_data(line.split(separator)[0]) for line in lines)


def _is_data(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_date_part(cell)


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves most of the text as whole numbers and dates; "" for one column."""
    filled = [line for line in lines if line.strip()]
    with_digits = [line for line in filled if re.search(r"\d", line)]
    stride = max(len(with_digits) // _SAMPLED_LINES, 1)
    sample = [line[:_SAMPLED_CHARACTERS] for line in with_digits[::stride]]
    scores = {
        separator: sum(_score(line, separator) for line in sample) for separator in _SEPARATORS
    }
    best = max(scores.values())
    if best == 0:
        return ""
    # Spaces also occur inside dates, numbers and names, so a real delimiter wins
    # unless it does far worse.
    used = {s: sum(s in line for line in sample) >= 0.5 * len(sample) for s in _SEPARATORS}
    separator = next(
        s for s in _SEPARATORS if scores[s] >= (_SHARE_OF_BEST if used[s] else 1) * best
    )
    whole = [line.strip().strip('"') for line in sample]
    if sum(is_number(cell) or is_date(cell) for cell in whole) >= _ONE_COLUMN_SHARE * len(sample):
        before_data = (filled[i - 1] for i in range(1, len(filled)) if _is_data(filled[i].strip()))
        above = next(before_data, "")
        has_header = not _is_data(filled[0].strip())
        has_one_name = has_header and separator not in above.strip()
        if has_one_name or not used[separator] or decimal == separator:
            return ""
        if separator == "," and decimal is None and not has_header:
            _check_two_columns(whole)
    return separator


def _check_two_columns(lines: list[str]) -> None:
    """Lines such as 3,14 with no header are two columns only if the first one counts up or down."""
    matches = [re.fullmatch(r"(-?\d{1,18}),\d+", line) for line in lines]
    firsts = [int(match[1]) for match in matches if match]
    rising = sorted(set(firsts))
    if len(firsts) == len(lines) and firsts not in (rising, rising[::-1]):
        raise InputError(
            f"Lines such as {quoted(lines[0])} could hold one number or two. Add a header line, "
            'or pass decimal="," (--decimal) if that is a decimal comma.'
        )


def _score(line: str, separator: str) -> float:
    if separator not in line.strip(" "):
        return 0
    try:
        _, cells = next(_split([line], separator, [0]))
    except InputError:
        return 0
    if len(cells) < 2:
        return 0
    # A delimiter inside a piece shows that spaces cut the line in the wrong places.
    if separator == " " and any(re.search(r"[a-zA-Z][,;|]-?\d", cell) for cell in cells):
        return 0
    understood = [cell for cell in cells if cell and (_is_data(cell) or is_missing(cell))]
    known = sum(len(cell.replace(" ", "")) + 1 for cell in understood)
    return known / len(line)


def _restore_commented_header(sheet: Sheet, lines: list[str]) -> None:
    """A comment right above delimited rows, with as many cells as they have, is their header."""
    first = next((i for i, row in enumerate(sheet.rows) if any(row)), None)
    if first is None or not sheet.separator or sheet.separator == " " or sheet.lines[first] < 2:
        return
    number = sheet.lines[first] - 1
    _, cells = next(_split([lines[number - 1].lstrip("#/% ")], sheet.separator, [number]))
    if len(cells) == len(sheet.rows[first]) and any(map(is_number, sheet.rows[first])):
        if not any(map(_is_data, cells)):
            sheet.rows.insert(first, cells)
            sheet.lines = [*sheet.lines[:first], number, *sheet.lines[first:]]
