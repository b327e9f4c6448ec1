"""Solving estimating equations: stable roots in a box, restarts, and sandwich standard errors."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bmem.methods.base import Optimum

# Each point's share of each equation, (k, n). An equation is positive where its parameter is too
# large.
Terms = Callable[[np.ndarray], np.ndarray]

_MOST_STEPS = 120
# An equation is solved when its sum is this small beside the sum's standard deviation.
_SOLVED = 1e-5
_SOLVED_AT_JUMP = 0.05
# How far from the first start, in theta, the other starts lie.
_RESTART_DISTANCE = 1.5

_NO_ROOT = (
    "The estimating equations have no root that could be found, so these are not estimates. "
    "Try a larger bound, a smaller model, or bmem.Huber()."
)
_FLAT = (
    "The estimating equations are flat here, so there are no standard errors. Try a smaller model."
)


class Box(NamedTuple):
    """The parameters' ranges. One that ends on a side is at its boundary."""

    low: np.ndarray
    high: np.ndarray

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta, self.low), self.high)


class Root(NamedTuple):
    theta: np.ndarray
    inside: np.ndarray  # which parameters are not held by a side of the box
    miss: float  # the largest of their equations' sums, in standard deviations

    @property
    def solved(self) -> bool:
        return self.miss < _SOLVED_AT_JUMP


def follow(terms: Terms, start: np.ndarray, box: Box) -> Root:
    """Move against the equations until they vanish or the box stops them.

    Newton's steps are damped so that they keep to that flow. Unlike a general solver, this can't
    end at a root that is the counterpart of a likelihood's minimum, nor stall on a plateau where
    the equations are not zero.
    """
    theta = box.clip(start)
    reach = 1.0
    last = np.zeros(start.size)
    best = Root(theta, np.ones(theta.size, bool), np.inf)
    units = np.eye(theta.size)
    for _ in range(_MOST_STEPS):
        shares = terms(theta)
        sums = shares.sum(axis=1)
        spread = np.sqrt((shares * shares).sum(axis=1))
        if not (np.isfinite(sums).all() and spread.all()):
            break
        inside = np.where(sums > 0, theta > box.low, theta < box.high)
        miss = float(np.abs(sums / spread)[inside].max(initial=0.0))
        if miss < best.miss:
            best = Root(theta, inside, miss)
        if miss < _SOLVED or reach < 1e-7:
            break
        # While the steps are long, so are the differences: they see past the kinks of a bounded
        # function.
        width = max(0.1 * min(np.abs(last).max() or 1.0, reach), 1e-7)
        rises = [terms(theta + width * unit).sum(axis=1) - sums for unit in units[inside]]
        derivatives = np.array(rises).T[inside] / width
        if not np.isfinite(derivatives).all():
            break
        # The first part makes every eigenvalue positive, and the second shortens the step.
        lowest = np.linalg.eigvals(derivatives).real.min()
        damping = max(0.0, -1.5 * lowest) + 0.2 * np.abs(sums[inside]).max() / reach
        damped = derivatives + damping * np.eye(len(derivatives))
        step = np.zeros(theta.size)
        step[inside] = -np.linalg.solve(damped, sums[inside])
        turned_back = step @ last < 0
        if turned_back:
            reach = min(reach, 2 * np.abs(last).max()) / 2
        else:
            reach = min(1.3 * reach, 1.0)
        last = step * min(1.0, reach / np.abs(step).max())
        theta = box.clip(theta + last)
    return best


def find_root(terms: Terms, starts: Iterable[np.ndarray], box: Box) -> Root:
    """The first root inside the box; else that on the fewest sides; else the nearest miss."""
    found = []
    for start in starts:
        found.append(follow(terms, start, box))
        if found[-1].solved and found[-1].inside.all():
            break
    return min(found, key=lambda root: (0.0, -root.inside.sum()) if root.solved else (root.miss, 0))


def around(start: np.ndarray) -> list[np.ndarray]:
    """A start, then others to either side of it along the first few axes."""
    axes = np.eye(start.size)[:3]
    others = [start + sign * _RESTART_DISTANCE * axis for axis in axes for sign in (-1, 1)]
    return [start, *others]


def sandwich(terms: Terms, root: Root) -> Optimum:
    """The root, with the covariance of an M-estimate whose terms are uncorrelated.

    They are so under the model.
    """
    theta = root.theta
    inside = root.inside
    covariance = np.full((theta.size, theta.size), np.nan)
    if not root.solved:
        return Optimum(theta, covariance, (_NO_ROOT,))
    if not inside.any():
        return Optimum(theta, covariance)
    shares = terms(theta)[inside]
    units = np.eye(theta.size)[inside]
    widths = np.full(len(units), 2 / np.sqrt(shares.shape[1]))
    try:
        # The second round takes its derivatives over about a standard error, which smooths out
        # single points.
        for _ in range(2):
            rises = [terms(theta + step) - terms(theta - step) for step in widths[:, None] * units]
            derivatives = np.sum(rises, axis=2).T[inside] / (2 * widths)
            influence = np.linalg.solve(derivatives, shares)
            widths = np.clip(np.sqrt((influence * influence).sum(axis=1)), 1e-6, 1.0)
    except np.linalg.LinAlgError:
        influence = np.full(shares.shape, np.nan)
    if not np.isfinite(influence).all():
        return Optimum(theta, covariance, (_FLAT,))
    covariance[np.ix_(inside, inside)] = influence @ influence.T
    return Optimum(theta, covariance)
