"""Running totals that start again with each day, week, month, quarter or year."""

import numpy as np
import pandas as pd

from bmem.data import Observations

_CYCLES = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
# One or two falls may be breaks, and show no cycle.
_FEWEST_RESTARTS = 3
# The share of steps that must fit. The others may be outliers or corrections.
_MOST = 0.9
# No cycle is tried unless this share of all steps, restarts included, don't fall.
_RISING_SHARE = 0.6
# A cycle must hold more steps than this, on average.
_FEW_STEPS = 3
# A total restarts at no more than so many times this quantile of the steps within its cycles.
_RESTART_IN_STEPS = 2
_STEP_QUANTILE = 0.75


def restarting_cycle(data: Observations) -> str | None:
    """Pandas' code for the cycle within which the series only adds up, from one step's worth."""
    index = data.index.start_time if isinstance(data.index, pd.PeriodIndex) else data.index
    if data.multivariate or not isinstance(index, pd.DatetimeIndex):
        return None
    seen = data.observed[:, 0]
    values = data.values[seen, 0]
    steps = np.diff(values)
    if np.sum(steps < 0) < _FEWEST_RESTARTS or np.mean(steps >= 0) < _RISING_SHARE:
        return None
    for code in _CYCLES:
        new = np.diff(index[seen].tz_localize(None).to_period(code).asi8) > 0
        if not _FEWEST_RESTARTS <= new.sum() < new.size / _FEW_STEPS:
            continue
        rises_within = np.mean(steps[~new] >= 0) >= _MOST
        falls_between = np.mean(steps[new] < 0) >= _MOST
        if not (rises_within and falls_between):
            continue
        # A season may rise and fall back too, but not to nearly nothing.
        restart = np.median(values[1:][new])
        if 0 <= restart <= _RESTART_IN_STEPS * np.quantile(steps[~new], _STEP_QUANTILE):
            return code
    return None


def restart_notice(data: Observations) -> str | None:
    code = restarting_cycle(data)
    if code is None:
        return None
    conversion = "asfreq" if isinstance(data.index, pd.PeriodIndex) else "to_period"
    cycles = f'y.index.{conversion}("{code}")'
    return (
        f"The series looks like a running total that restarts each {_CYCLES[code]}, so its "
        "restarts may be listed as events and missed by forecasts. Model what each step adds, "
        f"which is y - y.groupby({cycles}).shift(fill_value=0), and add the forecasts up again."
    )
