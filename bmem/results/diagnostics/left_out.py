"""Each point's density given all the others, where the shocks are sampled."""

import numpy as np
from scipy import special

from bmem.kernels.kalman.smoother import deletion_errors
from bmem.kernels.selection import sweep_address
from bmem.kernels.shocks.resweep import cavity_densities, leave_one_out
from bmem.kernels.shocks.shift_densities import shift_densities
from bmem.kernels.shocks.sweep import new_shocks
from bmem.results.fitted import Draw, Fitted

# The sweeps that a draw's densities average over, and those that borrowed shocks get first.
_INNER_SWEEPS = 4
_SETTLING_SWEEPS = 3
# From this chance on, a shock to the state may well have begun.
_LIKELY_SHIFT = 0.1
# Noise is pooled over draws by a regression on at most this many parameters, with this many draws
# for each.
_MOST_FEATURES = 12
_DRAWS_PER_FEATURE = 25
_REGRESSION_ROUNDS = 6
_POINTS_AT_ONCE = 500
# An axis counts as independent if its singular value exceeds this share of the largest.
_RANK_TOLERANCE = 1e-6


def near_shifts(fitted: Fitted) -> np.ndarray:
    """(n,): the times at which, or just after which, a shock to the state may well have begun."""
    lasting = [
        shock_type.shock.kind not in ("additive", "episode")
        for shock_type in fitted.layout.shock_types
    ]
    chance = fitted.trace.probability.mean(axis=0)[:, lasting].sum(axis=1)
    return chance + np.r_[chance[1:], 0.0] > _LIKELY_SHIFT


def densities(
    fitted: Fitted, draw: Draw, rng: np.random.Generator, own: bool, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """See `Fitted.left_out`; `shifts` is `near_shifts(fitted)`."""
    layout = fitted.layout.with_additive
    shocks = new_shocks(layout.allowed, draw.w, draw.bounds(layout))
    system = draw.system(layout)
    y = draw.y.copy()
    if not own:
        # The shocks are another draw's, so they first settle under these parameters.
        leave_one_out(sweep_address(), system, y, shocks, _SETTLING_SWEEPS, rng.integers(2**32))
    density, drawn = leave_one_out(
        sweep_address(), system, y, shocks, _INNER_SWEEPS, rng.integers(2**32)
    )
    # A point that the others can't predict, such as one with an Event of its own, has nothing to
    # sum.
    shifts = shifts & (np.isfinite(density) | np.isnan(y)).all(axis=1)
    if shifts.any():
        summed = shift_densities(system, y, shocks, shifts)
        density = np.where(np.isfinite(summed + density), summed, density)
    return density, drawn


def _features(fitted: Fitted) -> np.ndarray:
    """Orthonormal columns: a constant, then the main axes of the parameters' normal scores."""
    system_values = fitted.trace.flat_values
    draws = len(system_values)
    varying = system_values[:, np.ptp(system_values, axis=0) > 0]
    ranks = varying.argsort(axis=0).argsort(axis=0)
    scores = special.ndtri((ranks + 0.5) / draws)
    vectors, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    independent = int(np.sum(sizes > _RANK_TOLERANCE * sizes.max(initial=0)))
    count = min(_MOST_FEATURES, draws // _DRAWS_PER_FEATURE, independent)
    return np.column_stack([np.full(draws, draws**-0.5), vectors[:, :count]])


def pool_noise(log_density: np.ndarray, baseline: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Take the sweeps' noise out of (draws, points) log densities whose inverses are unbiased.

    A rare shock beside a point makes a lump in that point's importance weights, which Pareto k
    takes for a heavy tail. The true density is a smooth function of the parameters. `baseline`, the
    density under one fixed set of shocks, follows most of it exactly; the rest is fitted by a gamma
    regression. Each mean weight is kept.
    """
    log_ratio = baseline - log_density
    fitted = features @ (features.T @ log_ratio)
    for _ in range(_REGRESSION_ROUNDS):
        surplus = special.softmax(log_ratio - fitted, axis=0) * len(fitted) - 1
        fitted += np.clip(features @ (features.T @ surplus), -1, 1)
    pooled = baseline - fitted
    return pooled + special.logsumexp(-pooled, axis=0) - special.logsumexp(-log_density, axis=0)


def _usual_draw(fitted: Fitted) -> Draw:
    """The stored draw whose shocks are, one by one, the likeliest."""
    shocks = fitted.trace.shocks
    layout = fitted.layout
    share = np.bincount(shocks.cells, minlength=layout.allowed.size) / len(shocks.draws)
    agreement = np.r_[0, np.cumsum(share[shocks.cells] - 0.5)]
    best = int(np.diff(agreement[shocks.bounds]).argmax())
    return next(fitted.draws_at([best], layout.with_additive))


def pooled(fitted: Fitted, log_density: np.ndarray, points: np.ndarray) -> np.ndarray:
    """See `Fitted.pooled` and `pool_noise`."""
    layout = fitted.layout.with_additive
    usual = _usual_draw(fitted)
    baseline = np.empty_like(log_density)
    for i, system_values in enumerate(fitted.trace.flat_values):
        system = layout.system(system_values, usual.log_volatility)
        error, variance = deletion_errors(system, usual.y, usual.w)
        # The others can't predict a point that has an Event of its own, and the kernel takes only
        # numbers.
        known = np.isfinite(error) & np.isfinite(variance) & (variance > 0)
        error = np.where(known, error, 0.0)
        variance = np.where(known, variance, 1.0)
        found = cavity_densities(system, usual.y, usual.bounds(layout), error, variance)
        baseline[i] = np.where(known, found, np.nan)[points]
    baseline[:, ~np.isfinite(baseline).all(axis=0)] = 0.0
    features = _features(fitted)
    for start in range(0, baseline.shape[1], _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        log_density[:, block] = pool_noise(log_density[:, block], baseline[:, block], features)
    return log_density
