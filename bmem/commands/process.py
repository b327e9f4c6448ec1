"""How a command treats its process: signals, and the garbage collector."""

import _thread
import atexit
import gc
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 0.02


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C and SIGTERM leave the block by `KeyboardInterrupt`, whatever they break into.

    Raised inside a finaliser or a callback from C, that exception is dropped, or comes out as another error.
    """
    heard: list[int] = []
    retries: list[threading.Timer] = []

    def retry_soon() -> None:
        retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, heard[-1:]))
        retries[-1].start()

    def interrupt(number: int, frame: Any) -> None:
        heard.append(number)
        # LLVM's objects would be left half made or half freed, and crash the process later.
        if not any(f.f_globals.get("__package__") == "llvmlite.binding" for f, _ in traceback.walk_stack(frame)):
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
    usual_hook, sys.unraisablehook = sys.unraisablehook, dropped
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


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """The libraries' millions of objects live to the end; searching them for garbage only costs time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
