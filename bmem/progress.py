"""A progress bar on standard error that appears only once the work has taken a while."""

import threading
import time
from types import TracebackType
from typing import Any

# Seconds of work before the bar appears.
_PATIENCE = 1.5


class Progress:
    def __init__(self, description: str, total: int, enabled: bool = True) -> None:
        self._description = description
        self._total = total
        self._enabled = enabled
        self._began = time.monotonic()
        self._done = 0
        self._lock = threading.Lock()
        self._bar: Any = None

    def expect(self, count: int) -> None:
        """There is so much more to do than was known."""
        with self._lock:
            self._total += count

    def add(self, count: int = 1) -> None:
        with self._lock:
            self._done += count
            waited = time.monotonic() - self._began > _PATIENCE
            if self._bar is None and self._enabled and waited and self._done < self._total:
                from rich import console, progress

                self._bar = progress.Progress(
                    console=console.Console(stderr=True, force_jupyter=False), redirect_stdout=False
                )
                self._bar.add_task(self._description, total=self._total)
                self._bar.start()
            if self._bar is not None:
                self._bar.update(self._bar.task_ids[0], completed=self._done, total=self._total)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.stop()
