"""Robust guesses at what a score-driven filter must estimate in place of a diffuse start.

A redescending filter that starts far from the data ignores them, so the search has to begin close.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from bmem.components.base import Context
from bmem.components.block import Block
from bmem.scaling import pull_in_extremes
from bmem.system.assembly import stack
from bmem.system.identification import constant_states

# The width of a guess, in the series' robust steps.
_WIDTH = 3.0


class Guesses(NamedTuple):
    """Centres and widths, in the user's units."""

    states: np.ndarray  # (2, m), meaningful for the diffuse ones
    mean: np.ndarray  # (2, 1), of a stationary series less its regression
    # (m, m): a starting state is its parameter plus this times the coefficients. A starting level
    # that includes the regressors' first effect is nearly independent of their coefficients, which
    # samplers need.
    offsets: np.ndarray


def _median_regression(
    X: np.ndarray, y: np.ndarray, step: float, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """Least absolute deviations, roughly, by reweighting."""
    sizes = np.sqrt((X**2).sum(axis=0)) + 1e-300
    X = X / sizes
    coefficients = np.zeros(X.shape[1])
    for _ in range(25):
        roots = np.sqrt(weights / np.maximum(np.abs(y - X @ coefficients), 0.5 * step))
        coefficients = np.linalg.lstsq(X * roots[:, None], y * roots)[0]
    return coefficients / sizes


def _coefficients(X: np.ndarray, y: np.ndarray, T: np.ndarray, step: float) -> np.ndarray:
    """(2, regressors): from the differences that remove the states which move by T."""
    table = np.column_stack([y, X])
    differenced = table
    if len(T):
        differenced = signal.lfilter(np.poly(T).real, [1.0], table, axis=0)[len(T) :]
    complete = differenced[~np.isnan(differenced[:, 0])]
    if len(complete) <= 2 * X.shape[1]:
        complete = np.diff(table[~np.isnan(y)], axis=0)
    if not len(complete):
        return np.ones((2, X.shape[1]))  # so short a series is about to be refused
    all_vary = (np.ptp(complete[:, 1:], axis=0) > 0).all()
    # A constant regressor is the intercept; without one, centring stands for it.
    centred = complete - np.median(complete, axis=0) if all_vary else complete
    intercept = np.full(len(centred), 1.0 if all_vary else 0.0)
    design = np.column_stack([centred[:, 1:], intercept])
    spread = np.sqrt(np.mean(centred[:, 1:] ** 2, axis=0))
    centre = _median_regression(design, centred[:, 0], step)[:-1]
    return np.array([centre, _WIDTH * step / np.where(spread > 0, spread, 1.0)])


def _starts(z: np.ndarray, T: np.ndarray, y: np.ndarray, step: float) -> np.ndarray:
    """(2, states): the start of the undisturbed path that best fits the first points.

    The earliest weigh most.
    """
    times = np.flatnonzero(~np.isnan(y))[: 3 * len(T) + 4]
    effects = [z]
    for _ in range(times[-1]):
        effects.append(effects[-1] @ T)
    design = np.array(effects)[times]
    centre = _median_regression(design, y[times], step, np.linspace(1.0, 0.5, len(times)))
    return np.array([centre, np.full(len(T), _WIDTH * step)])


def guess(blocks: list[Block], context: Context) -> Guesses:
    """From the fitted points, for the blocks of a Gaussian model."""
    step = context.scales.step or 1.0
    y = pull_in_extremes(context.data.values[: context.fitted], step)[:, 0]
    Z = stack(blocks, "Z")[: len(y), 0]
    T = stack(blocks, "T")[0]
    known = stack(blocks, "a0")
    Z = np.broadcast_to(Z, (len(y), len(T)))
    regressors = np.concatenate([np.full(b.size, b.name.startswith("regression")) for b in blocks])
    diffuse = np.concatenate([block.diffuse for block in blocks])
    moving = diffuse & ~regressors
    fixed = diffuse & regressors
    states = np.zeros((2, len(T)))
    offsets = np.zeros(T.shape)
    motion = T[np.ix_(moving, moving)]
    y = y - Z[:, regressors] @ known[regressors]
    if fixed.any():
        states[:, fixed] = _coefficients(Z[:, fixed], y, motion, step)
        y = y - Z @ states[0]
    first = Z[np.isnan(y).argmin()] * fixed
    others = [block for block in blocks if not block.name.startswith("regression")]
    constant = constant_states(others or blocks[:1])
    if moving.any():
        states[:, moving] = _starts(Z[0, moving], motion, y, step)
    if moving.any() and constant is not None:
        offsets[~regressors] = -np.outer(constant, first)
        states[0] -= offsets @ states[0]
    width = np.hypot(context.scales.spread, np.abs(Z.mean(axis=0) * states[1])[fixed].sum())
    return Guesses(states, np.array([[np.nanmedian(y)], [width]]), offsets)
