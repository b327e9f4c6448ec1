"""How often the default method names an event's exact time and kind, and how often it flags a clean
series.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bmem
from benchmarks.common import effect, markdown

LENGTH = 120
# Each design: the true model, the model fitted, and the sd of the true one-step prediction error.
DESIGNS = {
    "AR(1), φ = 0.5": (bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1), bmem.ARIMA(1, 0, 0), 1.0),
    "AR(1), φ = 0.75": (bmem.ARIMA(1, 0, 0, ar=0.75, sigma=1), bmem.ARIMA(1, 0, 0), 1.0),
    "AR(1), φ = 0.2": (bmem.ARIMA(1, 0, 0, ar=0.2, sigma=1), bmem.ARIMA(1, 0, 0), 1.0),
    "airline, monthly": (
        bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12), ma=-0.4, seasonal_ma=-0.6, sigma=1),
        bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)),
        1.0,
    ),
    "local linear trend": (
        bmem.Trend(sigma_level=0.3, sigma_slope=0.05) + bmem.Noise(sigma=1),
        bmem.Trend() + bmem.Noise(),
        1.25,
    ),
}


def draw_events(rng: np.random.Generator) -> list[tuple[int, str, float]]:
    """Two to four events of 3.5 to 8 sds, at least 5 steps from each other and from the ends."""
    while np.diff(times := np.sort(rng.integers(5, LENGTH - 5, rng.integers(2, 5)))).min() < 5:
        pass
    kinds = rng.choice(["additive", "shift", "transient"], len(times))
    return list(
        zip(
            times,
            kinds,
            rng.choice([-1, 1], len(times)) * rng.uniform(3.5, 8, len(times)),
            strict=True,
        )
    )


def study(name: str, replicates: int) -> dict[str, object]:
    truth, model, sd = DESIGNS[name]
    rng = np.random.default_rng(1)
    counts = []
    false_alarms = []
    for seed in range(replicates):
        clean = bmem.simulate(truth, LENGTH, seed=rng)
        events = draw_events(rng)
        y = clean + sum(sd * size * effect(kind, time, LENGTH) for time, kind, size in events)
        found, on_clean = (
            bmem.sample(
                series, model, draws=400, tune=300, chains=2, seed=seed, progressbar=False
            ).outliers()
            for series in (y, clean)
        )
        exact = {(time, kind) for time, kind, _ in events} & set(
            zip(found["time"], found["kind"], strict=True)
        )
        counts.append(
            (
                len(exact),
                len({time for time, _, _ in events} & set(found["time"])),
                len(found),
                len(events),
            )
        )
        false_alarms.append(len(on_clean))
    table = np.array(counts)
    exact, timely, flagged, true = table.sum(axis=0)
    resampled = table[rng.integers(replicates, size=(500, replicates))].sum(axis=1)
    return {
        "design": name,
        "F1, time and kind": 2 * exact / (flagged + true),
        "± MC": float(f"{np.std(2 * resampled[:, 0] / resampled[:, 2:].sum(axis=1)):.1g}"),
        "precision": exact / flagged,
        "recall": exact / true,
        "F1, time only": 2 * timely / (flagged + true),
        "flags per clean series": float(np.mean(false_alarms)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    warnings.simplefilter("ignore", bmem.TrustWarning)
    print(markdown(pd.DataFrame([study(name, parser.parse_args().replicates) for name in DESIGNS])))
