"""Execute the notebooks. With --quick they take few draws, and their stored outputs are left alone."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true")
parser.add_argument("names", nargs="*", help="only notebooks whose names begin like this")
arguments = parser.parse_args()
if arguments.quick:
    os.environ["BMEM_NOTEBOOK_DRAWS"] = "100"

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    if path.name.startswith(tuple(arguments.names) or ""):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True).execute()
        if not arguments.quick:
            nbformat.write(notebook, path)
        print(f"{path.name} ran")
