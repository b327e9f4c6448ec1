"""A check of the heaps in which HDF5 keeps texts.

They have no checksum, and on a wrong length HDF5 loops for ever, deaf to Ctrl-C.
"""

import mmap
import re
import struct
from pathlib import Path

from bmem.results.storage.checks import require

# A heap starts with a signature and its size, and each of its objects with a number and its size.
_SIGNATURE = re.compile(b"GCOL\x01\0\0\0")
_HEADER = struct.Struct("<H6xQ")


def check_heaps(path: Path) -> None:
    """Walk through each heap as HDF5 will."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
        for start in [match.start() for match in _SIGNATURE.finditer(contents)]:
            place = start + _HEADER.size
            end = start + _HEADER.unpack_from(contents, start)[1]
            while place + _HEADER.size <= min(end, len(contents) - 1):
                number, size = _HEADER.unpack_from(contents, place)
                if number:
                    padding = -size % 8
                    place += _HEADER.size + size + padding
                else:
                    # Object 0 is the free space, whose size includes its header.
                    place += size
                require((number or size) and place <= end, "a text in it has a wrong length")
