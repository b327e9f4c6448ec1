"""Running each side in a process of its own, and peers in environments of their own."""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

RUNNERS = Path(__file__).parent / "runners"
PEER_PACKAGES = {
    "extras": ["pymc-extras==0.15.*", "nutpie"],
    "pybuc": ["pybuc"],
    "prophet": ["prophet"],
    "statsforecast": ["statsforecast"],
}


def _run(
    command: list[str], one_core: bool, env: dict[str, str] | None = None, text: str | None = None
) -> tuple[str, float]:
    def pin() -> None:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    # These two are sometimes set for old builds of OpenBLAS, and slow current ones.
    inherited = {
        key: value
        for key, value in os.environ.items()
        if key not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    }
    began = time.perf_counter()
    done = subprocess.run(
        command,
        input=text,
        capture_output=True,
        text=True,
        env=inherited | (env or {}),
        preexec_fn=pin if one_core else None,
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)[:300]} failed:\n{done.stderr[-3000:]}")
    return done.stdout, time.perf_counter() - began


def _python(peer: str | None) -> list[str]:
    if peer is None:
        return [sys.executable]
    packages = [f"--with={package}" for package in PEER_PACKAGES[peer]]
    return [
        "uv",
        "run",
        "-q",
        "--isolated",
        "--no-project",
        "--compile-bytecode",
        "--python",
        "3.12",
        *packages,
        "python",
    ]


def call(
    runner: str,
    function: str,
    *arguments: Any,
    peer: str | None = None,
    one_core: bool = True,
    env: dict | None = None,
) -> tuple[Any, float]:
    """A runner's answer, and how long its whole process took."""
    command = [*_python(peer), str(RUNNERS / f"{runner}.py"), function, json.dumps(arguments)]
    output, seconds = _run(command, one_core, env)
    return json.loads(output.splitlines()[-1]), seconds


def command_line(*arguments: str, env: dict | None = None) -> float:
    return _run([sys.executable, "-P", "-m", "bmem", *arguments], False, env)[1]


def imports_only() -> float:
    return _run([sys.executable, "-c", "import pymc, arviz, matplotlib.pyplot"], False)[1]


def twice[T](run: Callable[[dict[str, str], str], T]) -> list[T]:
    """With empty caches, and then with warm ones. `run` gets the environment and a folder."""
    with tempfile.TemporaryDirectory() as folder:
        env = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        return [run(env, folder), run(env, folder)]


@contextmanager
def checked_out(commit: str) -> Iterator[dict[str, str]]:
    """The environment in which `import bmem` finds that commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit, "bmem"], capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield {"PYTHONPATH": folder}


def jags(given: dict[str, Any], form: str) -> list[dict[str, Any]]:
    numbers = " ".join(map(str, [given["centre"], given["mean_sd"], given["step"], *given["y"]]))
    seconds, table = _run(["Rscript", str(RUNNERS / "jags.R"), form], True, text=numbers)[0].split(
        "\n", 1
    )
    draws = {
        name: column.to_numpy().reshape(2, -1)
        for name, column in pd.read_csv(io.StringIO(table)).items()
    }
    return [{"draws": draws, "seconds": float(seconds)}]
