"""Writing a file so that it appears whole or not at all."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bmem.errors import InputError


@contextmanager
def _beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """Yields a new, empty file, and the file beside it that `path` leads to.

    The first is gone afterwards.
    """
    final = Path(os.path.realpath(os.path.expanduser(path)))
    partial = final.parent / f".{uuid.uuid4().hex}.partial{final.suffix}"
    try:
        if not final.parent.is_dir():
            raise InputError(
                f"The folder {str(final.parent)!r} does not exist. "
                "Create it, or choose another path."
            )
        if final.exists() and not final.is_file():
            raise InputError(
                f"{str(final)!r} is a folder or a device, not a file. Choose another path."
            )
        try:
            # What replaces a private file must not be readable while it is written.
            partial.touch(0o600 if final.exists() else 0o666)
            yield partial, final
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"The disk that holds {str(final.parent)!r} is full. "
                "Free some space, or choose another path."
            ) from error
        raise InputError(
            f"{str(final)!r} can't be written: {error.strerror or error}. Choose another path."
        ) from error


def check_writable(path: Path) -> None:
    """Raises now what `atomic` would raise after the work is done."""
    with _beside(path) as (partial, _):
        partial.write_bytes(b"\0")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a path to write to, which replaces `path` if the block ends without an error.

    An existing file keeps its mode, and a symbolic link is followed.
    """
    with _beside(path) as (partial, final):
        yield partial
        # Some file systems report a full disk only now.
        with partial.open("r+b") as file:
            os.fsync(file)
        if final.exists():
            shutil.copymode(final, partial)
        os.replace(partial, final)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lets one process at a time read an existing file and replace it. The others wait."""
    final = path.resolve()
    if not final.is_file():
        yield
        return
    # A lock on the file itself would go with it when it is replaced.
    lock = FileLock(final.with_name(f".{final.name}.lock"))
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another update of {str(path)!r} to end.", file=sys.stderr)
            lock.acquire()
    except OSError as error:
        raise InputError(
            f"The lock {lock.lock_file!r} can't be written: {error.strerror}. "
            "Check its permissions and those of its folder."
        ) from error
    try:
        yield
    finally:
        lock.release()
