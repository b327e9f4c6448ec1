"""Where a chain's latent variables start."""

import numpy as np

from bmem.kernels.shocks.slabs import CAUCHY, NORMAL
from bmem.kernels.volatility.prior import LONGEST_JUMP, NOTCH
from bmem.scaling import robust_sd, running_median
from bmem.system.layout import NEVER_ADDITIVE, Layout
from bmem.system.repeats import without_stuck_runs

_NOISE_WINDOW = 41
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
    sizes = running_median(steps, _NOISE_WINDOW) + 0.05 * np.median(steps) + 1e-9
    notches = np.rint(
        2 * np.log(np.interp(np.arange(y.size), seen, sizes) / np.median(sizes)) / NOTCH
    )
    return latent.centred(
        NOTCH * notches.clip(-LONGEST_JUMP // 2, LONGEST_JUMP // 2), np.zeros(latent.period)
    )


def first_shocks(layout: Layout, log_volatility: np.ndarray, threshold: float) -> np.ndarray:
    """A first w, with points far from their neighbours flagged, so that they can't bend the first
    parameters.
    """
    w = np.zeros(layout.allowed.shape)
    for k, shock_type in enumerate(layout.shock_types):
        if shock_type.shock.kind == "additive" and shock_type.shock is not NEVER_ADDITIVE:
            y = _unstuck(layout, first_values(layout))[:, shock_type.series]
            distance = np.nan_to_num(np.abs(y - running_median(y, 7)))
            distance /= (
                max(robust_sd(np.diff(y[~np.isnan(y)])), 1e-3)
                if layout.allowed[:, k].sum() > 2
                else np.inf
            )
            if log_volatility.size:
                distance /= np.sqrt(layout.latent.variances(log_volatility))
            family = layout.outlier_model.family
            size = (
                1.0
                if family == NORMAL
                else np.minimum(distance ** (2 if family == CAUCHY else 1), 1e10)
            )
            w[:, k] = np.where(distance > threshold, size, 0.0)
    return w
