"""Execute the notebooks and store their outputs.

With --quick they take few draws, and nothing is stored.
"""

import argparse
import base64
import io
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from PIL import Image

# This runs before a notebook's first cell. It keeps file paths and progress bars out of the stored
# outputs.
PRELUDE = """
import functools, warnings
import bmem

warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
for _name in ("sample", "forecast", "backtest", "compare"):
    setattr(bmem, _name, functools.partial(getattr(bmem, _name), progressbar=False))
"""
FEW_DRAWS = """
import pymc

def _shortened(sample):
    few = {"draws": 100, "tune": 100, "chains": 2, "cores": 1}
    return lambda *args, **options: sample(*args, **options | few)

bmem.sample, pymc.sample = _shortened(bmem.sample), _shortened(pymc.sample)
%reset -f
"""


def with_palette(encoded: str) -> str:
    """A PNG in 128 colours, which takes about a third of the space."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"), io.BytesIO()
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        smaller, "PNG", optimize=True
    )
    return base64.b64encode(smaller.getvalue()).decode()


def execute(path: Path, quick: bool, kernel: AsyncKernelManager | None) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PRELUDE + FEW_DRAWS * quick))
    client = NotebookClient(
        notebook, kernel, timeout=1800, record_timing=False, coalesce_streams=True
    )
    client.execute()
    if kernel:
        client.kc.stop_channels()
    del notebook.cells[0]
    for count, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    return notebook


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("names", nargs="*", help="only notebooks whose names begin like this")
    arguments = parser.parse_args()
    # A quick run is mostly spent loading libraries and compiled code, so its notebooks share one
    # kernel.
    kernel = AsyncKernelManager() if arguments.quick else None
    try:
        for path in sorted(Path(__file__).parent.glob("*.ipynb")):
            if path.name.startswith(tuple(arguments.names) or ""):
                start = time.perf_counter()
                notebook = execute(path, arguments.quick, kernel)
                if not arguments.quick:
                    nbformat.write(notebook, path)
                print(f"{path.name} ran in {time.perf_counter() - start:.0f} s", flush=True)
    finally:
        if kernel and kernel.has_kernel:
            run_sync(kernel.shutdown_kernel)()


if __name__ == "__main__":
    main()
