"""How many threads work."""

import os
from functools import cache
from typing import Any

from scipy import linalg  # noqa: F401 (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_controller = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """A context for optimisers: on their tiny matrices, BLAS threads only wait for one another."""
    return _controller().limit(limits=1, user_api="blas")
