"""Maximising a likelihood: several starts, standard errors, and a verdict on the optimum."""

from contextlib import suppress
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bmem.methods.base import Objective, Optimum

# Further climbs start from the best of so many random looks for each parameter, in this range
# about the default start.
_RESTARTS = 4
_LOOKS = 12
_LOOKING_RANGE = (-2.5, 2.0)
# A squared distance in standard errors.
_NEAR = 25.0
# A simplex can stall on a jump, so it begins again at these sizes, until that gains nothing.
_SIMPLEX_SIZES = (0.7, 0.3, 0.1, 0.1)
_NO_GAIN = 1e-3
# The step of differences of the gradient.
_STEP = 1e-4
# A parameter is at its boundary if it is far from its start, and a further push costs nothing.
_FAR = 1.5
_PUSH = 4.0
_NO_COST = 2e-3
# Beyond this, a logit rounds to the end of its range, where the prior is zero.
_ROUNDED = 12.0
# The least eigenvalue of a curvature with unit diagonal, and the most that a Newton step may have
# left to gain, doubled.
_FLAT = 1e-7
_SHORT = 1e-2


class _SameHill(Exception):
    """A climb has come so near a known maximum that it would end there."""


class _Peak(NamedTuple):
    height: float
    theta: np.ndarray


def _climb_by_simplex(objective: Objective, start: np.ndarray) -> _Peak:
    def loss(theta: np.ndarray) -> float:
        return -objective.value(theta)

    best = _Peak(objective.value(start), start)
    for size in _SIMPLEX_SIZES:
        options = {
            "initial_simplex": best.theta + size * np.eye(start.size + 1, start.size, -1),
            "xatol": 1e-4,
            "fatol": 1e-5,
            "adaptive": start.size > 3,
        }
        found = optimize.minimize(loss, best.theta, method="Nelder-Mead", options=options)
        gain = -found.fun - best.height
        best = _Peak(-found.fun, found.x)
        if gain < _NO_GAIN:
            break
    return best


def _climb(
    objective: Objective, start: np.ndarray, smooth: bool, known: Optimum | None = None
) -> _Peak:
    if not smooth:
        return _climb_by_simplex(objective, start)
    count = int(objective.layout.data.observed.sum())
    worst = -objective.value(start) / count

    if known is not None:
        top = objective.value(known.theta)
        curvature = np.linalg.inv(known.covariance)

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective.value_and_gradient(theta)
        if known is not None and top - _NEAR / 2 < value < top:
            if (theta - known.theta) @ curvature @ (theta - known.theta) < _NEAR:
                raise _SameHill
        if not np.isfinite(value + gradient.sum()):
            # A finite wall, which the line search can back away from.
            return worst + abs(worst) + 1, np.zeros(theta.size)
        return -value / count, -gradient / count

    tolerance = 1e-5 / np.sqrt(count)
    theta, *_ = optimize.fmin_l_bfgs_b(loss, start, factr=1e3, pgtol=tolerance, maxiter=500)
    return _Peak(objective.value(theta), theta)


def _feasible(objective: Objective, theta: np.ndarray) -> np.ndarray | None:
    """The first point with a finite likelihood on the way from theta to the default start."""
    for shrink in (1.0, 0.5, 0.2, 0.0):
        point = objective.start + shrink * (theta - objective.start)
        if np.isfinite(objective.value(point)):
            return point
    return None


def _telling_steps(objective: Objective, theta: np.ndarray, top: float) -> np.ndarray:
    """For each parameter, a step over which the objective falls by about one, to span its jumps."""
    steps = np.full(theta.size, 0.1)
    for i, unit in enumerate(np.eye(theta.size)):
        for _ in range(8):
            above = objective.value(theta + steps[i] * unit)
            below = objective.value(theta - steps[i] * unit)
            fall = top - (above + below) / 2
            if 0.7 < fall < 3:
                break
            # A parabola would then fall by 1.5.
            growth = np.sqrt(1.5 / max(fall, 1e-9))
            steps[i] = min(steps[i] * np.clip(growth, 0.3, 3), 3.0)
    return steps


def information(objective: Objective, theta: np.ndarray, smooth: bool) -> np.ndarray:
    """Minus the Hessian: from the gradient, or if the objective jumps, from values far apart."""
    units = np.eye(theta.size)
    found = np.empty((theta.size, theta.size))
    if smooth:
        for i, unit in enumerate(units):
            _, below = objective.value_and_gradient(theta - _STEP * unit)
            _, above = objective.value_and_gradient(theta + _STEP * unit)
            found[i] = below - above
        return (found + found.T) / (4 * _STEP)
    steps = _telling_steps(objective, theta, objective.value(theta))
    for i, j in combinations_with_replacement(range(theta.size), 2):
        first = steps[i] * units[i] / 2
        second = steps[j] * units[j] / 2
        corners = [
            a * b * objective.value(theta + a * first + b * second)
            for a in (1, -1)
            for b in (1, -1)
        ]
        found[i, j] = found[j, i] = -sum(corners) / (steps[i] * steps[j])
    return found


def at_boundary(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """Which parameters could go further from their start, to the end of their range, at no cost."""
    top = objective.value(theta)
    away = theta - objective.start
    points = theta + _PUSH * np.diag(np.sign(away))
    pushed = np.array([objective.value(point) for point in points])
    free = pushed > top - _NO_COST
    rounded = (np.abs(away) > _ROUNDED) & np.isinf(pushed)
    return (np.abs(away) > _FAR) & (free | rounded)


def _is_flat(curvature: np.ndarray) -> bool:
    sizes = np.sqrt(np.abs(np.diag(curvature)))
    if not (np.isfinite(curvature).all() and sizes.all()):
        return True
    return np.linalg.eigvalsh(curvature / np.outer(sizes, sizes))[0] < _FLAT


def judge(objective: Objective, theta: np.ndarray, smooth: bool) -> Optimum:
    """Standard errors at an optimum, and what is wrong with it."""
    inside = ~at_boundary(objective, theta)
    covariance = np.full((theta.size, theta.size), np.nan)
    curvature = information(objective, theta, smooth)[np.ix_(inside, inside)]
    if not inside.any():
        return Optimum(theta, covariance)
    if _is_flat(curvature):
        flat = (
            "The likelihood is flat or has no maximum here, so there are no standard errors. Try "
            "a smaller model."
        )
        return Optimum(theta, covariance, (flat,))
    inverse = np.linalg.inv(curvature)
    covariance[np.ix_(inside, inside)] = inverse
    if smooth:
        slope = objective.value_and_gradient(theta)[1][inside]
        if slope @ inverse @ slope > _SHORT:
            short = "The optimiser stopped short of a maximum. Try a smaller model, or bmem.sample."
            return Optimum(theta, covariance, (short,))
    return Optimum(theta, covariance)


def maximise(objective: Objective, smooth: bool, multimodal: bool) -> Optimum | None:
    """The best of several climbs, if it may be `multimodal` or the first ends badly.

    None if no climb can start.
    """
    start = _feasible(objective, objective.start)
    if start is None:
        return None
    best = _climb(objective, start, smooth)
    first = None
    sound = None
    if smooth or not multimodal:
        first = judge(objective, best.theta, smooth)
        if not first.problems and np.isfinite(first.covariance).all():
            sound = first
    if sound and not multimodal:
        return sound
    # The best of many cheap looks makes a better start than a blind one.
    offsets = np.random.default_rng(0).uniform(*_LOOKING_RANGE, (_LOOKS * start.size, start.size))
    looks = objective.start + offsets
    heights = np.array([objective.value(look) for look in looks])
    restarts = _RESTARTS - 1 if sound else _RESTARTS
    for i in np.argsort(-heights)[:restarts]:
        if np.isfinite(heights[i]):
            with suppress(_SameHill):
                found = _climb(objective, looks[i], smooth, sound)
                if found.height > best.height + 1e-6:
                    best = found
    if first and first.theta is best.theta:
        return first
    return judge(objective, best.theta, smooth)


class _Part:
    """An objective as a function of some of its parameters."""

    def __init__(self, whole: Objective, start: np.ndarray, free: np.ndarray) -> None:
        self.layout = whole.layout
        self.start = start[free]
        self._whole = whole
        self._held = start
        self._free = free

    def completed(self, theta: np.ndarray) -> np.ndarray:
        point = self._held.copy()
        point[self._free] = theta
        return point

    def value(self, theta: np.ndarray) -> float:
        return self._whole.value(self.completed(theta))

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._whole.value_and_gradient(self.completed(theta))
        return value, gradient[self._free]

    def system_values(self, theta: np.ndarray) -> np.ndarray:
        return self._whole.system_values(self.completed(theta))


def maximise_part(
    objective: Objective, start: np.ndarray, free: np.ndarray, smooth: bool, multimodal: bool
) -> Optimum | None:
    """`maximise` over the `free` parameters, climbing from `start`, where the others stay."""
    part = _Part(objective, start, free)
    covariance = np.zeros((start.size, start.size))
    if not free.any():
        return Optimum(start, covariance)
    best = maximise(part, smooth, multimodal)
    if best is None:
        return None
    # Boundaries are judged by the distance from the default start.
    part.start = objective.start[free]
    best = judge(part, best.theta, smooth)
    covariance[np.ix_(free, free)] = best.covariance
    return Optimum(part.completed(best.theta), covariance, best.problems)
