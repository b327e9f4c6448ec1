"""The update of the volatility v, given a draw of the disturbances.

If time t has c[t] disturbances, whose squares at v = 1 add up to S[t], both (n,), then

    log p(disturbances | v) = -Σ (c[t] log v[t] + S[t] / v[t]) / 2 + constant,

where log v is the path plus the season; see `prior`. The path is proposed whole by `hidden_markov`,
and the seasonal terms move one at a time.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import address_of, call_at, inner, kernel, routine
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.system import System, example_arguments
from bmem.kernels.volatility.hidden_markov import (
    BELOW,
    LEVELS,
    filter_path,
    level_likelihoods,
    sample_path,
)
from bmem.kernels.volatility.prior import NOTCH, SEASON_SD

# Added to each squared disturbance, in typical variances. Without it, a run of equal values would
# pull the path down for ever.
_LEAST_SQUARE = 1e-4
# The degrees of freedom of the Student-t that proposes sigma's coordinates.
_PROPOSAL_DF = 4.0
# In one update, each seasonal term takes so many steps, each of so many approximate posterior sds.
_SEASON_SWEEPS = 4
_SEASON_STEP = 2.4


class VolatilityState(NamedTuple):
    logs: np.ndarray  # (n + period,) the path, then the seasonal terms; empty without volatility
    weights: np.ndarray  # (n,) of each time in their centring; they add up to 1
    # (2,) how often the path stays, and moves one notch; or the `sums` of `tails_log_prior`
    moves: np.ndarray


class SigmaPrior(NamedTuple):
    """Where the graph gives the path's sigma and its prior.

    With it, sigma can move with the path summed out. Under heavy tails, their degrees of freedom
    take sigma's place.
    """

    graph: int
    data: np.ndarray
    out: np.ndarray  # scratch for the graph's output
    place: int  # of sigma in that output
    coordinates: np.ndarray  # those of theta that move nothing but sigma; may be empty
    guess: np.ndarray  # (2, theta's size) the centre and scale of a Student-t that proposes them


def fixed_sigma() -> SigmaPrior:
    return SigmaPrior(0, np.zeros(0), np.zeros(0), 0, np.zeros(0, np.int64), np.zeros((2, 0)))


def count_moves(path: np.ndarray) -> np.ndarray:
    notches = np.rint(np.abs(np.diff(path)) / NOTCH)
    return np.array([np.sum(notches == 0), np.sum(notches == 1)], float)


@inner
def _centre(values: np.ndarray, weights: np.ndarray) -> None:
    mean = dot(values, weights)
    for i in range(values.size):
        values[i] -= mean


@inner
def _scaled_total(squares: np.ndarray, logs: np.ndarray) -> float:
    total = 0.0
    for t in range(squares.size):
        total += squares[t] * math.exp(-logs[t])
    return total


@inner
def propose_sigma(prior: SigmaPrior, theta: np.ndarray, trial: np.ndarray) -> float:
    """Move `trial`, a copy of theta, and leave its values in `prior.out`.

    Returns the log acceptance ratio but for the likelihood.
    """
    call_at(prior.graph, (theta, prior.data, prior.out))
    before = prior.out[0]
    df = _PROPOSAL_DF
    for i in prior.coordinates:
        centre = prior.guess[0, i]
        scale = prior.guess[1, i]
        new = np.random.standard_normal()
        new *= math.sqrt(0.5 * df / np.random.standard_gamma(0.5 * df))
        old = (theta[i] - centre) / scale
        trial[i] = centre + scale * new
        before += 0.5 * (df + 1.0) * math.log((df + old * old) / (df + new * new))
    call_at(prior.graph, (trial, prior.data, prior.out))
    return prior.out[0] - before


@routine
def _update_path(
    sigma: float,
    squares: np.ndarray,
    counts: np.ndarray,
    state: VolatilityState,
    prior: SigmaPrior,
    theta: np.ndarray,
) -> None:
    """One Metropolis step for the path, and for its sigma.

    Centring ties all times together, so the proposal is a path whose level is free. Integrating
    that level out leaves a gamma density in the path's scaled sum of squares, which is all that the
    acceptance ratio holds.
    """
    n = squares.size
    path = state.logs[:n]
    half_count = 0.5 * counts.sum()
    total = _scaled_total(squares, path)
    # Draw the free level, and lay the grid through it. The present path must lie on that grid.
    first = path[0] + math.log(0.5 * total / np.random.standard_gamma(half_count))
    lowest = first - NOTCH * (math.floor(first / NOTCH) + BELOW)
    for t in range(n):
        level = (path[t] - path[0] + first - lowest) / NOTCH
        if not -0.5 < level < LEVELS - 0.5:
            return
    likelihoods = level_likelihoods(squares, counts, lowest)
    trial = theta.copy()
    filtered = filter_path(likelihoods, sigma)
    if prior.coordinates.size:
        log_ratio = propose_sigma(prior, theta, trial) - filtered.log_likelihood
        other = filter_path(likelihoods, prior.out[prior.place])
        if math.log(1.0 - np.random.random()) < log_ratio + other.log_likelihood:
            filtered = other
            sigma = prior.out[prior.place]
        else:
            assign(trial, theta)
    if not np.isfinite(filtered.log_likelihood):
        return
    proposed = np.empty(n)
    stays = 0
    steps = 0
    sample_path(likelihoods, sigma, filtered, proposed)
    for t in range(1, n):
        notches = abs(proposed[t] - proposed[t - 1])
        if notches == 0.0:
            stays += 1
        elif notches == 1.0:
            steps += 1
    for t in range(n):
        proposed[t] *= NOTCH
    _centre(proposed, state.weights)
    new_total = _scaled_total(squares, proposed)
    log_ratio = half_count * math.log(new_total / total) - 0.5 * (new_total - total)
    if math.log(1.0 - np.random.random()) < log_ratio:
        assign(path, proposed)
        assign(theta, trial)
        state.moves[0] = stays
        state.moves[1] = steps


@routine
def _update_season(
    squares: np.ndarray, counts: np.ndarray, weights: np.ndarray, season: np.ndarray
) -> None:
    """Random-walk Metropolis steps for each seasonal term in turn. Each moves the centre of all."""
    period = season.size
    sums = np.zeros(period)
    sizes = np.zeros(period)
    shares = np.zeros(period)
    for t in range(squares.size):
        sums[t % period] += squares[t]
        sizes[t % period] += counts[t]
        shares[t % period] += weights[t]
    count = counts.sum()
    total = _scaled_total(sums, season)
    centre = 0.0
    mean = season.sum() / period
    for turn in range(_SEASON_SWEEPS * period):
        j = turn % period
        precision = 0.5 * sizes[j] + SEASON_SD**-2
        change = _SEASON_STEP * np.random.standard_normal() / math.sqrt(precision)
        new_total = total + sums[j] * math.exp(-season[j]) * math.expm1(-change)
        new_centre = centre + shares[j] * change
        # Twice the log ratios of the likelihoods, and of the priors.
        fit = change * (count * shares[j] - sizes[j]) + total * math.exp(centre)
        fit -= new_total * math.exp(new_centre)
        growth = change * (2.0 * (season[j] - mean) + change * (1.0 - 1.0 / period))
        prior = -growth / SEASON_SD**2
        if math.log(1.0 - np.random.random()) < 0.5 * (fit + prior):
            season[j] += change
            total = new_total
            centre = new_centre
            mean += change / period
    _centre(season, shares)


@kernel
def update_volatility(
    disturbances: int,
    system: System,
    y: np.ndarray,
    w: np.ndarray,
    state: VolatilityState,
    prior: SigmaPrior,
    theta: np.ndarray,
) -> float:
    """Update `state`, `theta` and a completed system's volatility.

    It must then be completed anew. Returns 0.
    """
    n = len(y)
    drawn = np.empty((2, len(y)))
    call_at(disturbances, (system, y, w, drawn))
    squares = drawn[0]
    counts = drawn[1]
    path = state.logs[:n]
    season = state.logs[n:]
    rest = np.empty(n)
    for t in range(n):
        squares[t] = squares[t] * system.volatility[t] + _LEAST_SQUARE * counts[t]
        rest[t] = squares[t]
        if season.size:
            rest[t] *= math.exp(-season[t % season.size])
    _update_path(system.volatility_sigma[0], rest, counts, state, prior, theta)
    if season.size:
        for t in range(n):
            rest[t] = squares[t] * math.exp(-path[t])
        _update_season(rest, counts, state.weights, season)
    for t in range(n):
        seasonal = season[t % season.size] if season.size else 0.0
        system.volatility[t] = math.exp(path[t] + seasonal)
    return 0.0


@kernel
def seed_kernels(seed: int) -> None:
    """Seed this thread's generator, which all kernels share."""
    np.random.seed(seed)


@cache
def volatility_address() -> int:
    _, system, y, w = example_arguments()
    empty = np.zeros(0)
    state = VolatilityState(empty, empty, empty)
    return address_of(update_volatility, 0, system, y, w, state, fixed_sigma(), empty)
