"""How often the default method learns a decay or adds a kind, and how often events are joined into episodes.

python -m benchmarks.episodes [--runs 10] [--seed 0] [--timed 4] [--choose] [CASE ...]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from bmem.workflows.choice.method import choose_method
from scipy import signal

import bmem
from benchmarks.common import markdown

# Each clean series has one-step errors with an sd of about 1, and comes with its own model.
MODELS = {
    "ar": bmem.ARIMA(1, 0, 0),
    "level": bmem.Level() + bmem.Noise(),
    "drift": bmem.Trend(drift=True) + bmem.Noise(),
    "season": bmem.Trend(drift=True) + bmem.Seasonal(12, sigma=0) + bmem.Noise(),
}
CASES = (
    "clean",
    "spikes",
    "two shifts",
    "transient",
    "slow transient",
    "crash",
    "slope",
    "seasonal",
    "outage",
    "strike",
)


def clean_series(name: str, n: int, rng: np.random.Generator) -> np.ndarray:
    t, noise = np.arange(n), rng.normal(size=n)
    if name == "ar":
        return signal.lfilter([1], [1, -0.5], noise)
    wander = np.cumsum(rng.normal(0, 0.3 if name == "level" else 0.1, n))
    return 0.9 * noise + wander + 0.1 * t * (name != "level") + 4 * np.sin(t * np.pi / 6) * (name == "season")


def disturbance(case: str, n: int, rng: np.random.Generator) -> tuple[np.ndarray, tuple[int, int] | None]:
    """What is added to the series, and the first and last times of its episode if it has one."""
    start, added = int(rng.integers(n // 4, 2 * n // 3)), np.zeros(n)
    since, sizes = np.arange(n) - start, rng.choice([-1, 1], n) * rng.uniform(6, 12, n)
    if case == "spikes":
        added = sizes * (rng.random(n) < 0.04)
    elif case == "two shifts":
        added = np.cumsum(sizes * np.isin(np.arange(n), rng.choice(np.arange(5, n - 5), 2, replace=False)))
    elif case in ("transient", "slow transient"):
        added = 1.5 * sizes[0] * (since >= 0) * (0.7 if case == "transient" else 0.92) ** np.abs(since)
    elif case == "crash":
        added = -6 * abs(sizes[0]) * np.clip((since + 1) / 2, 0, 1) * rng.uniform(0.8, 0.93) ** np.maximum(since - 1, 0)
        return added, (start, start + 1)
    elif case == "slope":
        added = sizes[0] / 20 * np.maximum(since + 1, 0)
    elif case == "seasonal":
        added = sizes[0] * (since >= 0) * (since % 12 == 0)
    elif case in ("outage", "strike"):
        length = int(rng.integers(2, 5) if case == "outage" else rng.integers(5, n // 8))
        return -abs(sizes[0]) * (since >= 0) * (since < length), (start, start + length - 1)
    return added, None


def trial(case: str, name: str, rng: np.random.Generator, choose: bool, timed: bool) -> dict[str, float]:
    n = int(rng.integers(100, 300))
    added, span = disturbance(case, n, rng)
    y = pd.Series(100 + clean_series(name, n, rng) + added, pd.period_range("1990", periods=n, freq="M"))
    model = bmem.choose_model(y) if choose else MODELS[name]
    method, cost = choose_method(y, model), np.nan
    table = bmem.sample(y, model, method, draws=200, tune=100, chains=1, seed=1, progressbar=False).outliers()
    if timed:  # by now both graphs are compiled
        began = time.process_time()
        choose_method(y, model)
        chosen = time.process_time()
        bmem.sample(y, model, method, cores=1, seed=1, progressbar=False)
        cost = 100 * (chosen - began) / (time.process_time() - chosen)
    spans = [tuple(y.index.get_indexer([row.time, row.end])) for row in table.dropna(subset="end").itertuples()]
    return {
        "decay": method.decay is None,
        "slope": "slope" in method.kinds,
        "seasonal": "seasonal" in method.kinds,
        "episode": bool(spans),
        "exact episode": span in spans,
        "cost": cost,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--runs", type=int, default=10, help="for each case and clean model")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--timed", type=int, default=4, help="series of each case whose choice and full fit are timed")
    parser.add_argument("--choose", action="store_true", help="let bmem choose the model too")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for case in arguments.cases:
        rng, names = np.random.default_rng([arguments.seed, CASES.index(case)]), list(MODELS)
        # Every case gets as many series, and a change of season needs a season.
        names = ["season"] * len(names) if case == "seasonal" else names
        runs = enumerate(names * arguments.runs)
        table = pd.DataFrame([trial(case, name, rng, arguments.choose, i < arguments.timed) for i, name in runs])
        counts = table.drop(columns="cost").sum().to_dict()
        rows.append({"case": case, "series": len(table), **counts, "cost, % of the fit": table["cost"].mean()})
    print(markdown(pd.DataFrame(rows), 2))


if __name__ == "__main__":
    main()
