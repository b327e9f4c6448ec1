"""Rerun the papers' studies, and print each published figure beside ours, as Markdown."""

import argparse
import pkgutil
import warnings
from importlib import import_module
from pathlib import Path

import bmem
from benchmarks.papers.common import Options


def main() -> None:
    studies = [
        m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name not in ("common", "__main__")
    ]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of series that the project doesn't ship")
    parser.add_argument("--replicates", type=int, help="at most this many, for a quick look")
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(studies):
        parser.error(f"choose from {', '.join(studies)}")
    # Among thousands of replicates some end on a boundary; the studies count them where it matters.
    warnings.simplefilter("ignore", bmem.TrustWarning)
    for name in arguments.studies or studies:
        for table in import_module(f"benchmarks.papers.{name}").tables(Options(arguments.data, arguments.replicates)):
            print(table.markdown(), flush=True)


if __name__ == "__main__":
    main()
