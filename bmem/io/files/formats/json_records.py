"""Read JSON and JSON Lines, finding the records however an API wraps them."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from bmem.errors import InputError
from bmem.io.cells.dates import is_date
from bmem.io.cells.numerals import is_missing, is_number
from bmem.io.cells.table import Column, Notes, Table, quoted
from bmem.io.files.formats.sheets import evident_sheet, named_sheet
from bmem.io.files.headers import unique_names
from bmem.io.limits import check_cells, check_rows

type Keys = tuple[str, ...]
type Record = dict[Keys, str]
type Tables = dict[Keys, list[Record]]

# Comments and code fences around the JSON count as space.
_SPACE = re.compile(r"(?:[\s\ufeff\x1a\x1e]+|(?:#|//|```)[^\r\n]*|/\*[\s\S]*?\*/)*+")
_OPENING = re.compile(
    _SPACE.pattern + r'(\{\s*["}]|\[\s*[{\[\]]|(?P<plain>\[\s*([-\d"]|null|NaN)))'
)
_HEADER_KEYS = ("columns", "column_names", "fields", "headers")
# Keys of up to so many characters are taken for row numbers, and longer ones for times.
_LONGEST_ROW_NUMBER = 3


def is_json(text: str) -> bool:
    """Whether the text opens like JSON. A footnote such as "[1] Source" does not."""
    opening = _OPENING.match(text)
    if opening is None:
        return False
    return not opening["plain"] or text.rstrip().rstrip("`\r\n").endswith("]")


def read_json(text: str, sheet: str | int | None, notes: Notes) -> Table:
    """The list of records that `sheet` names by its keys, or else the only one with numbers."""
    check_rows(max(text.count("{"), text.count("[")))
    try:
        documents = list(_documents(text))
        _, found = _take_apart(documents[0] if len(documents) == 1 else documents, ())
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is broken at line {error.lineno}, character {error.colno}: "
            f"{error.msg.removesuffix(' at')}. Correct it, or download it again."
        ) from None
    except RecursionError:
        raise InputError(
            "The JSON is nested too deeply to be a table. Save its records as one list."
        ) from None
    titles = unique_names([".".join(keys) or "top" for keys in found])
    tables = dict(zip(titles, found.values(), strict=True))
    if sheet is not None and tables:
        title = named_sheet(list(tables), sheet)
        tables = {title: tables[title]}
    cells = {title: map(dict.values, records) for title, records in tables.items()}
    chosen = evident_sheet(cells, "list")
    if chosen is None:
        raise InputError(
            f"The JSON has no list with numbers: it reads {quoted(text.strip())}. "
            "Check the request that gave it."
        )
    if len(found) > 1:
        notes.choices.append(f"the list {quoted(chosen)}")
    return _table(tables[chosen])


def _documents(text: str) -> Iterator[Any]:
    # Numbers stay as written, to be read like those of any other file.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    start = _after_space(text, 0)
    while start < len(text):
        document, end = decoder.raw_decode(text, start)
        yield document
        start = _after_space(text, end)


def _after_space(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def _take_apart(node: Any, at: Keys) -> tuple[Record, Tables]:
    """A node's single values, and the tables inside it."""
    record: Record = {}
    tables: Tables = defaultdict(list)
    columns: dict[Keys, list[str]] = {}
    keyed: dict[Keys, dict[str, Record]] = defaultdict(dict)
    fields = dict(_fields(node, at))
    for keys, value in fields.items():
        if not isinstance(value, list | dict):
            record[keys] = _text(value)
            continue
        check_rows(len(value))
        if isinstance(value, dict):
            first_key = next(iter(value), "")
            label = (*keys[:-1], "time" if len(first_key) > _LONGEST_ROW_NUMBER else "")
            if any(isinstance(item, dict | list) for item in value.values()):
                _add_rows(tables, keys, [({label: key}, item) for key, item in value.items()], [])
            else:
                for key, item in value.items():
                    keyed[label].setdefault(key, {label: key})[keys or ("value",)] = _text(item)
        elif any(isinstance(item, dict | list) for item in value):
            siblings = [(*keys[:-1], key) for key in _HEADER_KEYS]
            header: Any = next((fields[near] for near in siblings if near in fields), [])
            if _is_header(value[0]) and len(value) > 1 and not _is_header(value[-1]):
                header, *value = value
            if not _is_header(header):
                header = []
            _add_rows(tables, keys, [({}, item) for item in value], header)
        elif value and keys[-1:] not in [(key,) for key in _HEADER_KEYS]:
            columns[keys or ("value",)] = [_text(item) for item in value]
    for label, rows in keyed.items():
        tables[label] = list(rows.values())
    # Lists of single values are columns, of whichever tables have their length.
    for keys, cells in columns.items():
        fitting = [records for records in tables.values() if len(records) == len(cells)]
        if not fitting:
            fitting = [tables.setdefault(keys, [{} for _ in cells])]
        for records in fitting:
            for row, cell in zip(records, cells, strict=False):
                row[keys] = cell
    return record, tables


def _fields(node: Any, at: Keys) -> Iterator[tuple[Keys, Any]]:
    """What nested objects hold: single values, lists, and objects keyed by time or row number."""
    if isinstance(node, dict) and not _is_keyed_by_row(node):
        for key, value in node.items():
            yield from _fields(value, (*at, _text(key)))
    elif _is_wrapper(node):
        yield from _fields(node[0], at)
    else:
        yield at, node


def _is_keyed_by_row(node: dict[str, Any]) -> bool:
    return bool(node) and all(key.isdecimal() or is_date(key) for key in node)


def _is_wrapper(node: Any) -> bool:
    """Whether this is a list of just one object, which holds lists."""
    if not (isinstance(node, list) and len(node) == 1 and isinstance(node[0], dict)):
        return False
    return any(isinstance(value, list) for value in node[0].values())


def _add_rows(tables: Tables, at: Keys, items: list[tuple[Record, Any]], header: list[str]) -> None:
    """A record for each item.

    The tables inside an item take on its values, as the rows of a long table do.
    """
    for known, item in items:
        if isinstance(item, list) and not any(isinstance(cell, dict | list) for cell in item):
            names = header
            if len(names) != len(item):
                names = [f"column {place + 1}" for place in range(len(item))]
            named = zip(unique_names(names), item, strict=True)
            tables[at].append(known | {(*at, _text(name)): _text(cell) for name, cell in named})
            continue
        record, inner = _take_apart(item, (*at, "rows") if isinstance(item, list) else at)
        record = known | record
        if item is not None:
            tables[at].append(record)
        for keys, rows in inner.items():
            cells = (cell for row in rows for cell in row.values())
            if any(is_number(cell) or is_missing(cell) for cell in cells):  # and not just tags
                check_cells(len(tables[keys]) + len(rows), len(record))
                tables[keys] += [record | row for row in rows]


def _is_header(row: Any) -> bool:
    return isinstance(row, list) and all(map(_is_name, row))


def _is_name(cell: Any) -> bool:
    if not isinstance(cell, str) or is_number(cell) or is_date(cell):
        return False
    return cell == "" or not is_missing(cell)


def _text(value: str | bool | None) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    if not value.isascii():
        value = value.encode(errors="replace").decode()  # it may hold half a surrogate pair
    return value.strip()


def _table(records: list[Record]) -> Table:
    fields = list(dict.fromkeys(keys for record in records for keys in record))
    check_cells(len(records), len(fields))
    # A field goes by its own key, and by the keys above it only where that is taken.
    uses = Counter(keys[-1:] for keys in fields)
    shared = next((i for i, keys in enumerate(zip(*fields, strict=False)) if len(set(keys)) > 1), 0)
    names = unique_names(
        [".".join(keys[-1:] if uses[keys[-1:]] == 1 else keys[shared:]) for keys in fields]
    )
    columns = [
        Column(name, [record.get(keys, "") for record in records], [".".join(keys[shared:])])
        for name, keys in zip(names, fields, strict=True)
    ]
    return Table(columns, range(1, len(records) + 1), position_word="record", separator=",")
