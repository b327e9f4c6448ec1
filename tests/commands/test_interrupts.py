"""Ctrl-C, sent where it is easiest to lose."""

import ctypes
import multiprocessing
import signal
import threading
import time
from collections import deque

import cloudpickle
import pytest

import bmem
from bmem.cli import main
from bmem.commands import run
from bmem.inference import sampling
from bmem.workflows.many import workers
from tests.oracles import ar1


@pytest.fixture(autouse=True)
def default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_sampling_stops_when_a_chains_thread_is_handed_the_signal(monkeypatch):
    stopped = []

    def chain(crew, batches):
        time.sleep(0.3)  # for the main thread to fall asleep
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
        stopped.append(crew.stop.wait(20))

    monkeypatch.setattr(sampling._Crew, "_exhaust", chain)
    with pytest.raises(KeyboardInterrupt):
        bmem.sample(ar1(30), bmem.ARIMA(1, 0, 0), chains=3, cores=1)
    assert stopped == [True]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("then", ["goes on", "fails"])
def test_a_signal_inside_a_callback_from_c_still_ends_the_command(
    number, then, monkeypatch, capsys
):
    finished = []

    def compile_something(arguments):
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(number))()
        if then == "fails":
            raise RuntimeError("no compiled object yet")
        for _ in range(1000):
            time.sleep(0.01)
        finished.append(True)

    monkeypatch.setattr(run, "run", compile_something)
    assert main(["detect", "--example", "nile"]) == 130
    assert not finished and capsys.readouterr().err == "bmem: interrupted\n"


def test_leaving_a_batch_early_ends_its_workers_quietly(caplog):
    def tasks():
        yield from enumerate([5] * 15)
        time.sleep(0.3)  # for loky's own queue to fill, leaving the rest waiting
        raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        next(workers._on_processes(cloudpickle.dumps(time.sleep), tasks(), 1, 20, deque()))
    assert set(multiprocessing.active_children()) <= before
    # Loky catches a crash of its own thread, and logs it.
    assert not caplog.records
