import numpy as np
import pandas as pd
import pytest

import bmem
from tests.oracles import ar1

AR1, Y = bmem.ARIMA(1, 0, 0), ar1(40)
DATED = pd.Series(Y, pd.date_range("2020-01-01", periods=40, freq="MS"))
X = pd.DataFrame({"a": np.sin(np.arange(40)), "b": np.arange(40.0) ** 2}, DATED.index)
FIXED = bmem.Level(sigma=0.5) + bmem.Noise(sigma=1)


@pytest.mark.parametrize(
    "y, message",
    [
        ([], "empty"),
        (["a", "b", "c"], "not numeric.*'a'"),
        ([1, 2, np.inf, 3], "infinite at 2"),
        ([np.nan] * 9, "Every value"),
        ([1.0, 2.0, 4.0], "too short.*3 observed"),
        (1e-200 * Y, "1e-100"),
        ("sales.csv", "read_series"),
        (None, "sequence of numbers"),
        (np.ones((9, 2)), "2 columns"),
        (Y * 1j, "complex"),
        (pd.Series(Y[:4], pd.to_datetime(["2020-01-01"] * 4)), "2020-01-01"),
    ],
)
def test_bad_series(y, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.sample(y, AR1)


@pytest.mark.parametrize("y, message", [([2.0] * 30, "constant"), (np.arange(30.0), "exact line")])
def test_a_series_without_noise_has_no_gaussian_fit(y, message):
    with pytest.raises(bmem.InputError, match=f"{message}.*GrossErrors"):
        bmem.fit(y, AR1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: bmem.ARIMA(-1, 0, 0), "order p"),
        (lambda: bmem.ARIMA(1.5, 0, 0), "whole number"),
        (lambda: bmem.ARIMA(10**9, 0, 0), "limit is 200"),
        (lambda: bmem.ARIMA(1, 0, 0, ar=1.0), "not stationary"),
        (lambda: bmem.ARIMA(0, 0, 1, ma=2), "not invertible"),
        (lambda: bmem.ARIMA(1, 0, 0, ar=[0.1, 0.2]), "needs 1"),
        (lambda: bmem.ARIMA(1, 0, 0, ma=0.3), "order is 0"),
        (lambda: bmem.ARIMA(1, 0, 0, seasonal=12), "P, D, Q, period"),
        (lambda: bmem.Noise(sigma=-1), "between 0"),
        (lambda: bmem.Level(sigma="big"), "PyMC distribution"),
        (lambda: bmem.Seasonal(365), "harmonics"),
        (lambda: bmem.Seasonal(12, 7), "at most 6"),
        (lambda: bmem.Trend(drift=True, sigma_slope=1), "fixes sigma_slope"),
        (lambda: bmem.StateSpace(np.eye(2), [1, 0, 0], np.eye(2)), "design has shape"),
        (lambda: bmem.StateSpace(np.eye(2), [1, 0], [[1, 2], [2, 1]]), "covariance"),
        (lambda: bmem.GrossErrors("student"), "slab must"),
        (lambda: bmem.GrossErrors(kinds=("spike",)), "kinds must"),
        (lambda: bmem.GrossErrors(rate=1.5), "between 0 and 1"),
        (lambda: bmem.GrossErrors(rate={"slope": 0.1}), "kinds are"),
        (lambda: bmem.sample(Y, bmem.ARIMA(30, 0, 20)), "too short"),
        (lambda: bmem.sample(Y, bmem.ARIMA), "is a class"),
        (lambda: bmem.sample(Y, bmem.Kalman()), "Expected a model"),
        (lambda: bmem.sample(Y, AR1, draws=0), "draws"),
        (lambda: bmem.sample(Y, AR1, bmem.GrossErrors(kinds="seasonal")), "period"),
        (lambda: bmem.sample(Y, FIXED, bmem.GrossErrors.tuned()), "not stationary"),
        (lambda: bmem.fit(Y, AR1, bmem.GrossErrors()), "bmem.sample"),
        (lambda: bmem.fit(Y, FIXED + bmem.Seasonal(52)), "longer than the data"),
        (lambda: bmem.fit(Y, FIXED + bmem.ARIMA(0, 1, 0)), "level component, the arima component"),
        (lambda: bmem.fit(Y, bmem.Level(sigma=0)), "no probability"),
        (lambda: bmem.fit(Y, FIXED + bmem.Regression(X.to_numpy()[:30])), "30 rows"),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X.shift(1, "MS"))),
            "not aligned.*2020-01-01",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X.shift(1))),
            "'a' is missing at 2020-01-01",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X.assign(c=2 * X.a))),
            "collinear.*'a'.*'c'",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X.assign(one=1))),
            "collinear.*level.*'one'",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X.assign(none=0))),
            "too little about the regressor 'none'",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X)).forecast(2),
            "future values.*2023-05-01",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X)).forecast(2, np.ones((3, 2))),
            "3 rows for 2",
        ),
        (
            lambda: bmem.fit(DATED, FIXED + bmem.Regression(X)).forecast(2, X[["a"]]),
            "lacks the regressors",
        ),
        (lambda: bmem.fit(Y, FIXED).forecast(2, X), "no Regression"),
        (lambda: bmem.fit(Y, FIXED).forecast(0), "steps"),
        (lambda: bmem.fit(Y, FIXED).forecast(10**9), "memory"),
        (lambda: bmem.fit(Y, FIXED).forecast(1, prob=95), "between 0 and 1"),
        (lambda: bmem.fit(Y, FIXED).outliers(50), "threshold"),
        (
            lambda: bmem.fit(Y, bmem.StateSpace(1, np.ones((40, 1, 1)), 1, 1)).forecast(1),
            "covers 40 times",
        ),
        (lambda: bmem.simulate(AR1, 10), "number for ar, sigma"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(bmem.InputError, match=message):
        call()


def test_a_boundary_estimate_says_so():
    with pytest.warns(bmem.TrustWarning, match="sigma_level is at the boundary"):
        result = bmem.fit(
            np.diff(np.random.default_rng(0).normal(size=100)), bmem.Level() + bmem.Noise()
        )
    assert result.params["sigma_level"] < 1e-2
    assert result.summary()["se"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    "method, message", [(bmem.Huber(), "only damps a huge outlier"), (bmem.AGSF(), "lasting jump")]
)
def test_a_filter_that_an_outlier_gets_the_better_of_says_so(method, message):
    rng = np.random.default_rng(0)
    y = rng.normal(size=60) + 0.3 * rng.normal(size=60).cumsum() + 9 * (np.arange(60) == 30)
    with pytest.warns(bmem.TrustWarning, match=message):
        bmem.fit(np.r_[y, 1e4], bmem.Level() + bmem.Noise(), method)
    assert not any(
        message in warning for warning in bmem.fit(y, bmem.Level() + bmem.Noise(), method).warnings
    )


def test_row_numbers_out_of_order_are_refused_but_times_are_sorted():
    x = np.cos(np.arange(30.0))
    y, model = (
        3 * x + np.arange(30) / 100,
        bmem.Regression(x) + bmem.Level(sigma=0.1) + bmem.Noise(sigma=0.1),
    )
    with pytest.raises(bmem.InputError, match="reset_index"):
        bmem.fit(pd.Series(y, range(29, -1, -1)), model)
    for index in (pd.Index(range(29, -1, -1), name="t"), pd.Index(range(2029, 1999, -1))):
        result = bmem.fit(pd.Series(y, index), model)
        np.testing.assert_array_equal(result.y, y[::-1])
        assert result.params["beta"] == pytest.approx(3, abs=0.02)


def test_two_regressors_of_one_name_cannot_be_given_a_future():
    first, second = np.cos(np.arange(30.0)), np.sin(np.arange(30.0))
    result = bmem.fit(
        first - second, bmem.Regression(first) + bmem.Regression(second) + bmem.Noise(sigma=1)
    )
    with pytest.raises(bmem.InputError, match="both called 'x1'"):
        result.forecast(2, [0.0, 1.0])
