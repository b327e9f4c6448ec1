import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.results.outliers.rivals import group_rivals, size_draws
from bmem.results.result import record_of
from tests.oracles import ar1, effect

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
N, AR1 = 150, bmem.ARIMA(1, 0, 0)
DAYS = pd.date_range("2024-01-01", periods=N)
CLEAN = 100 + ar1(N, 0.5, seed=2)


def sampled(values, model=AR1, index=DAYS):
    return bmem.sample(
        pd.Series(values, index), model, bmem.GrossErrors(open_ended=True), draws=200, tune=100, chains=1, seed=1
    )


def spans(result):
    table = result.outliers()
    return list(zip(*(result.y.index.get_indexer(table[name]).tolist() for name in ("time", "end")), strict=True))


def during(first, last):
    return (np.arange(N) >= first) & (np.arange(N) <= last)


def test_an_outage_in_a_random_walk_is_one_row_and_is_bridged_by_a_line(tmp_path):
    walk = 100 + np.cumsum(np.random.default_rng(0).normal(size=N))
    result = sampled(np.where(during(60, 64), 0.0, walk), bmem.ARIMA(0, 1, 0))
    assert spans(result) == [(60, 64)]
    # The mean of a Brownian bridge is the straight line between its ends.
    line = np.interp(np.arange(N), np.flatnonzero(~during(60, 64)), walk[~during(60, 64)])
    np.testing.assert_allclose(result.clean(), line, atol=0.3)
    row = result.outliers().iloc[0]
    assert row["size"] == pytest.approx(-line[60:65].mean(), abs=0.3) and row["percent"] == pytest.approx(-100)
    band = result.clean(keep_shifts=True, prob=0.95).iloc[62]
    assert band["upper"] - band["lower"] == pytest.approx(2 * 1.96 * result.params["sigma"] * 1.5**0.5, rel=0.1)
    result.save(tmp_path / "saved.nc")
    pd.testing.assert_frame_equal(bmem.load(tmp_path / "saved.nc").outliers(), result.outliers())
    assert len(result.plot().axes[0].patches) == 1


@pytest.mark.parametrize(
    "added, expected",
    [
        (-10.0 * during(50, 69), [(50, 69)]),
        (np.where(during(50, 53), np.resize([-30.0, -12, -45, -20], N), 0), [(50, 53)]),
        (12.0 * during(50, 50) - 12 * during(51, 51), [(50, -1), (51, -1)]),
        (12.0 * np.isin(np.arange(N), [50, 52, 55]), [(50, -1), (52, -1), (55, -1)]),
        (20 * effect("shift", 50, N) - 15 * effect("shift", 60, N), [(50, -1), (60, -1)]),
        (-10.0 * during(40, 99), [(40, -1), (100, -1)]),
    ],
    ids=["strike", "ragged run", "opposite spikes", "near spikes", "shifts that don't cancel", "a long regime"],
)
def test_what_is_an_episode(added, expected):
    assert spans(sampled(CLEAN + added)) == expected


def test_neighbours_among_many_like_spikes_met_by_chance():
    pair, others = 12.0 * during(50, 50) + 20 * during(51, 51), 15.0 * np.isin(np.arange(N), [9, 30, 77, 101, 133])
    assert (50, 51) in spans(sampled(CLEAN + pair))
    assert sampled(CLEAN + pair + others).outliers()["end"].isna().all()


def test_an_update_closes_an_outage():
    y = pd.Series(CLEAN - 30 * during(128, 133), DAYS)
    early = sampled(y.to_numpy()[:132], index=DAYS[:132])
    assert spans(early) == [(128, -1)] and spans(early.update(y[132:])) == [(128, 133)]


@pytest.mark.parametrize(
    "index", [DAYS.to_period(), pd.RangeIndex(1850, 1850 + N), pd.Index(map("t{}".format, range(N)))]
)
def test_ends_come_back_from_a_checkpoint(index, tmp_path):
    table = pd.DataFrame({"a": CLEAN - 20 * during(50, 55) + 12 * during(90, 90)}, index)
    options = {"draws": 100, "tune": 0, "chains": 1, "seed": 1, "cores": 1, "checkpoint": tmp_path / "progress.jsonl"}
    with pytest.warns(bmem.TrustWarning):
        first, again = (bmem.sample_many(table, AR1, **options) for _ in range(2))
    assert first.outliers["end"][0] == index[55] and first.outliers["end"].isna().tolist() == [False, True]
    pd.testing.assert_frame_equal(again.outliers, first.outliers)


def test_rivals_lie_within_three_steps_of_their_row():
    # A shift that comes on over ten steps could be dated at any of them.
    fitted = record_of(sampled(100 + ar1(N, 0.0) + np.clip(0.25 * (np.arange(N) - 70), 0, 2.5))).fitted
    rows = [np.array(rivals.cells) // 3 for rivals in group_rivals(fitted, size_draws(fitted), 0.05)]
    assert max(np.abs(times - times[0]).max() for times in rows) == 3
