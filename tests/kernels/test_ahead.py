import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import bmem
from bmem.kernels import ahead
from bmem.kernels.jit import compile_for
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.system import example_arguments
from tests.oracles import ar1


@pytest.fixture
def first_use(monkeypatch):
    """The commands that are started, were no kernel compiled yet."""
    started = []
    monkeypatch.setattr(ahead, "_is_first_use", lambda: True)
    monkeypatch.setattr(ahead, "_announce", ahead._announce.__wrapped__)
    monkeypatch.setattr(ahead, "_start_helper", lambda: started.append(True))
    return started


@pytest.mark.parametrize(("cores", "progressbar"), [(1, True), (2, False)])
def test_the_first_call_speaks_and_takes_a_second_core_only_if_it_may(
    first_use, capsys, cores, progressbar
):
    bmem.sample(ar1(40, 0.5), bmem.ARIMA(1, 0, 0), cores=cores, progressbar=progressbar, seed=1)
    assert ("Compiling" in capsys.readouterr().err) == progressbar
    assert bool(first_use) == (cores > 1)


def printed(script, **variables):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_the_helper_runs_to_its_end_from_any_folder(monkeypatch, tmp_path):
    # Its errors are hidden from the user, so nothing else would show them.
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.chdir(tmp_path)
    at_exit = []
    monkeypatch.setattr(ahead, "atexit", SimpleNamespace(register=at_exit.append))
    ahead._start_helper.__wrapped__()
    wait, _ = at_exit
    assert wait() == 0


def test_an_empty_cache_means_first_use(tmp_path):
    script = "from bmem.kernels.ahead import _is_first_use; print(_is_first_use())"
    assert printed(script, NUMBA_CACHE_DIR=str(tmp_path)) == ["True"]
    compile_for(log_likelihood, *example_arguments()[1:])
    assert printed(script) == ["False"]


def test_the_helper_compiles_for_the_types_that_sampling_needs():
    # A new process has a signature only once it has asked for it, whatever the cache holds.
    script = """
import runpy
import bmem

names = runpy.run_module("bmem.kernels.ahead", run_name="__main__")
kernels = [names[k] for k in ("advance", "deletion_errors", "smooth")]
print([len(kernel.signatures) for kernel in kernels])
model = bmem.Level() + bmem.Noise()
result = bmem.sample(bmem.datasets.load("nile"), model, draws=20, tune=100, chains=1, seed=1)
result.components()
result.idata.log_likelihood["y"].to_numpy()
print([len(kernel.signatures) for kernel in kernels])
"""
    assert printed(script) == ["[1, 1, 1]"] * 2
