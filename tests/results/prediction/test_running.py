import warnings

import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
N, AR1, QUICK = 200, bmem.ARIMA(1, 0, 0), {"draws": 400, "tune": 100, "chains": 1, "seed": 1}
CLEAN = pd.Series(100 + ar1(N, 0.5, seed=2), pd.date_range("2024-01-01", periods=N))
FALLEN = CLEAN - 30 * (np.arange(N) >= N - 5)
OPEN = bmem.GrossErrors(open_ended=True)
RUNNING = "The shock at 2024-07-14 is still running"


def test_a_recent_shift_may_end_as_often_as_the_prior_says(tmp_path):
    result = bmem.sample(FALLEN, AR1, OPEN, **QUICK)
    result.save(tmp_path / "saved.nc")
    with pytest.warns(bmem.TrustWarning, match=RUNNING):
        table = bmem.load(tmp_path / "saved.nc").forecast(10)
    assert table["forecast"].between(67, 73).all() and table["upper"].iloc[-1] > 97
    # Half of all shifts end, after a length whose logarithm is uniform up to a tenth of the series.
    rng = np.random.default_rng(0)
    lengths = np.where(rng.random(100_000) < 0.5, np.floor(21 ** rng.random(100_000)), np.inf)
    back = (result.forecast_paths(10, paths=4000, seed=1) > 85).mean(axis=1)
    np.testing.assert_allclose(back, [np.mean(lengths[lengths >= 5] < 5 + h) for h in range(1, 11)], atol=0.025)


@pytest.mark.filterwarnings("error:The shock")
def test_gross_errors_as_given_takes_a_shift_to_last():
    assert bmem.sample(FALLEN, AR1, bmem.GrossErrors(), **QUICK).forecast(10)["upper"].max() < 76


@pytest.mark.parametrize("first, stop", [(N, N), (100, N), (N - 10, N - 4)], ids=["none", "old shift", "over"])
@pytest.mark.filterwarnings("error:The shock")
def test_nothing_changes_if_no_shock_is_running(first, stop):
    y = CLEAN - 30 * np.isin(np.arange(N), range(first, stop))
    chosen, plain = (bmem.sample(y, AR1, method, **QUICK).forecast(10) for method in (OPEN, None))
    np.testing.assert_allclose(chosen, plain, atol=0.1)


def test_a_ragged_run_may_go_on():
    y = CLEAN - np.r_[np.zeros(N - 5), 60, 20, 80, 25, 70]
    with pytest.warns(bmem.TrustWarning, match="still running"):
        table = bmem.sample(y, AR1, bmem.GrossErrors(kinds="additive", open_ended=True), **QUICK).forecast(30)
    assert table["lower"].iloc[0] < 35 and table["lower"].iloc[-1] > 95


def test_updates_batches_and_backtests_see_it_too():
    with pytest.warns(bmem.TrustWarning, match=RUNNING):
        assert bmem.sample(CLEAN[:-5], AR1, OPEN, **QUICK).update(FALLEN[-5:]).forecast(10)["upper"].max() > 97
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch = bmem.sample_many({"fallen": FALLEN, "clean": CLEAN}, AR1, OPEN, steps=10, cores=1, **QUICK)
    assert [RUNNING in text for text in batch.status["warning"]] == [True, False] and len(caught) == 1
    outage = CLEAN - 30 * np.isin(np.arange(N), range(N - 9, N - 3))
    results = {
        "open": bmem.sample(outage, AR1, OPEN, **QUICK),
        "plain": bmem.sample(outage, AR1, bmem.GrossErrors(), **QUICK),
    }
    covered = bmem.backtest(results, 5, origins=1, start=outage.index[-5], prob=0.8)["coverage"]
    assert (covered["open", 5], covered["plain", 5]) == (1, 0)


@pytest.mark.parametrize("fall", [10, 30, 1000])
def test_a_far_last_point_is_announced_whatever_its_likeliest_kind(fall):
    spiky = CLEAN + 12 * (np.arange(N) % 20 == 7)
    result = bmem.sample(spiky - fall * (np.arange(N) == N - 1), AR1, OPEN, **QUICK)
    assert result.outlier_probability["additive"].iloc[-1] > 0.6
    with pytest.warns(bmem.TrustWarning, match="2024-07-18 is still running.*may be a spike"):
        assert result.forecast(1)["lower"].iloc[0] < 100 - 0.6 * fall
