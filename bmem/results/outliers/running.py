"""A notice of an episode that may still be running at the end of the data."""

import numpy as np

from bmem.io.timeindex.index import iso_time
from bmem.kernels.episodes.prior import LENGTH
from bmem.results.fitted import Fitted
from bmem.results.outliers.episodes import spans

# A course is worth a notice if its chance reaches into a 95% interval.
_TAIL = 0.025


def notice(fitted: Fitted, first: int | np.integer) -> str:
    time = iso_time(fitted.layout.data.index[first])
    return (
        f"The shock at {time} is still running at the end of the data. It may last or end, and the "
        "forecast's interval allows for both. If you know its course, describe it with an Event."
    )


def running_notice(fitted: Fitted, steps: int) -> str | None:
    """If an episode is likely to go on, or a likely shock may be one that ends within `steps`."""
    shocks = fitted.trace.shocks
    n = len(fitted.layout.y)
    firsts, stops = spans(fitted)
    running = stops > n
    if not running.any():
        return None
    first = np.bincount(firsts[running]).argmax()
    chance = running.sum() / len(shocks.draws)
    ending = running & (firsts + shocks.episodes[:, LENGTH] < n + steps)
    happened = fitted.trace.probability[:, first].mean(axis=0).sum()
    # Of a shock at the last time, not even the kind is known.
    doubtful = first == n - 1 or ending.sum() >= _TAIL * len(shocks.draws)
    if chance < 0.5 and not (happened >= 0.5 and doubtful):
        return None
    return notice(fitted, first)
