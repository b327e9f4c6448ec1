"""Whether the noise changes with time or with the season, judged from one-step errors that may hold outliers."""

import numpy as np
from scipy import special

from bmem.components.volatility import Volatility
from bmem.kernels.volatility.hidden_markov import BELOW, LEVELS, filter_path
from bmem.kernels.volatility.prior import NOTCH, SEASON_SD
from bmem.scaling import robust_sd

_LOG_VARIANCES = NOTCH * (np.arange(LEVELS) - BELOW)
# Each hypothesis gets the rate of outliers that suits it best, so that many outliers are no sign of volatility.
_RATES, _SLAB = (0.005, 0.03, 0.1, 0.25), 6.0
_SIGMAS = (0.01, 0.05, 0.11)
# The logarithm of the Bayes factor that volatility needs.
_DECISIVE = 6.0
# The worst stretch of this length is left out: one episode is an event, and says nothing of the noise elsewhere.
_EPISODE = 10
_FEWEST_POINTS, _FEWEST_SEASONS = 40, 6


def _likelihoods(errors: np.ndarray, rate: float) -> np.ndarray:
    """(n, levels): each error's density at each variance; 1 in gaps."""
    sds = np.exp(_LOG_VARIANCES / 2)
    x = errors[:, None] / sds
    density = (1 - rate) * np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi) + rate * _SLAB / (np.pi * (_SLAB**2 + x**2))
    return np.nan_to_num(density / sds, nan=1.0)


def _steady(likelihoods: np.ndarray) -> float:
    return float(special.logsumexp(np.log(likelihoods).sum(axis=0)))


def _drifting(likelihoods: np.ndarray) -> float:
    return float(special.logsumexp([filter_path(likelihoods, s).log_likelihood for s in _SIGMAS], b=1 / len(_SIGMAS)))


def _seasonal(likelihoods: np.ndarray, period: int) -> float:
    by_season = np.zeros((period, LEVELS))
    np.add.at(by_season, np.arange(len(likelihoods)) % period, np.log(likelihoods))
    prior = special.log_softmax(-0.5 * (np.subtract.outer(_LOG_VARIANCES, _LOG_VARIANCES) / SEASON_SD) ** 2, axis=1)
    return float(special.logsumexp(special.logsumexp(by_season[:, None] + prior, axis=2).sum(axis=0)))


def choose_volatility(errors: np.ndarray, periods: list[float]) -> Volatility | None:
    """`errors` are one-step errors over their sds, with NaN wherever they say nothing of the noise."""
    seen = np.flatnonzero(~np.isnan(errors))
    if seen.size < _FEWEST_POINTS or not (unit := robust_sd(errors[seen])):
        return None
    errors = errors / unit
    worst = int(np.convolve(np.minimum(errors[seen] ** 2, 25.0), np.ones(_EPISODE), "valid").argmax())
    errors[seen[worst : worst + _EPISODE]] = np.nan
    by_rate = [_likelihoods(errors, rate) for rate in _RATES]
    steady, drifting = (max(map(hypothesis, by_rate)) for hypothesis in (_steady, _drifting))
    whole = [int(p) for p in periods if float(p).is_integer() and errors.size >= _FEWEST_SEASONS * p]
    seasonal, period = max(((_seasonal(each, p), p) for each in by_rate for p in whole), default=(-np.inf, 0))
    if max(seasonal, drifting) < steady + _DECISIVE:
        return None
    return Volatility(period if seasonal >= steady + _DECISIVE else None)
