"""Judging the shocks again under stored parameters, over all the data or over their end."""

from collections.abc import Iterable

import numpy as np

from bmem.components.layout import Layout
from bmem.kernels.kalman import log_likelihood
from bmem.kernels.recording import new_draws
from bmem.kernels.revisit import resweep
from bmem.kernels.sweep import new_shocks, sweep_address
from bmem.kernels.system import System
from bmem.results.draws import ShockDraws

_SETTLING = 200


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
    """For each (draw, entries, w): its shocks from time `first` on, and their probabilities, after more sweeps.

    The draws know nothing of the last `added` times. There each begins where the one before ended, and the first
    takes longer to settle.
    """
    latest = None
    for draw, entries, w in draws:
        system = system_from(layout.system(entries), layout.y, w, first)
        assert system is not None
        shocks = new_shocks(layout.allowed[first:], w[first:])
        fresh = shocks.w[len(shocks.w) - added :]
        if latest is not None:
            fresh[:] = latest
        count, latest = sweeps + (_SETTLING if added and latest is None else 0), fresh
        out = new_draws(1, 0, 0, 0, shocks.w.shape, record=True)
        resweep(
            sweep_address(), system, layout.y[first:], shocks, count, layout.treatment.large, rng.integers(2**32), out
        )
        found = ShockDraws.from_dense(np.array([draw]), out.w, out.sizes)
        yield found._replace(cells=found.cells + first * w.shape[1]), out.probability
