"""The likeliest shocks under given parameters, and the sum over the others that might be there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from bmem.kernels.shocks.resweep import sweep_often
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import System
from bmem.system.kinds import KINDS, SPARSE_DF
from bmem.system.layout import Layout

# In scales of a rate's logit.
_NODES = 0.6 * np.arange(-10, 45)
_LOG_WEIGHTS = special.log_softmax(-(SPARSE_DF + 1) / 2 * np.log1p(_NODES**2 / SPARSE_DF))
# A spike enters beside the likeliest one if its log odds are at least this share of that one's.
_TOGETHER = 0.1


class Found(NamedTuple):
    w: np.ndarray
    # Add this to the log-likelihood under w, to sum over all shocks and their rates.
    log_weight: float


def rate_grid(kind: str, times: int) -> tuple[np.ndarray, np.ndarray]:
    """Rates, and their log probabilities under the sparse prior."""
    centre, scale = KINDS[kind].sparse_logit(times)
    return special.expit(centre + scale * _NODES), _LOG_WEIGHTS


@lru_cache(maxsize=4096)
def _log_prior(kind: str, count: int, times: int) -> float:
    """Of one set of so many shocks among so many times."""
    rates, weights = rate_grid(kind, times)
    log_terms = weights + count * np.log(rates) + (times - count) * np.log1p(-rates)
    return float(np.logaddexp.reduce(log_terms))


def _log_odds(layout: Layout, active: np.ndarray) -> tuple[float, np.ndarray]:
    """The log prior of the active shocks, and each cell's log prior odds given all others."""
    total = 0.0
    odds = np.empty(active.shape)
    times = int(layout.data.observed.sum())
    for k, kind in enumerate(layout.outlier_model.kinds):
        count = int(active[:, k].sum())
        fewer, same, more = (_log_prior(kind, count + extra, times) for extra in (-1, 0, 1))
        odds[:, k] = np.where(active[:, k], same - fewer, more - same)
        total += same
    return total, np.where(layout.allowed, odds, -np.inf)


def _log_density(z: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Of z, times √(2π), given a shock from a Cauchy slab of this width in the units of z."""
    return np.log(np.sqrt(2 * np.pi) * special.voigt_profile(z, 1.0, width))


def _log_factor(z: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The log Bayes factor for such a shock."""
    return _log_density(z, width) + z**2 / 2


def _finite(log_odds: np.ndarray) -> np.ndarray:
    return np.nan_to_num(log_odds, nan=-np.inf, neginf=-np.inf)


def likeliest_shocks(layout: Layout, system: System, y: np.ndarray, sweep: int) -> Found:
    """Shocks enter in the order of their odds, and leave if later ones explain them away."""
    shocks = new_shocks(np.zeros(layout.allowed.shape, bool))
    w = shocks.w
    dropped = np.zeros(w.shape, bool)
    while True:
        # With no shock allowed to change, a sweep only records the cavities.
        sweep_often(sweep, system, y, shocks, 1, 0)
        precision = np.maximum(shocks.precision, 1e-12)
        z = shocks.score / np.sqrt(precision)
        width = np.sqrt(system.slab * precision)
        log_prior, prior_odds = _log_odds(layout, w > 0)
        # No slab gains more than z² / 2, which spares most cells the costly density.
        possible = (w > 0) | (prior_odds + z**2 / 2 > 0)
        log_odds = np.full(w.shape, -np.inf)
        log_odds[possible] = _finite(
            prior_odds[possible] + _log_factor(z[possible], width[possible])
        )
        staying = np.where(w > 0, log_odds, np.inf)
        entering = np.where((w > 0) | dropped, -np.inf, log_odds)
        if staying.min() < 0:
            cells = staying == staying.min()
            dropped |= cells
            w[cells] = 0.0
        elif entering.max() > 0:
            cells = np.zeros(w.shape, bool)
            cells.flat[entering.argmax()] = True
            if cells[:, 0].any():
                # Spikes that lie apart hardly bear on each other, so they enter together.
                nearby = ndimage.maximum_filter1d(entering.max(axis=1), 2 * system.a0.size + 1)
                cells[:, 0] = (entering[:, 0] == nearby) & (nearby > _TOGETHER * entering.max())
            w[cells] = 1 + (z[cells] / width[cells]) ** 2
        else:
            break
    log_densities = _log_density(z, width)
    log_odds = _finite(prior_odds + log_densities + z**2 / 2)
    # The density under the whole slab replaces that under the one variance w.
    spread = 1 + w * width**2
    under_w = -(z**2 / spread + np.log(spread)) / 2
    integrated = np.where(w > 0, log_densities - under_w, 0.0)
    either_way = np.logaddexp(0.0, np.where(w > 0, -log_odds, log_odds))
    return Found(w, log_prior + float(integrated.sum() + either_way.sum()))
