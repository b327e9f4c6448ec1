import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bmem
from bmem.cli import main
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning", "error::RuntimeWarning")
Y = pd.Series(np.exp(2 + 0.2 * ar1(40, 0.0, seed=1)), pd.period_range("1980", periods=40, freq="Y"))
# With fixed white noise, each forecast is a distribution that SciPy knows.
PLAIN, LOGGED = (
    bmem.ARIMA(0, 0, 0, mean=5, sigma=2),
    bmem.Log(bmem.ARIMA(0, 0, 0, mean=2.3, sigma=0.4)),
)
EXACT = stats.norm(5, 2), stats.lognorm(0.4, scale=np.exp(2.3))


@pytest.fixture(scope="module")
def pair():
    return {"plain": bmem.fit(Y, PLAIN), "logged": bmem.fit(Y, LOGGED)}


@given(share=st.floats(0, 1), prob=st.floats(0.2, 0.99))
def test_a_mixture_across_scales_has_the_exact_quantiles(pair, share, prob):
    def quantile(level):
        return optimize.brentq(
            lambda x: share * EXACT[0].cdf(x) + (1 - share) * EXACT[1].cdf(x) - level, -50, 500
        )

    table = bmem.combine(pair, [share, 1 - share]).forecast(1, prob=prob)
    np.testing.assert_allclose(
        table.iloc[0], [quantile(p) for p in (0.5, (1 - prob) / 2, (1 + prob) / 2)], atol=1e-4
    )
    assert table.index[0] == pd.Period("2020", "Y")


def test_paths_follow_the_mixture(pair):
    mixture = bmem.combine(pair, {"logged": 3, "plain": 1})
    assert mixture.weights.to_dict() == {"plain": 0.25, "logged": 0.75}
    paths = mixture.forecast_paths(2, paths=3000, seed=1)
    assert (
        stats.kstest(
            paths.iloc[1, :1500], lambda x: 0.25 * EXACT[0].cdf(x) + 0.75 * EXACT[1].cdf(x)
        ).pvalue
        > 0.01
    )
    assert len(mixture.plot_forecast(3).axes) == 1


def test_a_backtest_scores_the_mixtures_density(pair):
    table = bmem.backtest({"both": bmem.combine(pair), **pair}, start="2010", progressbar=False)
    density = (EXACT[0].pdf(Y["2010":]) + EXACT[1].pdf(Y["2010":])) / 2
    assert table.loc[("both", 1), "log_score"] == pytest.approx(np.log(density).mean())
    assert table.loc[("plain", 1), "log_score"] == pytest.approx(EXACT[0].logpdf(Y["2010":]).mean())


@pytest.mark.parametrize(
    "weights", [[1], [1, -1], [0, 0], [1, np.nan], "equal", {"plain": 1, "other": 1}]
)
def test_bad_weights_are_named(pair, weights):
    with pytest.raises(bmem.InputError, match="weights"):
        bmem.combine(pair, weights)


def test_results_for_different_series_are_refused(pair):
    with pytest.raises(bmem.InputError, match="different data"):
        bmem.combine([pair["plain"], bmem.fit(Y + 1, LOGGED)])


def test_errors_in_the_past_hardly_move_the_forecast():
    y = bmem.datasets.load("air_passengers").astype(float)
    spoilt = y[:-12] * np.where(np.isin(np.arange(132), [20, 61, 100, 125, 128]), 2.5, 1)
    clean, robust = (bmem.forecast(past, 12, seed=1) for past in (y[:-12], spoilt))
    np.testing.assert_allclose(robust["forecast"], clean["forecast"], rtol=0.04)
    assert (
        y[-12:].between(robust["lower"], robust["upper"]).sum() >= 10
        and (robust["upper"] < 1.7 * robust["lower"]).all()
    )


def test_the_seed_fixes_the_forecast_and_it_is_the_mixtures():
    mixture = bmem.sample_mixture(Y, seed=3)
    pd.testing.assert_frame_equal(bmem.forecast(Y, 4, seed=3), mixture.forecast(4))
    assert mixture.weights.sum() == pytest.approx(1) and any(
        name.startswith("Log(") for name in mixture.results
    )
    assert np.isfinite(
        bmem.backtest(mixture, origins=2, start="2015", progressbar=False).to_numpy()
    ).all()


def test_a_long_stationary_series_keeps_its_narrow_interval():
    table = bmem.forecast(ar1(800, 0.8, seed=2), 40, seed=1)
    np.testing.assert_allclose(table.iloc[-1], np.array([0, -1.96, 1.96]) / 0.6, atol=0.7)


def test_a_series_that_was_never_negative_gets_no_negative_limit(tmp_path):
    falling = 62 - 2.0 * np.arange(30) + ar1(30, 0.0, seed=3)
    assert bmem.forecast(falling, 8, seed=1).min().min() == 0
    assert bmem.forecast(falling - 20, 8, seed=1)["upper"].iloc[-1] < 0
    bmem.sample(falling, draws=100, chains=1, seed=1).save(tmp_path / "result.nc")
    result = bmem.load(tmp_path / "result.nc")
    assert result.forecast(8).min().min() == result.forecast_paths(8).min().min() == 0
    assert bmem.fit(falling, bmem.ARIMA(0, 1, 0, drift=True)).forecast(8)["forecast"].iloc[-1] < 0


def test_counts_and_exact_patterns_keep_their_form():
    table = bmem.forecast(np.random.default_rng(0).poisson(1.5, 80), 3, seed=1)
    assert (
        (table % 1 == 0).all().all()
        and (table["lower"] == 0).all()
        and table["upper"].between(3, 6).all()
    )
    np.testing.assert_allclose(
        bmem.forecast(np.arange(30.0), 2, seed=1).T, [[30, 31]] * 3, atol=0.01
    )


def test_regressors_reach_every_member():
    X = pd.DataFrame({"price": np.cos(np.arange(63.0))})
    table = bmem.forecast(50 + 10 * X["price"][:60] + 0.3 * ar1(60, 0.0), 3, X, seed=1)
    np.testing.assert_allclose(table["forecast"], 50 + 10 * X["price"][60:], atol=0.6)


def test_the_command_and_many_series_use_the_mixture(tmp_path, capsys):
    Y.rename("y").to_csv(tmp_path / "y.csv", index_label="year")
    assert (
        main(
            ["forecast", str(tmp_path / "y.csv"), "--steps=2", "--json", "--draws=200", "--seed=1"]
        )
        == 0
    )
    printed, expected = json.loads(capsys.readouterr().out), bmem.forecast(Y, 2, seed=1)
    assert len(printed["mixture"]) > 3 and printed["mixture"][0]["model"] == printed["model"]
    many = bmem.sample_many({"y": Y}, steps=2, draws=200, cores=1, seed=1).forecasts
    for table in (pd.DataFrame(printed["forecast"]), many):
        np.testing.assert_allclose(table[["forecast", "lower", "upper"]], expected, rtol=0.06)
