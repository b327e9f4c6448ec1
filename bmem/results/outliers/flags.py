"""What a classical filter makes of each point, and its table of outliers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.io.timeindex.locating import labels_at
from bmem.results.prediction.mixtures import Z95
from bmem.system.layout import Layout

# Without probabilities, a point is listed when it lies this many sds from what the others predict.
_FAR = 3.0


class Flags(NamedTuple):
    """Averages over the draws, each (n, p), in the kernels' units."""

    error: np.ndarray  # one step ahead
    variance: np.ndarray
    # The point less its prediction from all others, each weighted as the filter weighted it.
    deleted: np.ndarray
    deleted_variance: np.ndarray
    weight: np.ndarray | None
    probability: dict[str, np.ndarray] | None

    @property
    def score(self) -> np.ndarray:
        return self.deleted / np.sqrt(self.deleted_variance)


def _listed(flags: Flags, threshold: float) -> np.ndarray:
    if flags.probability:
        return np.sum(list(flags.probability.values()), axis=0) >= threshold
    distance = np.nan_to_num(np.abs(flags.score))
    # One outlier also spoils the predictions of its neighbours, unless the filter played it down.
    padded = np.pad(distance, ((1, 1), (0, 0)))
    peaks = (distance >= _FAR) & (distance >= padded[:-2]) & (distance >= padded[2:])
    if flags.weight is None:
        return peaks
    return (flags.weight <= 1 - threshold) | (peaks & (flags.weight < 1))


def flag_table(
    layout: Layout, flags: Flags, threshold: float, weighs_every_point: bool
) -> pd.DataFrame:
    listed = _listed(flags, threshold)
    if weighs_every_point:
        listed &= np.abs(flags.score) >= _FAR
    where = np.nonzero(listed)
    times, series = where
    kinds = np.full(times.size, "additive", object)
    probability = np.full(times.size, np.nan)
    if flags.probability:
        by_kind = np.array([values[where] for values in flags.probability.values()])
        kinds = np.array(list(flags.probability), object)[by_kind.argmax(axis=0)]
        probability = np.minimum(by_kind.sum(axis=0), 1)
    additive = kinds == "additive"
    middle = np.where(additive, flags.deleted[where], flags.error[where])
    reach = Z95 * np.sqrt(np.where(additive, flags.deleted_variance[where], flags.variance[where]))
    size, lower, upper = (
        layout.effect(times, series, middle + side * reach) for side in (0, -1, 1)
    )
    columns: dict[str, object] = {"kind": pd.array(kinds, dtype="str"), "probability": probability}
    columns |= {"size": size, "lower": lower, "upper": upper, "score": flags.score[where]}
    if flags.weight is not None:
        columns["weight"] = flags.weight[where]
    columns["percent"] = layout.percent(times, series, size)
    columns["end"] = labels_at(layout.data.index, [-1] * len(size))
    # A filter doesn't follow an innovation's later effect.
    columns["impact"] = np.where(additive, size, np.nan)
    return layout.data.events(list(times), list(series), columns)
