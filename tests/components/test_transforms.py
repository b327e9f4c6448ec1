"""`Log`, `BoxCox` and `Counts`: the model is on one scale, and every answer on the data's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import bmem
from bmem.methods.parsing import parse_model
from bmem.system.transform import Transform
from tests.oracles import ar1, ar1_covariance

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
AR1 = bmem.ARIMA(1, 0, 0)
Y = np.exp(3 + 0.3 * ar1(100, 0.8, seed=5))
Y[60] *= 8


@pytest.fixture(scope="module")
def logged():
    return bmem.sample(Y, bmem.Log(AR1), seed=1)


@pytest.mark.parametrize("power", [0.0, 0.5, -1.0])
def test_the_log_likelihood_is_the_density_of_the_records(power):
    model = bmem.BoxCox(bmem.ARIMA(1, 0, 0, ar=0.8, sigma=0.4, mean=2), power)
    gaussian = stats.multivariate_normal(np.full(100, 2), ar1_covariance(100, 0.8, 0.4))
    expected = gaussian.logpdf(special.boxcox(Y, power)) + (power - 1) * np.log(Y).sum()
    assert bmem.fit(Y, model).loglik == pytest.approx(expected)
    assert bmem.build(Y, model, bmem.Kalman()).logp().eval(mode="FAST_COMPILE") == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "method",
    [
        bmem.Kalman(),
        bmem.AGSF(),
        bmem.Huber(),
        bmem.ScoreT(),
        bmem.GaussianSum(),
        bmem.GrossErrors(),
    ],
    ids=repr,
)
def test_log_gives_what_the_logarithms_give_with_any_method(method):
    run = (
        (lambda *given: bmem.sample(*given, draws=200, seed=1))
        if isinstance(method, bmem.GrossErrors)
        else bmem.fit
    )
    ours = run(Y, bmem.Log(AR1), method)
    by_hand = run(np.log(Y), AR1, method)
    np.testing.assert_allclose(ours.forecast(3), np.exp(by_hand.forecast(3)), rtol=1e-6)
    np.testing.assert_allclose(ours.clean(), np.exp(by_hand.clean()), rtol=1e-3)
    assert list(ours.outliers()["time"]) == list(by_hand.outliers()["time"])


def test_an_event_is_in_the_datas_units_and_in_percent(logged):
    event = logged.outliers().set_index("time").loc[60]
    assert event["lower"] < Y[60] * 7 / 8 < event["upper"]
    assert event["percent"] == pytest.approx(
        100 * event["size"] / (Y[60] - event["size"]), rel=0.02
    )


def test_components_add_up_to_the_series(logged):
    parts = logged.components().drop(columns=logged.components().filter(regex="_(lower|upper)$"))
    np.testing.assert_allclose(parts.sum(axis=1), Y, rtol=1e-6)


@pytest.mark.parametrize("ic", ["loo", "lfo"])
def test_compare_ranks_scales(logged, ic):
    assert bmem.compare({"plain": bmem.sample(Y, AR1, seed=1), "log": logged}, ic).index[0] == "log"
    y = np.clip(4 + ar1(150, 0.5, seed=2), 0.2, None)
    results = {"log": bmem.sample(y, bmem.Log(AR1), seed=1), "plain": bmem.sample(y, AR1, seed=1)}
    assert bmem.compare(results, ic).index[0] == "plain"


@given(st.floats(-2, 2), st.lists(st.floats(0.01, 100), min_size=1, max_size=5))
def test_a_transform_is_undone(power, values):
    transform = Transform(round(power, 3))
    np.testing.assert_allclose(
        transform.inverse(transform.forward(np.array(values))), values, rtol=1e-6
    )


@given(st.floats(0, 1), st.lists(st.integers(0, 10**6), min_size=1, max_size=5))
def test_a_count_starts_inside_its_interval(power, counts):
    transform = Transform(round(power, 2), counts=True)
    counts = np.array(counts, float)
    z = transform.forward(counts)
    lower, upper = transform.intervals(counts, 50.0).T
    assert ((lower < z) & (z < upper)).all()
    np.testing.assert_array_equal(transform.inverse(z), counts)


def test_what_is_added_goes_inside_and_the_text_parses():
    model = bmem.Noise() + bmem.BoxCox(bmem.Level(), 0.5) + bmem.Volatility(7)
    assert (
        repr(model)
        == repr(parse_model(repr(model)))
        == "BoxCox(Noise() + Level() + Volatility(period=7), 0.5)"
    )


@pytest.mark.parametrize(
    "make, words",
    [
        (
            lambda: bmem.sample(pd.Series([1.0, 0, 2, 3], range(2000, 2004)), bmem.Log(AR1)),
            "is 0 at 2001.*BoxCox",
        ),
        (lambda: bmem.sample([1.0, 2.5, 2, 3], bmem.Counts(AR1)), "whole numbers"),
        (lambda: bmem.Log(Y), "takes a model"),
        (lambda: bmem.Log(bmem.Log(AR1)), "one scale"),
        (lambda: bmem.BoxCox(AR1, 7), "between -2 and 2"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(bmem.InputError, match=words):
        make()


def test_a_components_band_is_that_of_what_it_adds_under_a_dense_gaussian():
    n = 12
    y = np.exp(np.random.default_rng(0).normal(2, 0.6, n))
    y[5] = np.nan
    parts = (
        bmem.ARIMA(1, 0, 0, ar=0.8, sigma=0.3, mean=2),
        bmem.ARIMA(1, 0, 0, ar=-0.5, sigma=0.3),
        bmem.Noise(sigma=0.4),
    )
    table = bmem.fit(y, bmem.Log(sum(parts))).components(0.9)
    prior = linalg.block_diag(
        ar1_covariance(n, 0.8, 0.3), ar1_covariance(n, -0.5, 0.3), 0.16 * np.eye(n)
    )
    seen = ~np.isnan(y)
    design = np.tile(np.eye(n), 3)[seen]
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T)
    posterior = gain @ (np.log(y[seen]) - 2), prior - gain @ design @ prior
    drawn = np.random.default_rng(0).multivariate_normal(*posterior, 100_000).reshape(-1, 3, n)
    added = np.diff(np.exp(2 + drawn.cumsum(axis=1)), axis=1, prepend=0)
    for i, name in enumerate(["arima", "arima_2", "noise"]):
        expected = np.quantile(added[:, i], [0.05, 0.95], axis=0)
        found = table[[f"{name}_lower", f"{name}_upper"]].to_numpy().T
        assert (np.abs(found - expected) < 0.05 * np.ptp(expected, axis=0)).all(), name


def test_a_method_leaves_out_what_it_cannot_take_and_says_so():
    with pytest.warns(bmem.DataWarning, match="can't take Counts.*use bmem.sample"):
        assert isinstance(bmem.fit(np.rint(Y), bmem.Counts(AR1)).model, bmem.BoxCox)
    with pytest.warns(bmem.DataWarning, match="can't take Volatility.*GrossErrors"):
        assert repr(bmem.fit(Y, AR1 + bmem.Volatility(), bmem.AGSF()).model) == repr(AR1)


def test_among_counts_an_outlier_is_at_most_its_count_and_bends_no_other_component():
    rng = np.random.default_rng(0)
    y = np.r_[rng.poisson(2, 30), rng.poisson(20, 30)]
    y[[20, -1]] = 25, 0
    model = bmem.Counts(bmem.Level(sigma=0) + bmem.Noise())
    table = bmem.sample(y, model, bmem.GrossErrors(), draws=200, chains=1, seed=1).components()
    assert 15 < table.loc[20, "additive_lower"] and (table["additive_upper"] <= y).all()
    # The last zero may be a shift too, and the mean falls by no more than that chance.
    assert table["shift"].iloc[-1] > 0.6 * table["shift"].iloc[-2] > 8
    np.testing.assert_allclose(
        table[["level", "additive", "shift", "transient", "noise"]].sum(axis=1), y, atol=1e-9
    )
