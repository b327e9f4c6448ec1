"""Writing a file so that it appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bmem.errors import InputError


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a path to write to, which replaces `path` if the block ends without an error."""
    final = Path(path).expanduser()
    if not final.parent.is_dir():
        raise InputError(f"The folder {str(final.parent)!r} does not exist. Create it, or choose another path.")
    partial = final.with_name(f".{uuid.uuid4().hex}.partial{final.suffix}")
    try:
        yield partial
        os.replace(partial, final)
    except OSError as error:
        raise InputError(f"{str(final)!r} can't be written: {error.strerror or error}. Choose another path.") from error
    finally:
        partial.unlink(missing_ok=True)
