"""The evidence that the noise changes in size or has heavy tails, from a model's errors."""

import numpy as np
from scipy import special

from bmem.components.volatility import DF_RANGE
from bmem.inference.evidence.shocks import rate_grid
from bmem.kernels.volatility.hidden_markov import BELOW, LEVELS, filter_path
from bmem.kernels.volatility.prior import NOTCH, SEASON_SD
from bmem.methods.gross_errors.spike_and_slab import DEFAULT_SCALE
from bmem.scaling import robust_sd
from bmem.workflows.choice.candidates import HEAVY_TAILS
from bmem.workflows.choice.priors import ALIKE, WORST_STRETCH

_LOG_VARIANCES = NOTCH * (np.arange(LEVELS) - BELOW)
_GAPS = np.subtract.outer(_LOG_VARIANCES, _LOG_VARIANCES)
# Each row has the probabilities of a season's level, given the common one.
_SEASON_PRIOR = special.softmax(-((_GAPS / SEASON_SD) ** 2) / 2, axis=1)
# Nodes over the prior of `sigma_volatility`.
_SIGMAS = (0.01, 0.05, 0.11)
_WIDTH = DEFAULT_SCALE["cauchy"]
_NORMAL = 1e6  # degrees of freedom


def _drifting(likelihoods: np.ndarray) -> float:
    each = [filter_path(likelihoods, sigma).log_likelihood for sigma in _SIGMAS]
    return float(np.logaddexp.reduce(each) - np.log(len(_SIGMAS)))


def _seasonal(likelihoods: np.ndarray, period: int) -> float:
    """With a period of 1, the noise is steady."""
    logs = np.log(likelihoods)
    by_season = np.array([logs[season::period].sum(axis=0) for season in range(period)])
    if period > 1:
        highest = by_season.max(axis=1, keepdims=True)
        by_season = highest + np.log(np.exp(by_season - highest) @ _SEASON_PRIOR.T)
    return float(np.logaddexp.reduce(by_season.sum(axis=0)))


def _t(x: np.ndarray, df: float) -> np.ndarray:
    return (1 + x**2 / df) ** (-(df + 1) / 2) / np.sqrt(df) / special.beta(df / 2, 0.5)


def _heavy(errors: np.ndarray) -> float:
    """Against normal noise whose outliers are Cauchy, or as likely, mostly of a like size."""
    bins, counts = np.unique(np.arcsinh(2 * np.abs(errors)).round(1), return_counts=True)
    scales = np.exp(np.arange(-0.8, 0.4, 0.03))[:, None]
    x = np.sinh(bins) / 2 / scales
    rates, weights = (nodes[::2, None] for nodes in rate_grid("additive", errors.size))

    def evidence(df: float, alike: float) -> float:
        slab = (alike * _t(x / _WIDTH, _NORMAL) + (1 - alike) * _t(x / _WIDTH, 1)) / _WIDTH
        mixed = (1 - rates[..., None]) * _t(x, df) + rates[..., None] * slab
        return special.logsumexp(np.log(mixed / scales) @ counts + weights)

    dfs = np.geomspace(*DF_RANGE, 17)[1::2]
    heavy = special.logsumexp([evidence(df, 0) for df in dfs], b=dfs / dfs.sum())
    return float(heavy - special.logsumexp([evidence(_NORMAL, 0), evidence(_NORMAL, ALIKE)], b=0.5))


def noise_gains(errors: np.ndarray, periods: list[int]) -> dict[int, float]:
    """Log Bayes factors against steady, normal noise, for each value of `Candidate.volatility`.

    `errors` are one-step errors over their sds, with NaN wherever they say nothing of the noise.
    """
    seen = np.flatnonzero(~np.isnan(errors))
    if seen.size <= 2 * WORST_STRETCH or not robust_sd(errors[seen]):
        return {}
    errors = errors / robust_sd(errors[seen])
    worst = np.convolve(np.log1p(errors[seen] ** 2), np.ones(WORST_STRETCH), "valid").argmax()
    errors[seen[worst : worst + WORST_STRETCH]] = np.nan
    sds = np.exp(_LOG_VARIANCES / 2)
    x = errors[:, None] / sds
    clean = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / sds
    slab = _t(x / _WIDTH, 1) / _WIDTH / sds
    # Each account learns the rate of outliers, so that many outliers are no sign of volatility.
    rates, weights = (nodes[::5] for nodes in rate_grid("additive", seen.size))
    found = []
    for rate in rates:
        likelihoods = np.nan_to_num((1 - rate) * clean + rate * slab, nan=1.0)
        seasonal = (_seasonal(likelihoods, period) for period in periods)
        found.append([_seasonal(likelihoods, 1), _drifting(likelihoods), *seasonal])
    steady, *others = special.logsumexp(np.array(found) + weights[:, None], axis=0)
    gains = dict(zip([0, *periods], np.subtract(others, steady).tolist(), strict=True))
    return {**gains, HEAVY_TAILS: _heavy(errors[~np.isnan(errors)])}
