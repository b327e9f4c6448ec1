"""Running one function on many inputs in worker processes, some of which may die."""

import pickle
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from functools import lru_cache
from typing import Any

import cloudpickle

from bmem.threads import first_done

# Starting a worker takes seconds, which a few series don't repay.
_FEWEST_FOR_PROCESSES = 12
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Task = tuple[int, Any]


@lru_cache(maxsize=4)
def _unpickled(function: bytes) -> Callable[[Any], Any]:
    # One copy for each worker, so that a model that holds PyMC variables is compiled once there.
    return pickle.loads(function)


def _call(function: bytes, argument: Any) -> Any:
    return _unpickled(function)(argument)


def _drain(
    executor: Any, function: bytes, tasks: Iterator[Task], width: int, lost: deque[Task]
) -> Iterator[Task]:
    """Keep `width` tasks under way to the end. If the executor breaks, those go to `lost`."""
    running: dict[Future, Task] = {}
    while True:
        while len(running) < width and not lost:
            task = next(tasks, None)
            if task is None:
                break
            try:
                running[executor.submit(_call, function, task[1])] = task
            except BrokenExecutor:
                lost.append(task)
        if not running:
            return
        for future in first_done(running):
            task = running.pop(future)
            error = future.exception()
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                lost.append(task)
            else:
                yield task[0], future.result()


def _on_processes(
    function: bytes, tasks: Iterator[Task], cores: int, width: int, lost: deque[Task]
) -> Iterator[Task]:
    from loky import ProcessPoolExecutor

    # The timeout ends the workers of a parent that was killed outright.
    executor = ProcessPoolExecutor(cores, timeout=30, env=_ONE_THREAD)
    try:
        yield from _drain(executor, function, tasks, width, lost)
    finally:
        # This fails what is under way. Cancelling that first would make loky's own thread crash.
        executor.shutdown(kill_workers=True)


def _on_cluster(
    function: bytes, tasks: Iterator[Task], client: Any, width: int, lost: deque[Task]
) -> Iterator[Task]:
    executor = client.get_executor(pure=False)
    try:
        yield from _drain(executor, function, tasks, width, lost)
    finally:
        # Without waiting, this cancels what is under way.
        executor.shutdown(wait=False)


def run_all(
    function: Callable[[Any], Any], tasks: Iterator[Task], count: int, cores: int, client: Any
) -> Iterator[Task]:
    """Yield (key, function(argument)) for each (key, argument), as they finish.

    The value is None for an argument that kills its workers.
    """
    if client is None and (cores == 1 or count < _FEWEST_FOR_PROCESSES):
        yield from ((key, function(argument)) for key, argument in tasks)
        return
    pickled = cloudpickle.dumps(function)
    lost = deque[Task]()

    def run(tasks: Iterator[Task], alone: bool) -> Iterator[Task]:
        if client is None:
            workers = 1 if alone else cores
            width = 1 if alone else 3 * cores
            return _on_processes(pickled, tasks, workers, width, lost)
        width = 1 if alone else 4 * max(sum(client.nthreads().values()), 2)
        return _on_cluster(pickled, tasks, client, width, lost)

    while True:
        yield from run(tasks, alone=False)
        if not lost:
            return
        # A death takes all of a worker's tasks with it.
        # Run one at a time, a second death names the culprit.
        suspects = iter([lost.popleft() for _ in range(len(lost))])
        while True:
            yield from run(suspects, alone=True)
            if not lost:
                break
            yield lost.pop()[0], None
