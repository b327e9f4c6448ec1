"""A notice of an episode that may still be running at the end of the data."""

import numpy as np

from bmem.io.timeindex.index import iso_time
from bmem.kernels.episodes.prior import FIRST, LENGTH
from bmem.results.fitted import Fitted

# An end is worth a notice if its chance reaches into a 95% interval.
_TAIL = 0.025


def running_notice(fitted: Fitted, steps: int) -> str | None:
    """If an episode is likely to be running, or a likely shock may be an episode that ends within so many steps."""
    shocks = fitted.trace.shocks
    n = len(fitted.layout.y)
    firsts = shocks.episodes[:, FIRST].astype(int)
    stops = firsts + shocks.episodes[:, LENGTH]
    running = stops > n
    if not running.any():
        return None
    first = np.bincount(firsts[running]).argmax()
    chance = running.sum() / len(shocks.draws)
    ending = np.sum(running & (stops < n + steps)) / len(shocks.draws)
    happened = fitted.trace.probability[:, first].mean(axis=0).sum()
    if chance < 0.5 and (happened < 0.5 or max(ending, chance * (first == n - 1)) < _TAIL):
        return None
    time = iso_time(fitted.layout.data.index[first])
    return (
        f"The shock at {time} is still running at the end of the data. With a probability of {chance:.0%} it is an "
        "episode that goes on, and the forecast allows both for that and for its end. If you know its course, "
        "describe it with an Event."
    )
