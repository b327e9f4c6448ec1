"""What medians tell of events' sizes, before any fit.

`values` are those that the model is fitted to.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmem.components.calendar.spans import DAY, Spans, weekday
from bmem.scaling import robust_sd, running_median

# In robust sds of the series about its running median and its seasons.
_PLAINLY = 4.0
# The level is a running median over a week, and over at least so many points.
_NARROWEST_MEDIAN = 15
# A season is taken out only if it has come round so many times.
_FEWEST_CYCLES = 3
# A day is compared with the working days of its block of so many days.
_BLOCK_DAYS = 28


def plain_sizes(
    values: np.ndarray, X: np.ndarray, spans: Spans, periods: list[float]
) -> np.ndarray:
    """The rough size of each regressor's event if it plainly stands out, and otherwise 0."""
    odd_week = int(7 * DAY / spans.step) | 1
    rest = pd.Series(values - running_median(values, max(_NARROWEST_MEDIAN, odd_week)))
    for period in periods:
        if float(period).is_integer() and values.size >= _FEWEST_CYCLES * period:
            rest -= rest.groupby(np.arange(values.size) % int(period)).transform("median")
    sizes = np.nan_to_num([rest[column > 0.5].median() for column in X[: values.size].T])
    return np.where(np.abs(sizes) > _PLAINLY * robust_sd(rest.dropna().to_numpy()), sizes, 0.0)


def like_a_weekend(
    values: np.ndarray, times: np.ndarray, spans: Spans, weekend: Sequence[int] = (5, 6)
) -> bool:
    """Whether weekends move the series the way that these times do, and at least half as far.

    A holiday of that sort changes little when it falls on a weekend, whereas a day on which a shop
    is closed does.
    """
    days = spans.first[: values.size]
    free = np.isin(weekday(days), weekend)
    series = pd.Series(values).groupby(days).transform("mean")
    working_day = series.where(~free).groupby(days // _BLOCK_DAYS).transform("median")
    rest = (series - working_day).dropna()
    holiday = rest[times[rest.index]].median()
    usual = rest[free[rest.index]].median()
    return bool(usual * holiday > 0.5 * holiday**2)
