"""What a chain keeps of each draw.

A shock's cavity is a normal likelihood for its size, with a precision S and a score q. With v its
variance on the slab, the size is drawn from N(q / (S + 1 / v), 1 / (S + 1 / v)). Its probability
is that given the cavity, with w summed out, which varies less than the share of draws with w > 0.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.prior import COLUMNS, FIRST
from bmem.kernels.episodes.state import COUNT, Episodes
from bmem.kernels.jit import kernel, routine
from bmem.kernels.kalman.start import prediction_variances
from bmem.kernels.linalg.matrices import assign, cholesky
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.references import by_reference
from bmem.kernels.shocks.slabs import shock_probability
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System, volatility_at

# Added to each variance, as a share of it, so that rounding leaves the covariance positive.
_JITTER = 1e-10


@by_reference
class Draws(NamedTuple):
    theta: np.ndarray  # (draws, parameters)
    system_values: np.ndarray
    states: np.ndarray  # (draws, reported)
    log_density: np.ndarray
    counts: np.ndarray  # (draws, K) outliers
    root_counts: np.ndarray  # (draws, K) as in `ChainState`
    probability: np.ndarray  # (n, K), summed over the draws; empty to skip it
    # Draws of w and of the outliers' sizes, each (draws or 0, n, K).
    w: np.ndarray
    sizes: np.ndarray
    # Empty unless the model has them: the latent values, (draws, n), and the log volatility,
    # (draws, n + period).
    values: np.ndarray
    log_volatility: np.ndarray
    effects: np.ndarray  # (draws, k) the coefficients that are kept out of the state
    episodes: np.ndarray  # (draws, room, columns); `counts` says how many rows are in use


def new_draws(
    count: int,
    parameters: int,
    system_values: int,
    states: int,
    cells: tuple[int, ...],
    record: bool,
    values: int = 0,
    volatilities: int = 0,
    effects: int = 0,
    episodes: int = 0,
) -> Draws:
    """Room for `count` draws; `cells` is (n, K)."""
    kinds = cells[1]
    recorded = count if record else 0
    return Draws(
        theta=np.zeros((count, parameters)),
        system_values=np.zeros((count, system_values)),
        states=np.zeros((count, states)),
        log_density=np.zeros(count),
        counts=np.zeros((count, kinds)),
        root_counts=np.zeros((count, kinds)),
        probability=np.zeros(cells if record else (0, 0)),
        w=np.zeros((recorded, *cells)),
        sizes=np.zeros((recorded, *cells)),
        values=np.zeros((count, values)),
        log_volatility=np.zeros((count, volatilities)),
        effects=np.zeros((count, effects)),
        episodes=np.zeros((count, episodes, len(COLUMNS))),
    )


@kernel
def record_shocks(
    system: System, shocks: Shocks, episodes: Episodes, large: float, out: Draws, i: int
) -> None:
    """Add what the last sweep's cavities say to draw i: probabilities, counts and sizes.

    An episode is marked by a one at its first time.
    """
    n, kinds = shocks.w.shape
    limits = np.zeros(system.Z.shape[1])
    if large > 0.0:
        limits = large * np.sqrt(prediction_variances(system, 2 * system.a0.size + 20))
    for row in range(episodes.tally[COUNT]):
        out.counts[i, episodes.kind] += 1.0
        if out.w.size:
            first = int(episodes.rows[row, FIRST])
            assign(out.episodes[i, row], episodes.rows[row])
            out.probability[first, episodes.kind] += 1.0
            out.w[i, first, episodes.kind] = 1.0
            out.sizes[i, first, episodes.kind] = 1.0
    for t in range(n):
        for k in range(kinds):
            if k == episodes.kind:
                continue
            precision = shocks.precision[t, k]
            score = shocks.score[t, k]
            w = shocks.w[t, k]
            probability = 0.0
            slab = system.slab[k] * volatility_at(system, t)
            if shocks.allowed[t, k] and large == 0.0 and out.probability.size:
                probability = shock_probability(
                    system.family, system.rate[k], slab, precision, score
                )
            if w > 0.0:
                variance = 1.0 / (precision + 1.0 / (w * slab))
                mean = variance * score
                sd = math.sqrt(variance)
                limit = limits[system.series[k]] * math.sqrt(volatility_at(system, t))
                size = mean + sd * np.random.standard_normal()
                if abs(size) > limit:
                    out.counts[i, k] += 1.0
                if large > 0.0:
                    reach = math.sqrt(2.0) * sd
                    probability = 0.5 * (
                        math.erfc((limit - mean) / reach) + math.erfc((limit + mean) / reach)
                    )
                if out.w.size:
                    out.w[i, t, k] = w
                    out.sizes[i, t, k] = size if abs(size) > limit else 0.0
            if out.probability.size:
                out.probability[t, k] += probability


@routine
def draw_states(system: System, states: np.ndarray, out: np.ndarray) -> None:
    factor = np.empty((states.size, states.size))
    noise = np.empty(states.size)
    for a in range(states.size):
        noise[a] = np.random.standard_normal()
        for b in range(states.size):
            factor[a, b] = system.cov[states[a], states[b]]
        factor[a, a] *= 1.0 + _JITTER
    known = np.isnan(cholesky(factor, states.size))
    for a in range(states.size):
        out[a] = system.state[states[a]]
        if not known:
            out[a] += dot(factor[a, : a + 1], noise)
