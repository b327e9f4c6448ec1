"""The folder of `--out`: checked before the work, and written after it."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from bmem.errors import InputError
from bmem.io.output.atomic import atomic, check_writable


def _identity(file: str | Path | int) -> object:
    """Equal for all the names and links of one file, even before it exists."""
    try:
        found = os.stat(file if isinstance(file, int) else os.path.expanduser(file))
    except OSError:
        return os.path.realpath(os.path.expanduser(str(file)))
    return found.st_dev, found.st_ino


class Folder:
    def __init__(self, arguments: Namespace, names: Iterable[str]) -> None:
        """Makes the folder, and checks that files of these names can go there."""
        self.path = Path(os.path.expanduser(arguments.out))
        self._inputs = {"input": arguments.file, "checkpoint": getattr(arguments, "checkpoint", None)}
        if arguments.file == "-":
            with suppress(OSError):  # a stream need not have a file behind it
                self._inputs["input"] = sys.stdin.fileno()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The folder {str(self.path)!r} can't be made: {error.strerror}. Choose another."
            ) from error
        for name in names:
            check_writable(self._file(name))

    def _file(self, name: str) -> Path:
        path = self.path / name
        for role, file in self._inputs.items():
            if file is not None and _identity(file) == _identity(path):
                raise InputError(f"--out would write {str(path)!r}, which is the {role} file. Choose another folder.")
        return path

    def write(self, writers: dict[str, Callable[[Path], object]]) -> None:
        """No file is replaced until all are written, so a failure leaves an earlier run's files as they were."""
        with ExitStack() as stack:
            for name, write in writers.items():
                write(stack.enter_context(atomic(self._file(name))))
