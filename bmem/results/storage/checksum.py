"""A file's last line: the SHA-256 of all bytes before it.

HDF5 ignores what follows its own end. Out there, the checksum covers whatever is stored, and is
compared before the HDF5 library, which damaged bytes can crash, reads anything.
"""

import hashlib
from pathlib import Path

from bmem.results.storage.checks import require

_MARK = b"\nbmem sha256 "
_LENGTH = len(_MARK) + 64 + 1
_CHUNK = 1 << 20


def _last_line(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, _CHUNK):
            digest.update(file.read(min(_CHUNK, size - start)))
    return _MARK + digest.hexdigest().encode() + b"\n"


def append_checksum(path: Path) -> None:
    line = _last_line(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(line)


def verify_checksum(path: Path) -> bool:
    """Whether the file has a checksum. One that doesn't match is an error."""
    size = max(path.stat().st_size - _LENGTH, 0)
    with path.open("rb") as file:
        file.seek(size)
        line = file.read()
    if not line.startswith(_MARK):
        return False
    require(line == _last_line(path, size), "its checksum does not match")
    return True
