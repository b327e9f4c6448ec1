"""Where a chain's latent variables start."""

import numpy as np

from bmem.kernels.shocks.slabs import CAUCHY, NORMAL
from bmem.kernels.volatility.prior import LONGEST_JUMP, NOTCH
from bmem.scaling import robust_sd, running_median
from bmem.system.layout import NEVER_ADDITIVE, Layout
from bmem.system.repeats import without_stuck_runs

# The times over which a first volatility is smoothed, and those that a spike is compared with.
_NOISE_WINDOW = 41
_SPIKE_WINDOW = 7
# Added to a first volatility, as a share of the median step, so that tied values leave it finite.
_LEAST_NOISE = 0.05
# In steps. From too much noise a chain soon comes down.
_SCATTER = 2.0


def first_values(layout: Layout) -> np.ndarray:
    """y, with the values on a bound scattered beyond it.

    Left tied, they would make the noise look tiny, and every value off the bound an outlier.
    """
    y = layout.y.copy()
    if layout.latent.bounds.size:
        sides = layout.transform.sides(layout.recorded.values)
        y += sides * _SCATTER * np.abs(np.random.default_rng(0).standard_normal(y.shape))
    return y


def _unstuck(layout: Layout, y: np.ndarray) -> np.ndarray:
    """y with gaps where a chain starts stuck. Beside those ties, other values would seem wild."""
    if layout.episode_kind is None:
        return y
    telling = without_stuck_runs(layout.recorded, layout.model.periods)
    return np.where(telling.observed, y, np.nan)


def first_volatility(layout: Layout) -> np.ndarray:
    """A log volatility that follows the size of the series' steps.

    From a flat one, a storm would start as outliers.
    """
    latent = layout.latent
    y = _unstuck(layout, layout.y)[:, 0]
    if latent.sigma is None:
        return np.zeros(latent.volatilities)
    seen = np.flatnonzero((latent.weights > 0) & ~np.isnan(y))
    steps = np.abs(np.diff(y[seen], append=y[seen[0]]))
    sizes = running_median(steps, _NOISE_WINDOW) + _LEAST_NOISE * np.median(steps) + 1e-9
    relative = np.interp(np.arange(y.size), seen, sizes) / np.median(sizes)
    notches = np.rint(2 * np.log(relative) / NOTCH).clip(-LONGEST_JUMP // 2, LONGEST_JUMP // 2)
    return latent.centred(NOTCH * notches, np.zeros(latent.period))


def dated_times(layout: Layout) -> np.ndarray:
    """(n,): whether a calendar term or a known event acts, other than one that always does."""
    dated = np.zeros(len(layout.y), bool)
    for block in layout.model_blocks:
        if block.fixed_effects and block.listed:
            acts = block["Z"].any(axis=1)
            dated |= acts[:, acts.mean(axis=0) < 0.5].any(axis=1)
    return dated


def recurring_times(layout: Layout, w: np.ndarray) -> np.ndarray:
    """(n,): the dated times, and those of any season that has shocks at most of its returns.

    Shocks there would leave the calendar or the season nothing to explain, and so would stay.
    """
    recurring = dated_times(layout)
    shocked = w.any(axis=1)
    for period in layout.model.periods:
        if float(period).is_integer():
            seasons = np.arange(len(w)) % int(period)
            returns = np.bincount(seasons)
            hits = np.bincount(seasons, shocked)
            recurring |= (hits > np.maximum(returns / 2, 1))[seasons]
    return recurring


def first_shocks(layout: Layout, log_volatility: np.ndarray, threshold: float) -> np.ndarray:
    """A first w, with spikes where points lie far out, so that they can't bend the parameters."""
    w = np.zeros(layout.allowed.shape)
    values = _unstuck(layout, first_values(layout))
    family = layout.outlier_model.family
    for k, shock_type in enumerate(layout.shock_types):
        shock = shock_type.shock
        if shock.kind != "additive" or shock is NEVER_ADDITIVE or layout.allowed[:, k].sum() <= 2:
            continue
        y = values[:, shock_type.series]
        step = max(robust_sd(np.diff(y[~np.isnan(y)])), 1e-3)
        distance = np.nan_to_num(np.abs(y - running_median(y, _SPIKE_WINDOW))) / step
        if log_volatility.size:
            distance /= np.sqrt(layout.latent.variances(log_volatility))
        if family == NORMAL:
            typical = np.ones(y.size)
        elif family == CAUCHY:
            typical = distance**2
        else:
            typical = distance
        w[:, k] = np.where(distance > threshold, np.minimum(typical, 1e10), 0.0)
    return w
