"""What is done to each series before a tool sees it."""

import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

import bmem
from benchmarks.common import effect
from benchmarks.scoreboard.collection import FREQUENCIES, Series
from bmem.scaling import robust_sd

_KINDS = ("additive", "shift", "transient")
_APART = 5
# Days and hours take ten times as long, and get only these cases.
_ON_LONG_SERIES = ("untouched", "added", "multiplied", "spoilt", "episode")


class Case(NamedTuple):
    y: pd.Series
    planted: tuple[tuple[int, str], ...] = ()  # positions and kinds
    seed: int = 1
    last: int | None = None  # of a planted episode


def airline(period: int) -> bmem.ARIMA:
    if period == 1:
        return bmem.ARIMA(0, 1, 1, drift=True)
    return bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, period))


def _one_step_sd(values: np.ndarray, period: int) -> float:
    with warnings.catch_warnings(action="ignore"):
        errors = bmem.fit(values, airline(period)).residuals(False)
    return robust_sd(errors.dropna().to_numpy())


def _added(values: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Turned over where it would take a positive series below zero."""
    if np.nanmin(values) >= 0 >= np.nanmin(values + change):
        return values + np.abs(change)
    return values + change


def _planted(y: pd.Series, period: int, multiplied: bool, rng: np.random.Generator) -> Case:
    """An event for each 20 points, up to three, of 4 to 8 one-step sds."""
    values = np.log(y.to_numpy()) if multiplied else y.to_numpy()
    sd = _one_step_sd(values, period)
    count = int(np.clip(len(y) // 20, 1, 3))
    room = np.flatnonzero(y.notna())[_APART:-_APART]
    times = np.sort(rng.choice(room, count))
    while (np.diff(times) < _APART).any():
        times = np.sort(rng.choice(room, count))
    kinds = rng.choice(_KINDS, count).tolist()
    for time, kind in zip(times, kinds, strict=True):
        change = rng.choice([-1, 1]) * rng.uniform(4, 8) * sd * effect(kind, time, len(y))
        values = values + change if multiplied else _added(values, change)
    marked = pd.Series(np.exp(values) if multiplied else values, y.index)
    return Case(marked, tuple(zip(times.tolist(), kinds, strict=True)))


def _lasting(y: pd.Series, period: int, kind: str, rng: np.random.Generator) -> Case:
    """In the middle third: the slope moves by 0.5 to 1 one-step sds, or one season by 4 to 8."""
    time = int(rng.choice(np.flatnonzero(y.notna())[y.count() // 3 : 2 * y.count() // 3]))
    since = np.arange(len(y)) - time
    if kind == "slope":
        shape = rng.uniform(0.5, 1) * np.maximum(since + 1, 0)
    else:
        shape = rng.uniform(4, 8) * ((since >= 0) & (since % period == 0))
    change = rng.choice([-1, 1]) * _one_step_sd(y.to_numpy(), period) * shape
    return Case(pd.Series(_added(y.to_numpy(), change), y.index), ((time, kind),))


def _episode(y: pd.Series, period: int, rng: np.random.Generator) -> Case:
    """The level is off by 4 to 8 one-step sds, for 3 steps up to a fifth of the series."""
    room = np.flatnonzero(y.notna())[_APART:-_APART]
    length = int(rng.integers(3, max(y.count() // 5, 3) + 1))
    first, *_, last = room[rng.integers(room.size - length + 1) :][:length].tolist()
    shape = effect("shift", first, len(y)) - effect("shift", last + 1, len(y))
    change = rng.choice([-1, 1]) * rng.uniform(4, 8) * _one_step_sd(y.to_numpy(), period) * shape
    return Case(pd.Series(_added(y.to_numpy(), change), y.index), ((first, "episode"),), last=last)


def _two_shifts(y: pd.Series, period: int, rng: np.random.Generator) -> Case:
    """Of 4 to 8 one-step sds. Their times, signs and sizes are independent."""
    times = np.sort(
        rng.choice(np.flatnonzero(y.notna())[_APART:-_APART], 2, replace=False)
    ).tolist()
    values = y.to_numpy()
    sd = _one_step_sd(values, period)
    for time in times:
        values = _added(
            values, rng.choice([-1, 1]) * rng.uniform(4, 8) * sd * effect("shift", time, len(y))
        )
    return Case(pd.Series(values, y.index), tuple((time, "shift") for time in times))


def _spoilt(y: pd.Series, rng: np.random.Generator) -> Case:
    """With 5% of the values multiplied by exp(±0.4 to 1.2)."""
    factors = np.ones(len(y))
    times = rng.choice(len(y), max(round(0.05 * len(y)), 1), replace=False)
    factors[times] = np.exp(rng.choice([-1, 1], times.size) * rng.uniform(0.4, 1.2, times.size))
    return Case(y * factors)


def cases_of(series: Series) -> dict[str, Case]:
    y = series.past
    period = FREQUENCIES[series.frequency].period
    rngs = np.random.default_rng(zlib.crc32(series.name.encode())).spawn(7)
    cases = {
        "untouched": Case(y),
        "other seed": Case(y, seed=2),
        "one more": Case(series.y.iloc[: len(y) + 1]),
        "added": _planted(y, period, False, rngs[0]),
        "spoilt": _spoilt(y, rngs[1]),
        "episode": _episode(y, period, rngs[5]),
        "two shifts": _two_shifts(y, period, rngs[6]),
    }
    if y.min() > 0:
        cases["multiplied"] = _planted(y, period, True, rngs[2])
    if len(y) >= 40:
        cases["slope"] = _lasting(y, period, "slope", rngs[3])
    if period in (4, 12) and len(y) >= 8 * period:
        cases["seasonal"] = _lasting(y, period, "seasonal", rngs[4])
    if series.frequency in ("daily", "hourly"):
        return {name: case for name, case in cases.items() if name in _ON_LONG_SERIES}
    return cases
