"""Clean series of counts under the call with no model: how many events it lists, and whether its
limits make sense.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bmem
from benchmarks.common import markdown

LENGTH = 200
MEANS = (0.3, 3, 300)
SHAPE = 3


def draw(family: str, mean: float, rng: np.random.Generator, size: int) -> np.ndarray:
    """The negative binomial has the variance mean + mean² / SHAPE."""
    return rng.poisson(mean if family == "Poisson" else rng.gamma(SHAPE, mean / SHAPE, size), size)


def study(family: str, mean: float, replicates: int, seed: int) -> dict[str, object]:
    rng = np.random.default_rng([seed, int(10 * mean)])
    rows = []
    for _ in range(replicates):
        y = pd.Series(
            draw(family, mean, rng, LENGTH), pd.date_range("2020-01-05", periods=LENGTH, freq="W")
        )
        result = bmem.sample(
            y, bmem.choose_model(y), draws=300, tune=200, chains=1, seed=1, progressbar=False
        )
        limits = result.forecast(1).iloc[0]
        future = draw(family, mean, rng, 1000)
        covered = np.mean((limits["lower"] <= future) & (future <= limits["upper"]))
        rows.append(
            (
                len(result.outliers()),
                isinstance(result.model, bmem.Counts),
                limits["lower"] < 0,
                covered,
            )
        )
    events, as_counts, negative, covered = np.array(rows, float).T
    return {
        "family": family,
        "mean": mean,
        "events per series": events.mean(),
        "± MC": float(f"{events.std() / np.sqrt(replicates):.1g}"),
        "share read as counts": as_counts.mean(),
        "share with a negative limit": negative.mean(),
        "95% interval covers": covered.mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bmem.TrustWarning)
    designs = [(family, mean) for family in ("Poisson", "negative binomial") for mean in MEANS]
    print(
        markdown(
            pd.DataFrame(
                [study(*design, arguments.replicates, arguments.seed) for design in designs]
            )
        )
    )
