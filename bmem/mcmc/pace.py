"""How often a draw repeats each step: just enough for what it moves to forget its last value."""

import numpy as np

# A step is repeated, up to the most, where fewer repeats would leave an autocorrelation time above
# this.
_WANTED_TIME = 2.8
_MOST_REPEATS = 5


def autocovariances(draws: np.ndarray) -> np.ndarray:
    """(lags, columns), for the first lags from 0 on."""
    centred = draws - draws.mean(axis=0)
    lags = range(min(len(draws) // 8, 12) + 1)
    return np.array(
        [np.einsum("ij,ij->j", centred[lag:], centred[: len(draws) - lag]) for lag in lags]
    )


def repeats(
    covariances: np.ndarray, heavy: np.ndarray, volatile: np.ndarray, first_effect: int
) -> np.ndarray:
    """For the sampler's `STEPS`, from a run that took each once a draw.

    `heavy` are the columns that the likelihood reads, and `volatile` those of the volatility. Fixed
    effects come last.
    """
    times = 1 + 2 * covariances[1:].sum(axis=0) / np.maximum(covariances[0], 1e-300)
    groups = times, times[heavy], times[first_effect:], times[volatile]
    counts = [round(group.max(initial=1.0) / _WANTED_TIME) for group in groups]
    return np.clip(counts, 1, _MOST_REPEATS)
