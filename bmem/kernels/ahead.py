"""On first use, a second process compiles the kernels that will be needed last.

Without it, a first call takes 1.6 times as long (`benchmarks.speed.ablation`).
"""

import atexit
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from bmem.kernels.episodes.state import no_episodes
from bmem.kernels.episodes.update import episodes_address
from bmem.kernels.jit import compile_for, is_uncompiled
from bmem.kernels.kalman.fixed_effects import no_effects
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import deletion_errors, smooth
from bmem.kernels.mcmc.chain import advance, new_space
from bmem.kernels.mcmc.density import Target
from bmem.kernels.mcmc.recording import new_draws
from bmem.kernels.mcmc.slice_sampling import first_plan
from bmem.kernels.selection import sweep_address
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import example_arguments
from bmem.kernels.volatility.update import VolatilityState, fixed_sigma


@cache
def _is_first_use() -> bool:
    return is_uncompiled(log_likelihood, *example_arguments()[1:])


@cache
def _announce() -> None:
    print(
        "Compiling bmem's kernels, which takes about a minute. This happens only once.",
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


def _compile_advance() -> None:
    """With arguments that hold nothing, but have the types of a chain's."""
    packed, _, y, _ = example_arguments()
    empty = np.zeros(0)
    addresses = dict.fromkeys(Target._fields[: Target._fields.index("largest")], 0)
    target = Target(
        **addresses,  # type: ignore[arg-type]
        largest=0.0,
        effects=no_effects(),
        data=empty,
        packed=packed,
        y=y,
        prior_only=np.zeros(0, bool),
        reported=np.zeros(0, np.int64),
        large=0.0,
    )
    compile_for(
        advance,
        target,
        first_plan(1, 1),
        empty,
        new_shocks(np.zeros((1, 1), bool)),
        no_episodes(),
        VolatilityState(empty, empty, empty),
        fixed_sigma(),
        True,
        0,
        new_space(target, 1, 1),
        new_draws(1, 1, 1, 1, (1, 1), record=True),
    )


if __name__ == "__main__":
    # Meanwhile the first process compiles the likelihoods, which it needs before these.
    sweep_address(banded=True)
    episodes_address()
    _compile_advance()
    given = example_arguments()[1:]
    compile_for(smooth, *given, np.zeros((1, 1, 1)))
    compile_for(deletion_errors, *given)
