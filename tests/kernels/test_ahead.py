import subprocess
import sys

import pytest

import bmem
from bmem.kernels import ahead, jit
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
def test_the_first_call_speaks_and_takes_a_second_core_only_if_it_may(first_use, capsys, cores, progressbar):
    bmem.sample(ar1(40, 0.5), bmem.ARIMA(1, 0, 0), cores=cores, progressbar=progressbar, seed=1)
    assert ("Compiling" in capsys.readouterr().err) == progressbar
    assert bool(first_use) == (cores > 1)


def test_the_helper_leaves_kernels_that_another_process_finds():
    subprocess.run([sys.executable, "-m", ahead.__name__], check=True)
    check = "from bmem.kernels.ahead import _is_first_use; print(_is_first_use())"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout == "False\n"
    _, system, y, w = example_arguments()
    assert jit.is_uncompiled(log_likelihood, system, y.astype("float32"), w)
