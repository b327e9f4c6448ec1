"""The notice for a running total that restarts."""

import re

import numpy as np
import pandas as pd
import pytest

from bmem.data import as_observations
from bmem.results.diagnostics.restarts import restart_notice

CASES = {
    "day": (pd.date_range("2024-01-01", periods=200, freq="h"), "D"),
    "week": (pd.bdate_range("2024-01-01", periods=60), "W"),
    "month": (pd.date_range("2024-01-01", periods=130), "M"),
    "quarter": (pd.date_range("2024-01-01", periods=70, freq="W"), "Q"),
    "year": (pd.period_range("2018-01", periods=60, freq="M"), "Y"),
}


def running_total(index, code):
    steps = pd.Series(np.random.default_rng(0).poisson(100, len(index)), index, float)
    times = index.start_time if isinstance(index, pd.PeriodIndex) else index
    return steps, steps.groupby(times.to_period(code)).cumsum()


@pytest.mark.parametrize("cycle", CASES)
def test_the_notice_names_the_cycle_and_its_remedy_gives_the_steps(cycle):
    steps, y = running_total(*CASES[cycle])
    notice = restart_notice(as_observations(y.mask(np.arange(len(y)) == 17, 0.0)))
    assert f"restarts each {cycle}," in notice
    remedy = re.search(r"which is (.*), and add", notice)[1]
    pd.testing.assert_series_equal(eval(remedy, {"y": y}), steps)


def test_steps_a_total_that_goes_on_and_a_rising_season_get_none():
    steps, total = running_total(*CASES["year"])
    for y in (steps, steps.cumsum(), total + 2000, total.to_numpy()):
        assert restart_notice(as_observations(y)) is None
