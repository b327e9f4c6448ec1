"""Rerun the papers' studies, and print each published figure beside ours, as Markdown."""

import argparse
import warnings
from importlib import import_module
from pathlib import Path

import bmem
from benchmarks.papers.common import Options, defeats

STUDIES = ("wang", "tan_filtering", "tan_scale", "tan_regression", "crevits_croux", "harvey_luati")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument(
        "--data", type=Path, help="the folder of series that the project doesn't ship"
    )
    parser.add_argument("--replicates", type=int, help="at most this many, for a quick look")
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(STUDIES):
        parser.error(f"choose from {', '.join(STUDIES)}")
    # Among thousands of replicates some end on a boundary; the studies count them where it matters.
    warnings.simplefilter("ignore", bmem.TrustWarning)
    for name in arguments.studies or STUDIES:
        printed = []
        for table in import_module(f"benchmarks.papers.{name}").tables(
            Options(arguments.data, arguments.replicates)
        ):
            print(table.markdown(), flush=True)
            printed.append(table)
        print(defeats(printed).markdown(), flush=True)


if __name__ == "__main__":
    main()
