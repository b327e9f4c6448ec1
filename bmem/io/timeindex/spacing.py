"""Find the even spacing behind sorted, distinct numbers. Arrays in, arrays out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# A spacing is believed when this share of neighbours are a step apart, or of its grid is filled.
MIN_SHARE = 0.2
# The first guess of the step is this quantile of the distances: a low one, since gaps lengthen
# them.
_STEP_QUANTILE = 0.3
# A round step is tried if it differs from the typical one by less than this share.
_ROUND_STEP_SLACK = 0.15
# A round origin is tried if it lies within this share of a step from the fitted one.
_ROUND_ORIGIN_SLACK = 0.1
# A grid fits if this share of the values lie within this share of a step from it.
_ON_GRID_SHARE = 0.9
_ON_GRID_SLACK = 0.25
# Where no grid fits, each distance may differ by this much from a whole number of steps.
_WANDERING_SLACK = 0.2


class EvenSpacing(NamedTuple):
    """Value i lies at, or near, ``origin + positions[i] * step``; ``positions[0]`` is 0."""

    origin: float
    step: float
    positions: np.ndarray


def common_step(values: np.ndarray) -> int:
    """The largest step on which all of these integers lie."""
    return int(np.gcd.reduce(np.diff(values))) or 1


def is_even(values: np.ndarray) -> bool:
    """Whether the common step of these integers is also a usual distance between neighbours."""
    return bool(np.mean(np.diff(values) == common_step(values)) >= MIN_SHARE)


def is_well_filled(values: np.ndarray) -> bool:
    """Whether a grid at the common step of these integers would be more than a run of gaps."""
    grid_length = (int(values[-1]) - int(values[0])) // common_step(values) + 1
    return len(values) >= MIN_SHARE * grid_length


def near_even_spacing(values: np.ndarray, round_steps: Iterable[float] = ()) -> EvenSpacing | None:
    """The even spacing that the values stray a little from, or None.

    Round steps and origins are preferred.
    """
    elapsed = (values - values[0]).astype(float)
    distances = np.diff(elapsed)
    typical = np.quantile(distances, _STEP_QUANTILE, method="lower")
    typical = distances[np.abs(distances / typical - 1) < 0.5].mean()
    counts = np.maximum(np.rint(distances / typical), 1)
    counted = np.concatenate([[0], np.cumsum(counts)])
    if counted[-1] > 2**53:  # floats can't count that many steps
        return None
    fitted = float(np.polyfit(counted, elapsed, 1)[0])
    close = [step for step in round_steps if abs(step / typical - 1) < _ROUND_STEP_SLACK]
    close.sort(key=lambda step: abs(step - typical))
    for step in [*close, fitted]:
        if found := _with_step(float(values[0]), elapsed, step):
            return found
    # A logger that sleeps between readings wanders from any fixed clock, yet its spacing is even.
    if np.abs(distances / typical - counts).max() <= _WANDERING_SLACK:
        return EvenSpacing(float(values[0]), elapsed[-1] / counted[-1], counted.astype(np.int64))
    return None


def _with_step(first: float, elapsed: np.ndarray, step: float) -> EvenSpacing | None:
    phase = np.angle(np.exp(2j * np.pi * elapsed / step).mean()) / (2 * np.pi) * step
    usual = phase + float(np.median((elapsed - phase + step / 2) % step - step / 2))
    on_the_dot = round((first + usual) / step) * step - first
    is_near = abs(on_the_dot - usual) <= _ROUND_ORIGIN_SLACK * step
    shifts = [on_the_dot, usual] if is_near else [usual]
    for shift in shifts:
        exact = (elapsed - shift) / step
        positions = np.rint(exact).astype(np.int64)
        strays = np.abs(exact - positions)
        moves = np.diff(positions)
        on_grid = np.mean(strays <= _ON_GRID_SLACK) >= _ON_GRID_SHARE
        if moves.min() >= 1 and np.mean(moves == 1) >= MIN_SHARE and on_grid:
            return EvenSpacing(first + shift + positions[0] * step, step, positions - positions[0])
    return None
