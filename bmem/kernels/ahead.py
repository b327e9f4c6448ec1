"""On first use, a second process compiles the kernels that will be needed last."""

import atexit
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.jit import compile_for, is_uncompiled
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import deletion_errors, smooth
from bmem.kernels.selection import sweep_address
from bmem.kernels.system import example_arguments


@cache
def _is_first_use() -> bool:
    return is_uncompiled(log_likelihood, *example_arguments()[1:])


@cache
def _announce() -> None:
    print(
        "Compiling bmem's kernels, which takes up to a minute. This happens only once.",
        file=sys.stderr,
    )


@cache
def _start_helper() -> None:
    path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    quiet = subprocess.DEVNULL
    try:
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
            env=os.environ | {"PYTHONPATH": path},
        )
    except OSError:  # then this process compiles them all
        return
    atexit.register(helper.wait)
    atexit.register(helper.kill)


def compile_ahead(cores: int, announce: bool) -> None:
    if _is_first_use():
        if announce:
            _announce()
        if cores > 1 and not getattr(sys, "frozen", False):
            _start_helper()


if __name__ == "__main__":
    given = example_arguments()[1:]
    sweep_address(banded=True)
    for kernel in (log_likelihood, banded_likelihood, deletion_errors):
        compile_for(kernel, *given)
    compile_for(smooth, *given, np.zeros((1, 1, 1)))
