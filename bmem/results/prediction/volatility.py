"""The size of the noise at each time, and its lasting changes."""

import numpy as np
import pandas as pd

from bmem.components.parameter import fraction
from bmem.errors import InputError
from bmem.results.fitted import Fitted

# A change is listed if it at least doubles or halves the sd, between stretches of at least so many
# points.
_LEAST_RATIO = 2.0
_SHORTEST = 12
_SHORTEST_SHARE = 0.05


def _log_volatility(fitted: Fitted) -> np.ndarray:
    if fitted.layout.latent.sigma is None:
        raise InputError(
            f"The noise of {fitted.problem.model!r} doesn't change. "
            "Add bmem.Volatility() to the model."
        )
    return fitted.trace.shocks.log_volatility.astype(float)


def volatility(fitted: Fitted, prob: float) -> pd.DataFrame:
    tail = (1 - fraction("prob", prob)) / 2
    factors = np.sqrt(fitted.layout.latent.variances(_log_volatility(fitted)))
    columns = np.quantile(factors, [0.5, tail, 1 - tail], axis=0).T
    return pd.DataFrame(columns, fitted.problem.data.index, ["volatility", "lower", "upper"])


def _breaks(path: np.ndarray, start: int, stop: int, shortest: int) -> list[int]:
    """Binary segmentation of a path of log sds, by least squares."""
    if stop - start < 2 * shortest:
        return []
    before = np.arange(shortest, stop - start - shortest + 1)
    after = stop - start - before
    sums = np.cumsum(path[start:stop])
    gaps = (sums[-1] - sums[before - 1]) / after - sums[before - 1] / before
    time = start + int(before[np.argmax(before * after * gaps**2)])
    return [*_breaks(path, start, time, shortest), time, *_breaks(path, time, stop, shortest)]


def noise_changes(fitted: Fitted) -> pd.DataFrame:
    index = fitted.problem.data.index
    n = len(index)
    times = []
    ratios = np.zeros((3, 0))
    if fitted.layout.latent.sigma is not None:
        paths = _log_volatility(fitted)[:, :n] / 2
        times = _breaks(paths.mean(axis=0), 0, n, max(_SHORTEST, int(_SHORTEST_SHARE * n)))
    # The least of the changes is dropped until all that are left are large and certain.
    while times:
        means = np.add.reduceat(paths, [0, *times], axis=1) / np.diff([0, *times, n])
        logs = np.quantile(np.diff(means), [0.5, 0.025, 0.975], axis=0)
        certain = logs[1] * logs[2] > 0
        sizes = np.where(certain, np.abs(logs[0]), 0.0)
        if sizes.min() >= np.log(_LEAST_RATIO):
            ratios = np.exp(logs)
            break
        del times[int(np.lexsort([np.abs(logs[0]), sizes])[0])]
    ratio, lower, upper = ratios
    labels = index[times].to_flat_index()
    return pd.DataFrame({"time": labels, "ratio": ratio, "lower": lower, "upper": upper})
