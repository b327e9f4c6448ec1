"""Get the bytes of a file, unpack them and decode them."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from bmem.errors import InputError
from bmem.io import limits
from bmem.io.cells.table import Notes, listed

type Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Characters beyond ASCII inside a word, or ending the currency zł.
_IN_A_WORD = re.compile(r"(?<=[a-zA-Z])[^\x00-\x7f]+(?=[a-z])|(?<=\bz)[^\x00-\x7f]")
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 mac_roman cp850 cp932 gb18030 big5 cp949".split()
)
# A file is binary if more than this share of so many first bytes are control characters.
_CONTROL_SHARE = 0.01
_FIRST_BYTES = 20_000
# Latin text in UTF-16 has zeros for most high bytes and hardly any low ones. So many first bytes
# are looked at.
_HIGH_ZERO_SHARE = 0.7
_LOW_ZERO_SHARE = 0.02
_UTF16_BYTES = 2000
# The code page is guessed from so many lines that aren't ASCII.
_CODE_PAGE_LINES = 200


def read_content(source: Source) -> bytes | str:
    """What a path, "-" or a file object holds, unpacked if it is compressed."""
    try:
        content = _read(source)
    except UnicodeDecodeError as error:
        raise InputError(
            f'The file object could not decode its text ({error}). Open it with "rb".'
        ) from None
    except FileNotFoundError:
        raise InputError(
            f"There is no file {str(source)!r}. Check the path and the working folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"{str(source)!r} can't be read: {error.strerror or error}. Check the path."
        ) from None
    try:
        return content if isinstance(content, str) else _unpack(content)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        ValueError,
    ) as error:
        raise InputError(
            f"The file is packed and can't be opened ({error}). Download it again."
        ) from None


def decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    """Bytes as text, in the encoding given or marked, or UTF-8, or the likeliest code page."""
    encoding = encoding or _marked_encoding(content)
    if encoding:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"The file can't be read as {encoding!r} ({error}). "
                'Pass another encoding= (--encoding), such as "cp1252", or leave it out.'
            ) from None
    head = content[:_FIRST_BYTES]
    if head.startswith(b"\x89HDF"):
        raise InputError(
            "The file is netCDF or HDF5, not a table. If it is a saved result, use bmem update "
            "RESULT FILE, which forecasts with --steps, or bmem.load. Otherwise save it as CSV, "
            "xlsx or Parquet."
        )
    control_bytes = len(re.findall(rb"[\x00-\x08\x0e-\x19]", head))
    if control_bytes > _CONTROL_SHARE * len(head) or head.startswith(b"%PDF"):
        raise InputError("The file is binary, not a table. Save it as CSV, xlsx or Parquet.")
    try:
        return content.decode()
    except UnicodeDecodeError:
        text = content.decode(errors="replace")
        broken = text.count("\ufffd")
        # Valid UTF-8 sequences are rare by chance, so where most are valid the rest are strays.
        if len(re.findall(r"[^\x00-\x7f]", text)) - broken > broken:
            notes.choices.append("stray bytes in the UTF-8 text replaced")
            return text
        encoding = _likeliest_code_page(content)
        notes.choices.append(f"text decoded as {encoding}")
        return content.decode(encoding, errors="replace")


def _read(source: Source) -> bytes | str:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return _read_within_limit(getattr(sys.stdin, "buffer", sys.stdin), "Standard input")
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise InputError(
                f'path must be a file name, "-" or an open file, not {type(source).__name__}.'
            )
        return _read_within_limit(source, "The file")
    if re.match(r"(https?|ftp|s3)://", str(source)):
        raise InputError("Web addresses are not fetched. Download the file and pass its path.")
    path = Path(source).expanduser()
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a directory. Name a file inside it.")
    limits.check_file_size(path.stat().st_size, repr(str(path)))
    with path.open("rb") as file:
        return _read_within_limit(file, repr(str(path)))


def _read_within_limit(file: IO[Any], name: str) -> Any:
    pieces = [file.read(0)]
    size = 0
    while piece := file.read(1 << 22):
        size += len(piece)
        limits.check_file_size(size, name)
        pieces.append(piece)
    return pieces[0].join(pieces)


def _unpack(content: bytes) -> bytes:
    for magic, module in _PACKED.items():
        if content.startswith(magic):
            with module.open(io.BytesIO(content)) as file:
                return _read_within_limit(file, "The unpacked file")
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        limits.check_file_size(size, "The unpacked file")
        names = [
            name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
        ]
        if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
            return content
        # Statistical offices pack a description beside the table.
        names = [name for name in names if not re.search("metadata|readme", name, re.I)] or names
        if len(names) != 1:
            raise InputError(f"The zip archive holds {listed(names)}. Unpack it and name one file.")
        return archive.read(names[0])


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even = content[:_UTF16_BYTES:2]
    odd = content[1:_UTF16_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        high_are_zero = high.count(0) > _HIGH_ZERO_SHARE * len(high)
        if high_are_zero and low.count(0) < _LOW_ZERO_SHARE * len(low):
            return encoding
    return None


def _likeliest_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Rows of digits say nothing about the code page and would drown the few words that do.
    worded = [line for line in content.splitlines() if not line.isascii()]
    text = b"\n".join(worded[:_CODE_PAGE_LINES])
    if re.search(rb"[\x80-\xff]{3}", text):
        best = from_bytes(text, cp_isolation=_CODE_PAGES).best()
        if best:
            return best.encoding

    # A few accents are too little for statistics, but a wrong code page puts symbols inside words.
    def broken_words(code_page: str) -> int:
        inside = _IN_A_WORD.findall(text.decode(code_page, "replace"))
        return sum(not part.replace("’", "a").replace("\xa0", "a").isalpha() for part in inside)

    return min(("cp1252", "cp1250", "cp850", "mac_roman"), key=broken_words)
