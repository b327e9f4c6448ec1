"""Each point's density given all the others, under a score-driven filter.

The joint density depends on y[t] through its own one-step density, and through its score, which
moves the later predictions. That product is integrated over the error v by the trapezoid rule in
asinh(v), which suits heavy tails.
"""

import numpy as np
from scipy import special

from bmem.kernels.score_driven.filtering import NU
from bmem.kernels.score_driven.later_points import future_log_density
from bmem.kernels.system import System

# With the far tails and the point itself, a grid fills whole vector registers.
_NODES = 30
# In scales: the grid is even within the first, and ends at the second.
_CORE = 1.5
_REACH = 40.0
# The rule converges so fast that, where two grids agree to this, both together are far closer.
_AGREEMENT = 0.01


def t_log_density(z: np.ndarray, nu: float) -> np.ndarray:
    """Of the standard Student-t. SciPy's distribution object costs more than the filter does."""
    log_peak = np.log(special.poch(nu / 2, 0.5) / np.sqrt(np.pi * nu))
    return log_peak - (nu + 1) / 2 * np.log1p(z**2 / nu)


def _grid(nu: float, reach: float, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Standardised errors and their log probabilities.

    The last, whose score is zero, stands for the far tails.
    """
    end = np.arcsinh(reach / _CORE)
    spacing = 2 * end / _NODES
    x = spacing * (np.arange(_NODES) + offset % 1) - end
    z = _CORE * np.sinh(x)
    masses = t_log_density(z, nu) + np.log(_CORE * spacing * np.cosh(x))
    beyond = 2 * special.stdtr(nu, -reach)
    # Where the tails hold real mass, they also make up for the rule's error at its ends.
    rest = np.clip(1 - np.exp(masses).sum(), beyond / 2 + 1e-300, 2 * beyond + 1e-300)
    return np.append(z, 0.0), np.append(masses, np.log(rest))


def leave_one_out(
    system: System, y: np.ndarray, states: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """log p(y[t] | all other y) and a draw from it, each (n,), from a run's states and errors."""
    nu = system.settings[NU]
    scale = np.sqrt(system.H[0, 0, 0])
    own = errors / scale
    actual = errors / (1 + own**2 / nu)
    times = np.flatnonzero(~np.isnan(own))
    # A nearly Gaussian filter lets a far neighbour pull a point's distribution far out, into a
    # narrow peak.
    reach = max(_REACH, 2 * min(np.sqrt(nu), np.abs(own[times]).max()))
    log_total = np.full(len(y), -np.inf)
    drawn = np.full(len(y), np.nan)
    log_integral = np.full(len(y), np.nan)
    start = rng.random()
    # Each round halves the spacing for the points whose integral still moves. The random start
    # makes draws continuous.
    rounds = 5 if reach == _REACH else 9
    for level in range(rounds):
        # The grids that lie halfway between those of the earlier rounds.
        for offset in np.arange(min(level, 1), 2**level, 2) / 2**level:
            z, masses = _grid(nu, reach, start + offset)
            scores = scale * z / (1 + z**2 / nu)
            terms = masses + future_log_density(system, y, states, times, scores, actual)
            top = terms.max(axis=1)
            sums = np.exp(terms - top[:, None]).cumsum(axis=1)
            added = top + np.log(sums[:, -1])
            log_total[times] = np.logaddexp(log_total[times], added)
            which, replace, tail = rng.random((3, times.size))
            node = (sums < which[:, None] * sums[:, -1:]).sum(axis=1)
            # Beyond the reach, a t's tail is taken for a Pareto's.
            nearness = np.maximum(np.abs(2 * tail - 1) ** (1 / nu), 1e-100)
            far = np.copysign(reach * nearness**-1, tail - 0.5)
            new = np.where(node < _NODES, z[node], far)
            drawn[times] = np.where(replace < np.exp(added - log_total[times]), new, drawn[times])
        before = log_integral[times]
        log_integral[times] = log_total[times] - level * np.log(2)
        times = times[~(np.abs(log_integral[times] - before) < _AGREEMENT)]
        if not times.size:
            break
    log_density = t_log_density(own, nu) - np.log(scale) - log_integral
    return log_density, y[:, 0] - errors + scale * drawn
