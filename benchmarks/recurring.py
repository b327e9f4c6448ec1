"""How often the automatic choice adds a `Calendar` to series whose outliers are scattered, and
finds a planted one.
"""

import argparse

import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy import signal

import bmem
from benchmarks.common import effect, markdown

# Each design: the frequency, the length and the season.
DESIGNS = {
    "monthly, 10 years": ("MS", 120, 12),
    "quarterly, 20 years": ("QS", 80, 4),
    "weekly, 5 years": ("W", 261, 0),
    "daily, 2 years": ("D", 730, 7),
    "daily, 4 years": ("D", 1461, 7),
    "quarter-hourly, 7 days": ("15min", 672, 0),
}


def scattered(design: str, rng: np.random.Generator) -> pd.Series:
    """An AR(1) or a random walk with a season, spikes at 0.5% to 5% of the times, a transient and a
    shift.
    """
    frequency, n, period = DESIGNS[design]
    start = pd.Timestamp("1990-01-01") + pd.Timedelta(days=int(rng.integers(8000)))
    noise = rng.standard_normal(n) if rng.random() < 0.7 else rng.standard_t(5, n)
    values = signal.lfilter([1], [1, -rng.choice([0.0, 0.5, 0.9, 1.0])], noise)
    if period:
        values += 3 * np.resize(rng.standard_normal(period), n)
    # In a third of the series all spikes have one size, as dropouts do.
    sizes = -8.0 if rng.random() < 1 / 3 else rng.choice([-1, 1], n) * rng.uniform(4, 15, n)
    values += sizes * (rng.random(n) < rng.choice([0.005, 0.02, 0.05]))
    values += sum(
        rng.normal(0, 6) * effect(kind, rng.integers(n), n) for kind in ("transient", "shift")
    )
    return pd.Series(values, pd.date_range(start, periods=n, freq=frequency))


def planted(index: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
    """The times of an event: Easter for months and quarters, a random date for weeks and days, or a
    time of day.
    """
    step = index[1] - index[0]
    if step < pd.Timedelta(days=1):
        return index.time == index[rng.integers(96)].time()
    if step > pd.Timedelta(days=7):
        days = [easter(year) for year in index.year.unique()]
    else:
        month = rng.integers(1, 13)
        day = rng.integers(1, 29)
        days = [pd.Timestamp(year, month, day) for year in index.year.unique()]
    days = pd.to_datetime(days)
    return np.isin(
        np.arange(len(index)), index.searchsorted(days[days < index[-1] + step], "right") - 1
    )


def has_calendar(y: pd.Series) -> bool:
    return any(isinstance(part, bmem.Calendar) for part in bmem.choose_model(y).parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=100, help="without an event; a fifth as many have one"
    )
    parser.add_argument(
        "--only", action="append", choices=DESIGNS, help="one sort of series; may be repeated"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rows = []
    for design in arguments.only or DESIGNS:
        rng = np.random.default_rng([arguments.seed, list(DESIGNS).index(design)])
        runs = arguments.runs
        false = sum(has_calendar(scattered(design, rng)) for _ in range(runs))
        series = (scattered(design, rng) for _ in range(runs // 5))
        found = sum(has_calendar(y + 8 * planted(y.index, rng)) for y in series)
        rows.append((design, f"{false} of {runs}", f"{found} of {runs // 5}"))
        print(*rows[-1], sep=": ", flush=True)
    print(
        markdown(
            pd.DataFrame(
                rows, columns=["series", "scattered outliers only", "with an event of 8 sds"]
            )
        )
    )


if __name__ == "__main__":
    main()
