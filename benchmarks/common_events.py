"""Small shocks planted in half of 50 series: does `common_events` find their time, and only that?

    uv run python -m benchmarks.common_events [--panels 20] [--data FOLDER]

Each series is a level with noise, 100 times long, and is sampled by one short chain. A shock is 2.5
sds of the prediction error. With FOLDER, `series/industry.csv` is analysed with the defaults.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bmem
from benchmarks.common import effect, markdown
from bmem.data import as_observations
from bmem.inference.sampling import sample_chains
from bmem.methods.problem import define_problem
from bmem.results.batch import combine
from bmem.results.common_events import evidence_table

_SERIES = 50
_TIMES = 100
_SIZE = 2.5
# Each with the correlation of the noise within a group of series, and the number of groups.
_NOISES = [(0.3, 1), (0.6, 1), (0.9, 1), (0.7, 2)]


def panel(rng: np.random.Generator, correlation: float = 0.0, groups: int = 1) -> pd.DataFrame:
    """The prediction errors have an sd of 1, and each level takes up 20% to 80% of them."""
    shared = rng.normal(size=(_TIMES, groups))[:, np.arange(_SERIES) % groups]
    own = rng.normal(size=(_TIMES, _SERIES))
    errors = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    gains = rng.uniform(0.2, 0.8, _SERIES)
    return pd.DataFrame(gains * (errors.cumsum(axis=0) - errors) + errors)


def sampled(table: pd.DataFrame) -> bmem.Batch:
    """As by `sample_many`, but without the tables that take most of its time here."""
    outcomes = []
    for name, y in table.items():
        problem = define_problem(as_observations(y), bmem.Level() + bmem.Noise(), None, True)
        fitted = sample_chains(problem, 100, 100, 1, 1, name, False)
        outcomes.append({"_evidence": evidence_table(fitted)})
    return combine(list(table), outcomes)


def planted(rng: np.random.Generator, kind: str) -> dict[str, float]:
    table = panel(rng)
    when = int(rng.integers(10, _TIMES - 10))
    half = _SERIES // 2
    table.iloc[:, :half] += _SIZE * effect(kind, when, _TIMES)[:, None]
    batch = sampled(table)
    events = batch.common_events()
    found = events[events["time"] == when]
    members = batch.common_events(by_series=True).query("time == @when")
    struck = members["series"] < half
    return {
        "time found": len(found),
        "other rows": len(events) - len(found),
        "kind right": (found["kind"] == kind).mean(),
        "share": found["share"].mean(),
        "probability if hit": members["probability"][struck].mean(),
        "if not": members["probability"][~struck].mean(),
        "if hit, alone": members["alone"][struck].mean(),
    }


def quiet(
    rng: np.random.Generator, count: int, correlation: float, groups: int
) -> dict[str, float]:
    rows = [len(sampled(panel(rng, correlation, groups)).common_events()) for _ in range(count)]
    return {
        "correlation": correlation,
        "groups": groups,
        "panels": count,
        "with any row": np.count_nonzero(rows),
        "most rows": max(rows),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--panels", type=int, default=20, help="with a shock, and again without")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    began = time.process_time()
    rng = np.random.default_rng(arguments.seed)
    count = arguments.panels
    if count:
        kinds = [("additive", "shift")[i % 2] for i in range(count)]
        rows = pd.DataFrame([planted(rng, kind) for kind in kinds]).groupby(np.array(kinds))
        table = rows.mean().assign(panels=rows.size()).rename_axis("kind").reset_index()
        print(markdown(table), end="\n\n", flush=True)
        without = [quiet(rng, count, 0.0, 1)]
        without += [quiet(rng, max(count // 5, 1), *noise) for noise in _NOISES]
        print(markdown(pd.DataFrame(without)), end="\n\n", flush=True)
    if arguments.data:
        table = pd.read_csv(arguments.data / "series/industry.csv", index_col=0, parse_dates=True)
        batch = bmem.sample_many(table, seed=1, cores=1, progressbar=False)
        print(markdown(batch.common_events()))
    print(f"\nThat took {time.process_time() - began:.0f} s of CPU.")


if __name__ == "__main__":
    main()
