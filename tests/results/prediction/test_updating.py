import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

AR1 = bmem.ARIMA(1, 0, 0)
OPTIONS = {"method": bmem.GrossErrors(), "seed": 1, "progressbar": False}
Y = pd.Series(ar1(160, 0.5, seed=6), pd.date_range("2010-01-01", periods=160, freq="MS"))
Y.iloc[40] += 9


@pytest.fixture(scope="module")
def early():
    return bmem.sample(Y.iloc[:150], AR1, **OPTIONS)


@pytest.mark.parametrize("kind, length", [("additive", 1), ("shift", 10)])
def test_later_points_settle_the_kind_as_a_refit_does(early, kind, length):
    y = Y.copy()
    y.iloc[150 : 150 + length] += 10
    first = early.update(y.iloc[150])
    assert (
        first.outlier_probability.iloc[-1].max() < 0.9
        and first.outliers()["probability"].iloc[-1] > 0.99
    )
    updated = first.update(y.iloc[151:])
    refitted = bmem.sample(y, AR1, **OPTIONS)
    pd.testing.assert_frame_equal(
        updated.outliers()[["time", "kind"]], refitted.outliers()[["time", "kind"]]
    )
    assert updated.outliers()["kind"].iloc[-1] == kind and not updated.refit_due
    np.testing.assert_allclose(updated.outlier_probability, refitted.outlier_probability, atol=0.08)
    np.testing.assert_allclose(updated.forecast(3), refitted.forecast(3), atol=0.25)
    assert updated.params["sigma"] == early.params["sigma"] and len(early.y) == 150
    assert updated.outlier_count().loc[:1].sum() == 0


def test_a_filter_is_updated_exactly_and_skipped_dates_become_gaps():
    model = bmem.Level(sigma=0.3) + bmem.Noise(sigma=1)
    updated = bmem.fit(Y.iloc[:150], model).update(Y.iloc[[152, 151, 155]])
    whole = bmem.fit(Y.drop(Y.index[[150, 153, 154]]).iloc[:153], model)
    pd.testing.assert_frame_equal(updated.forecast(2), whole.forecast(2))
    assert updated.y.isna().sum() == 3


@pytest.mark.parametrize(
    "new, reason", [(ar1(60, 0.5), "60 points have been added"), (6 * ar1(20, 0.5), "far from")]
)
def test_it_says_when_a_refit_is_due(early, new, reason):
    with pytest.warns(bmem.TrustWarning, match=reason):
        assert early.update(new).refit_due


@pytest.mark.parametrize(
    "new, message",
    [
        (Y.iloc[149:], "already run to 2022-06-01"),
        (Y.iloc[150:].shift(3, "D"), "not one of the times"),
        (Y.iloc[150:].tz_localize("UTC"), "don't continue"),
        ([], "empty"),
    ],
)
def test_points_that_do_not_follow_are_refused(early, new, message):
    with pytest.raises(bmem.InputError, match=message):
        early.update(new)


@pytest.fixture(scope="module")
def level():
    y = 50 + bmem.simulate(bmem.Level(sigma=0.5) + bmem.Noise(sigma=1), 60, seed=0)
    return bmem.sample(y, bmem.Level() + bmem.Noise(), **OPTIONS)


def test_a_huge_spike_among_new_points_counts_for_no_more_than_a_gap(level):
    last = level.y.iloc[-1]
    np.testing.assert_allclose(
        level.update([1e5, last]).forecast(1), level.update([np.nan, last]).forecast(1), atol=0.5
    )


def test_a_closing_run_of_absurd_values_is_warned_of(level):
    with pytest.warns(bmem.TrustWarning, match="too far to follow"):
        level.update([1e8, 1e8])
    assert not level.update([1e8]).warnings


def test_a_filter_that_follows_a_far_point_says_so():
    with pytest.warns(bmem.TrustWarning, match="2022-07-01 is far from its prediction"):
        assert (
            bmem.fit(Y.iloc[50:150], AR1, bmem.AGSF(additive_factor=1, innovation_factor=1))
            .update([40, 0])
            .refit_due
        )
    assert not bmem.fit(Y.iloc[50:150], AR1, bmem.Huber()).update([40, 0]).refit_due


@pytest.mark.filterwarnings("ignore::bmem.DataWarning")
@pytest.mark.parametrize(
    "labels", [1990 + np.arange(60) / 12, Y.index[:60].strftime("%Y%m").astype(int)]
)
def test_decimal_years_and_packed_dates_are_continued(labels):
    y = pd.Series(ar1(60), labels)
    known = bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0)
    found = bmem.fit(y.iloc[:52], known).update(y.iloc[53:])
    np.testing.assert_array_equal(found.y, y.where(np.arange(60) != 52))


def test_a_row_keeps_its_names_and_its_time():
    table = pd.DataFrame({"a": ar1(40, seed=1), "b": ar1(40, seed=2)}, Y.index[:40])
    result = bmem.fit(
        table.iloc[:37], bmem.StateSpace([[0.5]], [[1.0], [1.0]], [1.0], np.eye(2), stationary=True)
    )
    pd.testing.assert_frame_equal(
        result.update(table.iloc[39][["b", "a"]]).y, result.update(table.iloc[39:]).y
    )
    regression = bmem.fit(
        table.iloc[:39] @ [1, 5] + ar1(39), bmem.Regression(table.iloc[:39]) + bmem.Noise()
    )
    pd.testing.assert_frame_equal(
        regression.forecast(1, table.iloc[39][["b", "a"]]), regression.forecast(1, table)
    )
