"""Judging the shocks again under stored parameters, over all the data or over their end."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.state import no_episodes
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.mcmc.recording import new_draws, record_shocks
from bmem.kernels.selection import disturbances_address, sweep_address
from bmem.kernels.shocks.resweep import sweep_often
from bmem.kernels.shocks.sweep import Shocks, new_shocks, sweep
from bmem.kernels.system import System, likelihood_address
from bmem.kernels.volatility.tails import update_tails
from bmem.kernels.volatility.update import (
    VolatilityState,
    fixed_sigma,
    seed_kernels,
    update_volatility,
)
from bmem.methods.problem import Problem
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Draw, Fitted
from bmem.results.prediction.revising import Revision, settled_time
from bmem.system.layout import Layout

# The first draw of an update gets so many more sweeps, since it knows nothing of the new points.
_SETTLING = 200
# Shocks this far before the new points are judged again; earlier ones are taken as settled.
LOOK_BACK = 30
_DRAWS = 1000
_SWEEPS = 8
# With latent values or a volatility all times are visited again, so fewer draws are. So it is with
# episodes.
_LATENT_DRAWS = 300
# A state with this variance, in the kernels' units, is too little known to start from.
NEARLY_DIFFUSE = 1e4


class _NewTimes(NamedTuple):
    """Views of one draw's arrays at the added times, from which the next draw begins."""

    w: np.ndarray
    y: np.ndarray
    log_volatility: np.ndarray  # from the last of the old times on


def system_from(system: System, y: np.ndarray, w: np.ndarray, first: int) -> System | None:
    """The system from time `first` on, given what came before; None if it is still diffuse."""
    if not first:
        return system
    gap = np.full((1, y.shape[1]), np.nan)
    calm = np.zeros((1, w.shape[1]))
    # Filtering one gap further leaves the prediction for `first` in the system's state and cov.
    value = log_likelihood(system, np.vstack([y[:first], gap]), np.vstack([w[:first], calm]))
    if not np.isfinite(value):
        return None
    timed = {name: getattr(system, name) for name in "ZdHTQ"}
    later = {name: matrix[min(first, len(matrix) - 1) :] for name, matrix in timed.items()}
    return system._replace(
        **later, a0=system.state.copy(), P0=system.cov.copy(), diffuse=system.diffuse[:0]
    )


def _renew_noise(
    layout: Layout, system: System, y: np.ndarray, shocks: Shocks, state: VolatilityState
) -> None:
    """Draw the volatility, or the factors of heavy tails, under the parameters as they are."""
    disturbances = disturbances_address()
    sigma = fixed_sigma()
    no_values = np.zeros(0)
    if layout.latent.df:
        likelihood = likelihood_address(log_likelihood)
        update_tails(likelihood, disturbances, system, y, shocks, state, sigma, no_values)
    else:
        update_volatility(disturbances, system, y, shocks.w, state, sigma, no_values)


def revisit(
    layout: Layout,
    draws: Iterable[tuple[int, Draw]],
    first: int,
    sweeps: int,
    rng: np.random.Generator,
    added: int = 0,
) -> Iterable[tuple[ShockDraws, np.ndarray]]:
    """Each numbered draw's shocks from time `first` on, and their probabilities, after more sweeps.

    The draws know nothing of the last `added` times. There each begins where the one before ended,
    and the first takes longer to settle. With latent values or a volatility, `first` must be 0.
    """
    latent = layout.latent
    n = len(layout.y)
    previous: _NewTimes | None = None
    revision = None
    if layout.episode_kind is not None:
        revision = Revision(layout, layout.episode_kind, first, added)
    episodes = revision.episodes if revision else no_episodes()
    for number, draw in draws:
        shocks = new_shocks(layout.allowed[first:].copy(), draw.w[first:], latent.bounds.copy())
        y = draw.whole_y(layout)
        volatility = latent.state(draw.log_volatility)
        new = _NewTimes(
            w=shocks.w[len(shocks.w) - added :],
            y=y[n - added :],
            log_volatility=volatility.logs[n - added - 1 : n],
        )
        count = sweeps
        if added and previous is None:
            count += _SETTLING
        elif added and previous is not None:
            new.w[:] = previous.w
            new.y[:] = previous.y
            # A path is moved to join this draw's own. The factors of heavy tails are independent.
            offset = new.log_volatility[0] - previous.log_volatility[0] if latent.sigma else 0.0
            new.log_volatility[1:] = previous.log_volatility[1:] + offset
        previous = new
        if revision:
            revision.begin(draw.episodes, y, draw.w, shocks)
        later = system_from(layout.system(draw.system_values, volatility.logs), y, draw.w, first)
        assert later is not None
        if revision or (added and latent.volatilities):
            seed_kernels(rng.integers(2**32))
            for turn in range(count):
                sweep(later, y[first:], shocks, 2 + turn % 4)
                if revision:
                    revision.move(later, y[first:], shocks, turn)
                if latent.volatilities:
                    _renew_noise(layout, later, y, shocks, volatility)
                    later = layout.system(draw.system_values, volatility.logs)
            count = 1
        out = new_draws(1, 0, 0, 0, shocks.w.shape, record=True, episodes=len(episodes.rows))
        sweep_often(sweep_address(), later, y[first:], shocks, count, int(rng.integers(2**32)))
        record_shocks(later, shocks, episodes, layout.outlier_model.large, out, 0)
        rows = revision.finish(y)[None] if revision else None
        values = y[latent.cells].T
        found = ShockDraws.from_dense(
            np.array([number]), out.w, out.sizes, values, volatility.logs[None], rows
        )
        yield found._replace(cells=found.cells + first * draw.w.shape[1]), out.probability


def continued_trace(fitted: Fitted, problem: Problem) -> Trace:
    """The trace for longer data, with the shocks near their end judged again."""
    layout = problem.layout
    trace = fitted.trace
    old = trace.shocks
    if layout.latent:
        most = _LATENT_DRAWS
        first = 0
    else:
        most = _DRAWS
        first = max(len(fitted.layout.y) - LOOK_BACK, 0)
    if layout.episode_kind is not None:
        most = _LATENT_DRAWS
        first = settled_time(old, first)
    positions = old.spread(most)
    one = next(fitted.draws(1, layout))
    system = system_from(one.system(layout), one.y, one.w, first)
    if system is None or not np.abs(system.P0).max() < NEARLY_DIFFUSE:
        first = 0
    chains, length = trace.log_density.shape
    kinds = len(layout.shock_types)
    probability = np.zeros((chains, len(layout.y) - first, kinds))
    visits = np.zeros((chains, 1, 1))
    parts = []
    counts = trace.counts.reshape(-1, kinds).copy()
    draws = zip(old.draws[positions], fitted.draws(most, layout), strict=True)
    added = len(layout.y) - len(fitted.layout.y)
    revisited = revisit(layout, draws, first, _SWEEPS, fitted.rng(), added)
    for i, (late, chances) in zip(positions, revisited, strict=True):
        own_cells = old.cells[old.bounds[i] : old.bounds[i + 1]]
        early = old.bounds[i] + np.flatnonzero(own_cells < first * kinds)
        cells = np.r_[old.cells[early], late.cells]
        w = np.r_[old.w[early], late.w]
        sizes = np.r_[old.sizes[early], late.sizes]
        parts.append(late._replace(bounds=np.array([0, cells.size]), cells=cells, w=w, sizes=sizes))
        counts[old.draws[i] :] = np.bincount(cells[sizes != 0] % kinds, minlength=kinds)
        chain = old.draws[i] // length
        probability[chain] += chances
        visits[chain] += 1
    probability = np.concatenate([trace.probability[:, :first], probability / visits], axis=1)
    return trace._replace(
        counts=counts.reshape(trace.counts.shape),
        probability=probability,
        shocks=ShockDraws.join(parts),
    )
