"""How often forecast intervals hold what then happens, also after a late outlier or shift."""

import argparse
import warnings

import numpy as np
import pandas as pd

import bmem
from benchmarks.common import effect, markdown

LENGTH = 120
STEPS = 6
FUTURES = 200
PHI = 0.6
# (kind, steps before the end) of an event of 6 sds.
CASES = {
    "no event": None,
    "spike 2 before the end": ("additive", 2),
    "spike at the last point": ("additive", 0),
    "transient 3 before the end": ("transient", 3),
    "shift 8 before the end": ("shift", 8),
    "shift 3 before the end": ("shift", 3),
    "5% spikes, in the future too": "ongoing",
}


def coverage(case: str, replicates: int) -> np.ndarray:
    """(replicates, level, horizon): the share of true futures that each interval holds."""
    rng = np.random.default_rng(2)
    event = CASES[case]
    shares = []
    weights = np.tril(PHI ** np.maximum(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)), 0))
    for seed in range(replicates):
        clean = bmem.simulate(bmem.ARIMA(1, 0, 0, ar=PHI, sigma=1), LENGTH, seed=rng).to_numpy()
        futures = (
            clean[-1] * PHI ** np.arange(1, STEPS + 1)
            + rng.normal(size=(FUTURES, STEPS)) @ weights.T
        )
        paths = np.hstack([np.tile(clean, (FUTURES, 1)), futures])
        if event == "ongoing":
            paths += (rng.random(paths.shape) < 0.05) * rng.normal(0, 8, paths.shape)
        elif event:
            paths += rng.choice([-6, 6]) * effect(event[0], LENGTH - 1 - event[1], LENGTH + STEPS)
        result = bmem.sample(
            paths[0, :LENGTH],
            bmem.ARIMA(1, 0, 0),
            draws=300,
            tune=200,
            chains=2,
            seed=seed,
            progressbar=False,
        )
        bands = [
            result.forecast(STEPS, prob=prob, future_outliers=event == "ongoing").to_numpy()
            for prob in (0.8, 0.95)
        ]
        shares.append(
            [
                ((band[:, 1] <= paths[:, LENGTH:]) & (paths[:, LENGTH:] <= band[:, 2])).mean(axis=0)
                for band in bands
            ]
        )
    return np.array(shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    warnings.simplefilter("ignore", bmem.TrustWarning)
    rows = []
    for case in CASES:
        shares = coverage(case, parser.parse_args().replicates)[..., [0, -1]].reshape(-1, 4)
        names = [f"{level}, {steps} ahead" for level in ("80%", "95%") for steps in (1, STEPS)]
        error = float(f"{shares.std(axis=0).max() / np.sqrt(len(shares)):.1g}")
        rows.append(
            {
                "case": case,
                **dict(zip(names, shares.mean(axis=0), strict=True)),
                "largest ± MC": error,
            }
        )
    print(markdown(pd.DataFrame(rows)))
