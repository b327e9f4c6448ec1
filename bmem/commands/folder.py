"""The folder of `--out`: checked before the work, and written after it."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from bmem.errors import DataWarning, InputError
from bmem.io.output.atomic import atomic, check_writable

_OWN_FILES = {
    "compare": ["plot.png", "comparison.csv"],
    "impact": ["impact.png", "impact.csv", "effect.csv", "controls.csv", "placebos.csv"],
    "adjust": [
        "adjusted.png",
        "adjusted.csv",
        "latest_values.csv",
        "remaining_seasons.csv",
        "outliers.csv",
    ],
}


def _identity(file: str | Path | int) -> object:
    """Equal for all the names and links of one file, even before it exists."""
    try:
        found = os.stat(file if isinstance(file, int) else os.path.expanduser(file))
    except OSError:
        return os.path.realpath(os.path.expanduser(str(file)))
    return found.st_dev, found.st_ino


def _file_names(command: str, many: bool) -> list[str]:
    """What `--out` will hold."""
    if command in _OWN_FILES:
        return ["report.html", "result.nc", *_OWN_FILES[command]]
    names = ["report.html", "outliers.csv", "effects.csv"]
    plots = ["plot.png", "effects.png", "residuals.png"]
    if command == "forecast":
        names.append("forecast.csv")
        plots.append("forecast.png")
    if many:
        common = ["common_events.csv", "common_events.png", "common_events_by_series.csv"]
        return [*names, "params.csv", "status.csv", *common]
    return [
        *names,
        *plots,
        "result.nc",
        "mixture.csv",
        "candidates.csv",
        "parameters.csv",
        "series.csv",
        "probabilities.csv",
        "noise.csv",
    ]


class Folder:
    def __init__(self, arguments: Namespace, command: str, many: bool = False) -> None:
        """Makes the folder, and checks that the command's files can go there."""
        self.path = Path(os.path.expanduser(arguments.out))
        self._inputs = {
            "input": arguments.file,
            "checkpoint": getattr(arguments, "checkpoint", None),
        }
        self._result = getattr(arguments, "result", None)
        if arguments.file == "-":
            with suppress(OSError):  # a stream need not have a file behind it
                self._inputs["input"] = sys.stdin.fileno()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The folder {str(self.path)!r} can't be made: {error.strerror}. Choose another."
            ) from error
        for name in _file_names(command, many):
            check_writable(self._file(name))

    def _file(self, name: str) -> Path:
        path = self.path / name
        for role, file in self._inputs.items():
            if file is not None and _identity(file) == _identity(path):
                raise InputError(
                    f"--out would write {str(path)!r}, which is the {role} file. "
                    "Choose another folder."
                )
        return path

    def write(self, writers: dict[str, Callable[[Path], object]]) -> None:
        """No file is replaced until all are written, so a failure keeps an earlier run's files."""
        with ExitStack() as stack:
            for name, write in writers.items():
                write(stack.enter_context(atomic(self._file(name))))
        known = {
            *(name for names in _OWN_FILES.values() for name in names),
            *_file_names("forecast", many=False),
            *_file_names("forecast", many=True),
        }
        current = {
            _identity(file) for file in (*self._inputs.values(), self._result) if file is not None
        }
        left = [self.path / name for name in sorted(known - set(writers))]
        stale = [path.name for path in left if path.exists() and _identity(path) not in current]
        if stale:
            warnings.warn(
                f"This run did not write {', '.join(stale)} in {str(self.path)!r}. Delete what an "
                "earlier run left there, or choose another folder.",
                DataWarning,
                stacklevel=2,
            )
