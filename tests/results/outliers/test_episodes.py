import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bmem
from bmem.results.outliers.rivals import group_rivals, size_draws
from bmem.results.reporting.gathering import gather
from bmem.results.result import record_of
from tests.oracles import ar1, effect

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
N = 150
AR1 = bmem.ARIMA(1, 0, 0)
DAYS = pd.date_range("2024-01-01", periods=N)
CLEAN = 100 + ar1(N, 0.5, seed=2)
QUICK = {"draws": 300, "tune": 150, "chains": 1, "seed": 1, "progressbar": False}


def sampled(values, model=AR1, method=None, **options):
    return bmem.sample(pd.Series(values, DAYS[: len(values)]), model, method, **QUICK | options)


def spans(result):
    table = result.outliers()
    firsts, lasts = (result.y.index.get_indexer(table[name]).tolist() for name in ("time", "end"))
    return list(zip(firsts, lasts, strict=True))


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
    assert row["size"] == pytest.approx(-line[60:65].mean(), abs=0.3)
    assert row["impact"] == pytest.approx(-line[60:65].sum(), abs=1.5)
    assert row["percent"] == pytest.approx(-100, abs=0.1)
    band = result.clean(keep_shifts=True, prob=0.95).iloc[62]
    width = 2 * 1.96 * result.params["sigma"] * 1.5**0.5
    assert band["upper"] - band["lower"] == pytest.approx(width, rel=0.1)
    parts = result.components()
    np.testing.assert_allclose(parts["episode"], -line * during(60, 64), atol=0.5)
    np.testing.assert_allclose(result.outlier_weight[60:65], 0.0)
    assert result.residuals().isna().to_numpy().nonzero()[0].tolist() == [0, *range(60, 65)]
    result.save(tmp_path / "saved.nc")
    pd.testing.assert_frame_equal(bmem.load(tmp_path / "saved.nc").outliers(), result.outliers())
    assert len(result.plot().axes[0].patches) == 1


@pytest.mark.parametrize(
    "added, expected",
    [
        (-10.0 * during(50, 69), [(50, 69)]),
        (-10.0 * during(50, 69) + 12 * during(60, 60), [(50, 69)]),
        (np.where(during(50, 57), np.resize([-30.0, 12, -45, 20, 33], N), 0), [(50, 57)]),
        (12.0 * np.isin(np.arange(N), [50, 55, 63]), [(50, -1), (55, -1), (63, -1)]),
        (20 * effect("shift", 50, N) - 15 * effect("shift", 90, N), [(50, -1), (90, -1)]),
    ],
    ids=["strike", "with a spike inside", "nonsense", "near spikes", "shifts that don't cancel"],
)
def test_what_is_an_episode(added, expected):
    assert spans(sampled(CLEAN + added)) == expected


def test_a_shift_that_outlasts_an_episode_keeps_its_row():
    result = sampled(CLEAN - 40 * during(50, 69) + 12 * effect("shift", 60, N))
    assert spans(result) == [(50, 69), (60, -1)]


def test_gross_errors_written_out_lists_the_shifts():
    result = sampled(CLEAN - 10 * during(50, 69), method=bmem.GrossErrors())
    assert spans(result) == [(50, -1), (70, -1)]


def test_each_fall_recovers_at_its_own_pace():
    since = np.arange(N) - np.array([[20], [70]])
    falls = -40 * np.array([[0.45], [0.92]]) ** np.abs(since) * (since >= 0)
    result = sampled(CLEAN + falls.sum(axis=0))
    table = result.outliers()
    assert table["time"].tolist() == [DAYS[20], DAYS[70]]
    np.testing.assert_allclose(table["impact"], falls.sum(axis=1), rtol=0.2)
    assert np.abs(result.clean() - CLEAN).mean() < 0.5


def test_impact_adds_up_each_kind_over_the_observed_times():
    planted = {"additive": (20, 15.0), "transient": (60, -15.0), "shift": (110, 12.0)}
    effects = np.array([size * effect(kind, time, N) for kind, (time, size) in planted.items()])
    effects[:, 130:140] = np.nan
    table = sampled(CLEAN + effects.sum(axis=0)).outliers()
    assert table["kind"].tolist() == list(planted)
    np.testing.assert_allclose(table["impact"], np.nansum(effects, axis=1), rtol=0.15)


@pytest.fixture(scope="module")
def busy():
    """Six spikes that grow, and a strike that is shallower than any."""
    spikes = np.zeros(N)
    spikes[[10, 25, 40, 100, 115, 130]] = [20, 26, 32, 38, 44, 50]
    return sampled(CLEAN + spikes - 10 * during(60, 79))


def test_summaries_lead_with_the_events_of_most_impact(busy):
    order = [str(day.date()) for day in DAYS[[60, 130, 115, 100, 40, 25, 10]]]
    findings = gather(busy, record_of(busy).fitted)
    assert [sentence.split()[1].rstrip(",") for sentence in findings.sentences[1:6]] == order[:5]
    assert "2 smaller events follow" in findings.sentences[6]
    lines = findings.text().split("Outliers\n")[1].splitlines()[1:9]
    assert lines.pop(5) == "2 smaller events follow:"
    assert [line.split()[0] for line in lines] == order
    axis = busy.plot().axes[0]
    assert [str(text.xy[0])[:10] for text in axis.texts] == order[:5]
    assert "1: 1 March 2024" in axis.get_title("left") and "and 2 smaller" in axis.get_title("left")
    pyplot.close("all")


def test_the_probability_and_both_ends_are_shares_of_draws():
    result = sampled(
        CLEAN - 7 * during(50, 58) - 3 * during(49, 49) - 3 * during(59, 59), draws=1000
    )
    (row,) = result.outliers().itertuples()
    first, length = record_of(result).fitted.trace.shocks.episodes[:, :2].T
    holding = (first <= 54) & (54 < first + length)
    assert row.probability == pytest.approx(holding.sum() / 1000, abs=0.01)
    _, *panels = result.plot_event(row.time).axes
    for axis, times in zip(panels, (first, first + length - 1), strict=True):
        heights = sorted(segment[1, 1] for segment in axis.collections[0].get_segments())
        shares = np.sort(np.bincount(times[holding].astype(int))) / holding.sum()
        np.testing.assert_allclose(heights[-2:], shares[-2:], atol=0.03)
        assert heights[-1] < 0.99
    with pytest.raises(bmem.InputError, match="almost surely no such outlier"):
        result.plot_event(DAYS[120], "episode")
    pyplot.close("all")


@pytest.mark.parametrize(
    "added", [-30 * during(128, 133), -CLEAN * during(128, 133)], ids=["level", "zeros"]
)
def test_updates_open_and_close_an_outage(added):
    y = pd.Series(CLEAN + added, DAYS)
    early = sampled(y.to_numpy()[:125], draws=100)
    inside = early.update(y[125:132])
    assert spans(early) == [] and spans(inside)[0][0] == 128
    assert spans(inside.update(y[132:])) == [(128, 133)]


@pytest.mark.parametrize(
    "index",
    [DAYS.to_period(), pd.RangeIndex(1850, 1850 + N), pd.Index(map("t{}".format, range(N)))],
)
def test_ends_come_back_from_a_checkpoint(index, tmp_path):
    table = pd.DataFrame({"a": CLEAN - 20 * during(50, 55) + 12 * during(90, 90)}, index)
    options = {
        "draws": 100,
        "tune": 0,
        "chains": 1,
        "seed": 1,
        "cores": 1,
        "checkpoint": tmp_path / "progress.jsonl",
    }
    with pytest.warns(bmem.TrustWarning):
        first, again = (bmem.sample_many(table, AR1, **options) for _ in range(2))
    assert first.outliers["end"][0] == index[55] and first.outliers["end"].isna().tolist() == [
        False,
        True,
    ]
    pd.testing.assert_frame_equal(again.outliers, first.outliers)


def test_rivals_lie_within_three_steps_of_their_row():
    # A shift that comes on over ten steps could be dated at any of them.
    values = 100 + ar1(N, 0.0) + np.clip(0.25 * (np.arange(N) - 70), 0, 2.5)
    fitted = record_of(sampled(values, method=bmem.GrossErrors())).fitted
    rows = [
        np.array(rivals.cells) // 3 for rivals in group_rivals(fitted, size_draws(fitted), 0.05)
    ]
    assert max(np.abs(times - times[0]).max() for times in rows) == 3
