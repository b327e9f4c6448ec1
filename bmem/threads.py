"""How many threads work, and how to wait for them."""

import threading
from collections.abc import Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from scipy import linalg  # noqa: F401 (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

from bmem.errors import InputError

# Any thread may be handed Ctrl-C, but only the main one acts on it, and only when it wakes.
_LONGEST_SLEEP = 0.1


def core_count(cores: Any = None) -> int:
    """By default, the cores that this process may use, within its affinity and its CPU quota."""
    if cores is None:
        from loky import cpu_count

        return cpu_count()
    if isinstance(cores, bool) or not isinstance(cores, Integral) or cores < 1:
        raise InputError(f"cores must be a whole number of at least 1, not {cores!r}.")
    return int(cores)


_controller = cache(ThreadpoolController)
_limits: list[Any] = []
_limits_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On tiny matrices, BLAS threads only wait for one another.

    The limit holds for the whole process, so the last thread to leave restores what the first one
    found.
    """
    with _limits_lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limits_lock:
            first = _limits.pop()
            if first:
                first.restore_original_limits()


def first_done(futures: Collection[Future]) -> set[Future]:
    """Wait until some of the futures are done, and return those."""
    while True:
        done = wait(futures, _LONGEST_SLEEP, FIRST_COMPLETED).done
        if done:
            return done


def all_results[T](futures: list[Future[T]]) -> list[T]:
    """The results in order.

    The first error, or Ctrl-C, is raised at once and cancels what has not begun.
    """
    waiting = set(futures)
    try:
        while waiting:
            for future in first_done(waiting):
                waiting.remove(future)
                future.result()
    finally:
        for future in waiting:
            future.cancel()
    return [future.result() for future in futures]
