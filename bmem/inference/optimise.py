"""Maximising a likelihood: several starts, standard errors, and a verdict on the optimum."""

from contextlib import suppress

import numpy as np
from scipy import optimize

from bmem.methods.base import Objective, Optimum

_RESTARTS = 4
# A squared distance in standard errors.
_NEAR = 25.0


class _SameHill(Exception):
    """A climb has come so near a known maximum that it would end there."""


def _climb(
    objective: Objective, start: np.ndarray, smooth: bool, known: Optimum | None = None
) -> tuple[float, np.ndarray]:
    count = int(objective.layout.data.observed.sum())
    if not smooth:
        best = (objective.value(start), start)
        # A simplex can stall on a jump, so it begins again, smaller, until that gains nothing.
        for size in (0.7, 0.3, 0.1, 0.1):
            simplex = best[1] + np.vstack([np.zeros(start.size), size * np.eye(start.size)])
            options = {
                "initial_simplex": simplex,
                "xatol": 1e-4,
                "fatol": 1e-5,
                "adaptive": start.size > 3,
            }
            found = optimize.minimize(
                lambda theta: -objective.value(theta),
                best[1],
                method="Nelder-Mead",
                options=options,
            )
            gain = -found.fun - best[0]
            best = (-found.fun, found.x)
            if gain < 1e-3:
                break
        return best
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

    theta = optimize.fmin_l_bfgs_b(
        loss, start, factr=1e3, pgtol=1e-5 / np.sqrt(count), maxiter=500
    )[0]
    return objective.value(theta), theta


def _feasible(objective: Objective, theta: np.ndarray) -> np.ndarray | None:
    """The point itself, or one on the way back to the default start, at which the likelihood is
    finite.
    """
    points = (
        objective.start + shrink * (theta - objective.start) for shrink in (1.0, 0.5, 0.2, 0.0)
    )
    return next((point for point in points if np.isfinite(objective.value(point))), None)


def _telling_steps(objective: Objective, theta: np.ndarray, top: float) -> np.ndarray:
    """For each parameter, a step over which the objective falls by about one: wide enough to span
    its jumps.
    """
    steps = np.full(theta.size, 0.1)
    for i, unit in enumerate(np.eye(theta.size)):
        for _ in range(8):
            fall = (
                top
                - (
                    objective.value(theta + steps[i] * unit)
                    + objective.value(theta - steps[i] * unit)
                )
                / 2
            )
            if 0.7 < fall < 3:
                break
            steps[i] = min(steps[i] * np.clip(np.sqrt(1.5 / max(fall, 1e-9)), 0.3, 3), 3.0)
    return steps


def information(objective: Objective, theta: np.ndarray, smooth: bool) -> np.ndarray:
    """Minus the Hessian: from the gradient, or for a jumpy objective from values far
    enough apart.
    """
    units = np.eye(theta.size)
    if smooth:
        step = 1e-4
        rows = [
            objective.value_and_gradient(theta - step * u)[1]
            - objective.value_and_gradient(theta + step * u)[1]
            for u in units
        ]
        return (np.array(rows) + np.array(rows).T) / (4 * step)
    steps = _telling_steps(objective, theta, objective.value(theta))
    found = np.empty((theta.size, theta.size))
    for i, j in zip(*np.triu_indices(theta.size), strict=True):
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
    pushed = np.array([objective.value(point) for point in theta + 4 * np.diag(np.sign(away))])
    # Far enough out, a logit rounds to the end of its range, where the prior is zero.
    return (np.abs(away) > 1.5) & ((pushed > top - 2e-3) | ((np.abs(away) > 12) & np.isinf(pushed)))


def judge(objective: Objective, theta: np.ndarray, smooth: bool) -> Optimum:
    """Standard errors at an optimum, and what is wrong with it."""
    inside = ~at_boundary(objective, theta)
    covariance = np.full((theta.size, theta.size), np.nan)
    curvature = information(objective, theta, smooth)[np.ix_(inside, inside)]
    if not inside.any():
        return Optimum(theta, covariance)
    sizes = np.sqrt(np.abs(np.diag(curvature)))
    if (
        not (np.isfinite(curvature).all() and sizes.all())
        or np.linalg.eigvalsh(curvature / np.outer(sizes, sizes))[0] < 1e-7
    ):
        flat = (
            "The likelihood is flat or has no maximum here, so there are no standard errors. Try "
            "a smaller model."
        )
        return Optimum(theta, covariance, (flat,))
    covariance[np.ix_(inside, inside)] = inverse = np.linalg.inv(curvature)
    slope = objective.value_and_gradient(theta)[1][inside] if smooth else np.zeros(inside.sum())
    if slope @ inverse @ slope > 1e-2:
        return Optimum(
            theta,
            covariance,
            ("The optimiser stopped short of a maximum. Try a smaller model, or bmem.sample.",),
        )
    return Optimum(theta, covariance)


def maximise(objective: Objective, smooth: bool, multimodal: bool) -> Optimum | None:
    """The best of several climbs if it may be `multimodal` or the first ends badly; None if none
    can start.
    """
    first = _feasible(objective, objective.start)
    if first is None:
        return None
    best = _climb(objective, first, smooth)
    optimum = judge(objective, best[1], smooth) if smooth or not multimodal else None
    sound = (
        optimum
        if optimum and not optimum.problems and np.isfinite(optimum.covariance).all()
        else None
    )
    if sound and not multimodal:
        return sound
    # The best of many cheap looks makes a better start than a blind one.
    looks = objective.start + np.random.default_rng(0).uniform(
        -2.5, 2.0, (12 * first.size, first.size)
    )
    heights = np.array([objective.value(look) for look in looks])
    for i in np.argsort(-heights)[: _RESTARTS - (sound is not None)]:
        if np.isfinite(heights[i]):
            with suppress(_SameHill):
                found = _climb(objective, looks[i], smooth, sound)
                best = found if found[0] > best[0] + 1e-6 else best
    return optimum if optimum and optimum.theta is best[1] else judge(objective, best[1], smooth)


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
