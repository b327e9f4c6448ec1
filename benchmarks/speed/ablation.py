"""What each piece of the machinery around Numba gains, from copies of bmem that lack it."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import bmem
from benchmarks.speed.processes import RUNNERS, call

# For each piece, the edits that switch it off: a file under `kernels`, a text and its replacement.
_EDITS = {
    "nothing": [],
    "`compiler.py`": [("jit.py", "pipeline_class=LightCompiler, ", "")],
    "`references.py`": [("references.py", "    _CLASSES.add(cls)\n", "    return cls\n")],
    "`ahead.py`": [("ahead.py", "if cores > 1 and", "if False and")],
    "`linalg/vectors.py`": [("compiler.py", "type(config.OPT)(1)", "type(config.OPT)(3)")],
    "the scalar paths": [("kalman/likelihood.py", "_SCALAR_STATES = 1", "_SCALAR_STATES = 0")],
}


def _without(piece: str, folder: Path) -> dict[str, float]:
    copy = folder / "bmem"
    shutil.copytree(Path(bmem.__file__).parent, copy, ignore=shutil.ignore_patterns("*.nb?"))
    edits = list(_EDITS[piece])
    if "vectors" in piece:
        # LLVM then vectorises the loops itself.
        shutil.copy(RUNNERS / "plain_vectors.py", copy / "kernels/linalg/vectors.py")
        edits.append(("compiler.py", "LOOP_VECTORIZE = False", "LOOP_VECTORIZE = True"))
    for name, text, replacement in edits:
        path = copy / "kernels" / name
        source = path.read_text()
        if text not in source:
            raise SystemExit(f"{name} no longer holds {text!r}. Mend the edits in {__name__}.")
        path.write_text(source.replace(text, replacement))
    return call("ours", "ablated", one_core=False, env={"PYTHONPATH": str(folder)})[0]


def ablation() -> Iterator[dict[str, str]]:
    """Seconds with everything in place, and then each time as a multiple of that."""
    whole: dict[str, float] = {}
    for piece in _EDITS:
        with tempfile.TemporaryDirectory() as folder:
            times = _without(piece, Path(folder))
        if whole:
            cells = {work: f"{seconds / whole[work]:.2f}×" for work, seconds in times.items()}
        else:
            whole = times
            cells = {work: f"{seconds:.3g} s" for work, seconds in times.items()}
        yield {"switched off": piece, **cells}
