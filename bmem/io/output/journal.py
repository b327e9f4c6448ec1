"""A file of finished work, one JSON line for each piece, from which an interrupted run resumes."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Any

import numpy as np
import pandas as pd

from bmem.errors import InputError
from bmem.io.timeindex.index import decode_index, encode_index

_HEADER = '{"bmem_checkpoint": 1}\n'


def _encode(value: Any) -> Any:
    if not isinstance(value, pd.DataFrame):
        return value
    encoded = {}
    for name, column in value.items():
        cells, meta = encode_index(pd.Index(column))
        encoded[name] = [cells.tolist(), cells.dtype.str, meta]
    return encoded


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    columns = {}
    for name, (cells, dtype, meta) in value.items():
        columns[name] = decode_index(np.array(cells, dtype), meta)
    return pd.DataFrame(columns)


class Journal:
    """Dicts of texts and tables, by key. Without a path it keeps nothing."""

    def __init__(self, checkpoint: str | os.PathLike[str] | None) -> None:
        self._done: dict[str, dict[str, Any]] = {}
        self._file: IO[str] | None = None
        if not checkpoint:
            return
        path = Path(os.path.expanduser(checkpoint))
        try:
            text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
            if not (text.startswith(_HEADER) or _HEADER.startswith(text)):
                raise InputError(
                    f"{str(path)!r} is not a checkpoint of this bmem, and was left alone. "
                    "Choose another path."
                )
            self._file = path.open("a", encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"The checkpoint {str(path)!r} can't be used: {error.strerror}. "
                "Choose another path."
            ) from error
        for line in text.splitlines()[1:]:
            try:
                key, outcome = json.loads(line)
                self._done[key] = outcome
            except ValueError:
                continue  # cut short by the interruption; that piece is done again
        # Finish the header, or else a line that was cut short.
        if len(text) < len(_HEADER):
            self._file.write(_HEADER[len(text) :])
        elif not text.endswith("\n"):
            self._file.write("\n")

    def get(self, key: str) -> dict[str, Any] | None:
        outcome = self._done.pop(key, None)
        if outcome is None:
            return None
        return {name: _decode(value) for name, value in outcome.items()}

    def add(self, key: str, outcome: dict[str, Any]) -> None:
        if self._file is None:
            return
        encoded = {name: _encode(value) for name, value in outcome.items()}
        try:
            self._file.write(json.dumps([key, encoded]) + "\n")
            self._file.flush()
        except OSError as error:
            # The results are still in memory, and stopping would lose them.
            warnings.warn(
                f"The checkpoint {self._file.name!r} can't be written: {error.strerror}. The run "
                "goes on, but records no more series. Check the disk before you resume from it.",
                stacklevel=4,
            )
            self._close()

    def _close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # closing tries a failed write again
                self._file.close()
            self._file = None

    def __enter__(self) -> "Journal":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._close()
