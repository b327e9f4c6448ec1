"""How a command treats its process: signals, the standard streams, and the garbage collector."""

import _thread
import atexit
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from bmem.errors import InputError

# A dropped interrupt is raised again after this pause, which is too short to notice.
_RETRY_SECONDS = 0.02


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C and SIGTERM leave the block by `KeyboardInterrupt`, whatever they break into.

    Raised inside a finaliser or a callback from C, that exception is dropped, or comes out as
    another error.
    """
    heard: list[int] = []
    retries: list[threading.Timer] = []

    def retry_soon() -> None:
        retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, heard[-1:]))
        retries[-1].start()

    def interrupt(number: int, frame: Any) -> None:
        heard.append(number)
        # LLVM's objects would be left half made or half freed, and crash the process later.
        packages = (f.f_globals.get("__package__") for f, _ in traceback.walk_stack(frame))
        if "llvmlite.binding" not in packages:
            raise KeyboardInterrupt
        retry_soon()

    def dropped(event: Any) -> None:
        if not heard:
            usual_hook(event)
        elif isinstance(event.exc_value, KeyboardInterrupt):
            retry_soon()

    # A signal that the parent process chose to ignore stays ignored.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, interrupt) for number in numbers}
    usual_hook = sys.unraisablehook
    sys.unraisablehook = dropped
    try:
        yield
    except Exception:
        if not heard:
            raise
    finally:
        for retry in retries:
            retry.cancel()
        sys.unraisablehook = usual_hook
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if heard:
        raise KeyboardInterrupt


class _Stream:
    """A standard stream that, once it fails, keeps the error and drops the rest."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or open(os.devnull, "w")
        self.error: OSError | None = None
        if hasattr(self._stream, "reconfigure"):
            self._stream.reconfigure(errors="backslashreplace")

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self.error = error
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def outliving_its_readers() -> Iterator[None]:
    """The block runs on, and so writes its files, even if a standard stream is closed or full."""
    output: Any = _Stream(sys.stdout)
    errors: Any = _Stream(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        yield
    # A reader that left, such as `head`, has all it wants.
    if output.error and not isinstance(output.error, BrokenPipeError):
        raise InputError(
            f"Standard output can't be written: {output.error.strerror}. Send it elsewhere."
        )


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """The libraries' millions of objects live to the end, so seeking garbage only costs time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
