"""Judging the shocks again under stored parameters, over all the data or over their end."""

from collections.abc import Iterable

import numpy as np

from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.shocks.recording import new_draws
from bmem.kernels.shocks.resweep import resweep
from bmem.kernels.shocks.sweep import new_shocks, sweep_address
from bmem.kernels.system import System
from bmem.methods.problem import Problem
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Fitted
from bmem.system.layout import Layout

_SETTLING = 200
# Shocks this far before the new points are judged again; earlier ones are taken as settled.
_LOOK_BACK = 30
_DRAWS, _SWEEPS = 1000, 8


def system_from(system: System, y: np.ndarray, w: np.ndarray, first: int) -> System | None:
    """The system from time `first` on, given the data and shocks before; None if its start is still diffuse."""
    if not first:
        return system
    gap, calm = np.full((1, y.shape[1]), np.nan), np.zeros((1, w.shape[1]))
    if not np.isfinite(log_likelihood(system, np.vstack([y[:first], gap]), np.vstack([w[:first], calm]))):
        return None
    timed = {name: getattr(system, name) for name in "ZdHTQ"}
    later = {name: matrix[min(first, len(matrix) - 1) :] for name, matrix in timed.items()}
    return system._replace(**later, a0=system.state.copy(), P0=system.cov.copy(), diffuse=system.diffuse[:0])


def revisit(
    layout: Layout,
    draws: Iterable[tuple[int, np.ndarray, np.ndarray]],
    first: int,
    sweeps: int,
    rng: np.random.Generator,
    added: int = 0,
) -> Iterable[tuple[ShockDraws, np.ndarray]]:
    """For each (draw, system values, w): its shocks from time `first` on, and their probabilities, after more sweeps.

    The draws know nothing of the last `added` times. There each begins where the one before ended, and the first
    takes longer to settle.
    """
    latest = None
    for draw, system_values, w in draws:
        system = system_from(layout.system(system_values), layout.y, w, first)
        assert system is not None
        shocks = new_shocks(layout.allowed[first:], w[first:])
        fresh = shocks.w[len(shocks.w) - added :]
        if latest is not None:
            fresh[:] = latest
        count, latest = sweeps + (_SETTLING if added and latest is None else 0), fresh
        out = new_draws(1, 0, 0, 0, shocks.w.shape, record=True)
        resweep(
            sweep_address(),
            system,
            layout.y[first:],
            shocks,
            count,
            layout.outlier_model.large,
            rng.integers(2**32),
            out,
        )
        found = ShockDraws.from_dense(np.array([draw]), out.w, out.sizes)
        yield found._replace(cells=found.cells + first * w.shape[1]), out.probability


def continued_trace(fitted: Fitted, problem: Problem) -> Trace:
    """The trace for longer data, with the shocks near their end judged again."""
    layout, trace, old = problem.layout, fitted.trace, fitted.trace.shocks
    positions, first = old.spread(_DRAWS), max(len(fitted.layout.y) - _LOOK_BACK, 0)
    system_values, w = next(fitted.draws(1, layout))
    system = system_from(layout.system(system_values), layout.y, w, first)
    if system is None or not np.abs(system.P0).max() < 1e4:
        first = 0
    draws = ((old.draws[i], *draw) for i, draw in zip(positions, fitted.draws(_DRAWS, layout), strict=True))
    (chains, length), shock_types = trace.log_density.shape, len(layout.shock_types)
    probability, visits = np.zeros((chains, len(layout.y) - first, shock_types)), np.zeros((chains, 1, 1))
    parts, counts = [], trace.counts.reshape(-1, shock_types).copy()
    revisited = revisit(layout, draws, first, _SWEEPS, fitted.rng(), len(layout.y) - len(fitted.layout.y))
    for i, (late, chances) in zip(positions, revisited, strict=True):
        span = slice(
            old.bounds[i],
            old.bounds[i] + np.searchsorted(old.cells[old.bounds[i] : old.bounds[i + 1]], first * shock_types),
        )
        cells, w, sizes = (np.r_[early[span], later] for early, later in zip(old[2:], late[2:], strict=True))
        parts.append(ShockDraws(late.draws, np.array([0, cells.size]), cells, w, sizes))
        counts[old.draws[i] :] = np.bincount(cells[sizes != 0] % shock_types, minlength=shock_types)
        probability[old.draws[i] // length] += chances
        visits[old.draws[i] // length] += 1
    probability = np.concatenate([trace.probability[:, :first], probability / visits], axis=1)
    return trace._replace(
        counts=counts.reshape(trace.counts.shape), probability=probability, shocks=ShockDraws.join(parts)
    )
