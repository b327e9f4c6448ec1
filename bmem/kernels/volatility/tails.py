"""Student-t disturbances, as an independent factor v[t] on each time's variances.

This follows Carlin, Polson and Stoffer (1992). With a = df / 2, and c[t] disturbances whose squares
at v = 1 add up to S[t]:

    v[t]     ~ InverseGamma(a, a)
    v[t] | S ~ InverseGamma(a + c[t] / 2, a + S[t] / 2)
    p(S | a) ∝ Π a^a Γ(a + c[t] / 2) / (Γ(a) (a + S[t] / 2)^(a + c[t] / 2))

A far point is explained by a large v[t] or by a shock, and given either, the other is needless.
So one more move trades the two, and keeps v[t] (1 + w[t, k] scale[k]²) as it is.
"""

import math
from functools import cache

import numpy as np

from bmem.kernels.jit import address_of, call_at, inner, kernel, routine
from bmem.kernels.kalman.start import complete
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.shocks.slabs import LARGEST_W, draw_prior
from bmem.kernels.shocks.sweep import Shocks, new_shocks
from bmem.kernels.system import System, example_arguments
from bmem.kernels.volatility.update import SigmaPrior, VolatilityState, fixed_sigma, propose_sigma

# A trade may cost a likelihood, so a round offers one to about this many shocks of each kind.
_TRADES = 8.0


@inner
def _log_marginal(df: float, squares: np.ndarray, counts: np.ndarray) -> float:
    """log p(S | a), up to a constant."""
    if not df > 0.0:
        return -np.inf
    a = 0.5 * df
    total = squares.size * (a * math.log(a) - math.lgamma(a))
    for t in range(squares.size):
        shape = a + 0.5 * counts[t]
        total += math.lgamma(shape) - shape * math.log(a + 0.5 * squares[t])
    return total


@routine
def _update_df(
    df: float, squares: np.ndarray, counts: np.ndarray, prior: SigmaPrior, theta: np.ndarray
) -> float:
    """One Metropolis step with the factors integrated out. Given them, df could hardly move."""
    trial = theta.copy()
    log_ratio = propose_sigma(prior, theta, trial)
    proposed = prior.out[prior.place]
    log_ratio += _log_marginal(proposed, squares, counts) - _log_marginal(df, squares, counts)
    if math.log(1.0 - np.random.random()) < log_ratio:
        assign(theta, trial)
        return proposed
    return df


@inner
def _trade(
    likelihood: int, system: System, y: np.ndarray, shocks: Shocks, k: int, df: float
) -> None:
    """Shocks of kind k are born from a factor, or die into one.

    Most offers fail on their prior alone, so that is tried first (Christen and Fox 2005).
    """
    rate = system.rate[k]
    log_odds = math.log(rate) - math.log1p(-rate)
    stride = 1 + int(len(y) * rate / _TRADES)
    current = np.nan
    for t in range(int(stride * np.random.random()), len(y), stride):
        if not shocks.allowed[t, k]:
            continue
        old_w = shocks.w[t, k]
        old_v = system.volatility[t]
        new_w = 0.0 if old_w else min(draw_prior(system.family), LARGEST_W)
        change = (1.0 + old_w * system.scale[k] ** 2) / (1.0 + new_w * system.scale[k] ** 2)
        log_ratio = -0.5 * df * (math.log(change) + (1.0 / change - 1.0) / old_v)
        log_ratio += -log_odds if old_w else log_odds
        if not 1.0 - np.random.random() < math.exp(log_ratio):
            continue
        if np.isnan(current):
            current = call_at(likelihood, (system, y, shocks.w))
        shocks.w[t, k] = new_w
        system.volatility[t] = old_v * change
        proposed = call_at(likelihood, (system, y, shocks.w))
        if math.log(1.0 - np.random.random()) < proposed - current:
            current = proposed
        else:
            shocks.w[t, k] = old_w
            system.volatility[t] = old_v


@kernel
def update_tails(
    likelihood: int,
    disturbances: int,
    system: System,
    y: np.ndarray,
    shocks: Shocks,
    state: VolatilityState,
    prior: SigmaPrior,
    theta: np.ndarray,
) -> float:
    """Update `state`, `theta`, the shocks and a completed system, which stays so. Returns 0."""
    drawn = np.empty((2, len(y)))
    call_at(disturbances, (system, y, shocks.w, drawn))
    squares = drawn[0]
    counts = drawn[1]
    for t in range(len(y)):
        squares[t] *= system.volatility[t]
    df = system.tail_df[0]
    if prior.coordinates.size:
        df = _update_df(df, squares, counts, prior, theta)
    for t in range(len(y)):
        gamma = np.random.standard_gamma(0.5 * (df + counts[t]))
        system.volatility[t] = 0.5 * (df + squares[t]) / gamma
    for k in range(system.rate.size):
        if system.rate[k] > 0.0:
            _trade(likelihood, system, y, shocks, k, df)
    state.moves[1] = 0.0
    for t in range(len(y)):
        state.logs[t] = math.log(system.volatility[t])
        state.moves[1] += state.logs[t] + 1.0 / system.volatility[t]
    complete(system)
    return 0.0


@cache
def tails_address() -> int:
    _, system, y, _ = example_arguments()
    empty = np.zeros(0)
    shocks = new_shocks(np.zeros((1, 1), bool))
    state = VolatilityState(empty, empty, empty)
    return address_of(update_tails, 0, 0, system, y, shocks, state, fixed_sigma(), empty)
