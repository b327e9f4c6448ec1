"""bmem inside the user's own PyMC model."""

import numpy as np
import pymc as pm
import pytest

import bmem
from bmem.scaling import robust_sd
from tests.oracles import ar1

OPTIONS = {"progressbar": False, "random_seed": 1, "compute_convergence_checks": False}
pytestmark = [
    pytest.mark.filterwarnings("ignore::bmem.TrustWarning"),
    pytest.mark.filterwarnings("error:.*(object mode|implicitly frozen)"),
]
Y = 3 + 2 * ar1(100, 0.6, seed=2)
Y[[20, 70]] += [18, -15]
Y[40] = np.nan


@pytest.fixture(scope="module")
def own():
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", 2)
        bmem.observe("y", Y, bmem.ARIMA(1, 0, 0, sigma=sigma), bmem.GrossErrors(slab="laplace"))
        return model, pm.sample(chains=2, cores=1, **OPTIONS)


def test_plain_pm_sample_gives_the_posterior_of_bmem_sample(own):
    model, idata = own
    same = bmem.sample(
        Y,
        bmem.ARIMA(1, 0, 0, sigma=pm.HalfNormal.dist(2)),
        bmem.GrossErrors(slab="laplace"),
        seed=1,
    )
    collected = bmem.collect(idata, model=model)
    table, expected = collected.summary(), same.summary().loc[collected.summary().index]
    assert (np.abs(table["mean"] - expected["mean"]) < 0.2 * expected["sd"]).all()
    assert table.loc["sigma", "mean"] == pytest.approx(float(idata.posterior["sigma"].mean()))
    np.testing.assert_allclose(collected.outlier_probability, same.outlier_probability, atol=0.08)
    assert list(collected.outliers(0.95)["time"]) == [20, 70]
    assert idata.observed_data["y"].size == 99


def test_chains_are_the_same_under_spawn_and_start_apart(own):
    with own[0]:
        spawned = pm.sample(
            chains=2, cores=2, mp_ctx="spawn", discard_tuned_samples=False, **OPTIONS
        )
    np.testing.assert_array_equal(spawned.posterior["ar"], own[1].posterior["ar"])
    assert np.ptp(spawned.warmup_posterior["sigma"].values[:, 0]) > 0


def test_prior_and_posterior_predictive(own):
    model, idata = own
    prior = pm.sample_prior_predictive(400, model=model, random_seed=1)
    shocks = prior.prior["y_shock_variance"]
    assert float((shocks.sel(y_kind="additive") > 0).mean()) == pytest.approx(0.1, abs=0.015)
    assert float(shocks.where(shocks > 0).mean()) == pytest.approx(1, abs=0.06)
    assert np.isfinite(prior.prior_predictive["y"]).all()
    replicas = pm.sample_posterior_predictive(
        idata, model=model, random_seed=1, progressbar=False
    ).posterior_predictive["y"]
    marginal_sd = (idata.posterior["sigma"] / np.sqrt(1 - idata.posterior["ar"] ** 2)).median()
    assert float(replicas.sel(y_time=5).mean()) == pytest.approx(
        float(idata.posterior["mean"].mean()), abs=0.3
    )
    assert robust_sd(replicas.sel(y_time=slice(45, 60)).values) == pytest.approx(
        float(marginal_sd), rel=0.25
    )


def test_the_graphs_log_density_is_the_likelihood_and_nuts_samples_it():
    model = bmem.build(Y, bmem.ARIMA(1, 0, 0), bmem.Kalman())
    with model:
        idata = pm.sample(500, tune=500, chains=1, **OPTIONS)
    assert "diverging" in idata.sample_stats
    expected = bmem.sample(Y, bmem.ARIMA(1, 0, 0), bmem.Kalman(), seed=1).summary()
    for name, row in (("ar", "ar[1]"), ("sigma", "sigma"), ("mean", "mean")):
        assert float(idata.posterior[name].mean()) == pytest.approx(
            expected.loc[row, "mean"], abs=0.25 * expected.loc[row, "sd"]
        )
    fixed = bmem.Level(sigma=0.5) + bmem.Noise(sigma=2)
    logp = bmem.build(Y, fixed, bmem.Kalman()).logp().eval(mode="FAST_COMPILE")
    assert logp == pytest.approx(bmem.fit(Y, fixed).loglik, abs=1e-9)


def test_mistakes_are_named(own):
    with pytest.raises(bmem.InputError, match="with pm.Model"):
        bmem.observe("y", Y, bmem.ARIMA(1, 0, 0))
    with pytest.raises(bmem.InputError, match="no series 'z'"):
        bmem.collect(own[1], "z", own[0])


def test_a_second_series_gets_names_of_its_own():
    with pm.Model() as model:
        for name in "ab":
            bmem.observe(name, Y, bmem.ARIMA(2, 0, 0), bmem.GrossErrors(kinds="additive"))
    assert {"ar", "sigma", "rate_additive", "b_ar", "b_sigma", "b_rate_additive"} <= set(
        model.named_vars
    )


def test_predictive_series_start_where_the_data_do():
    x = 100 + np.cos(np.arange(40.0))
    y = 10 + 0.5 * np.arange(40) + 2 * x + np.random.default_rng(0).normal(0, 0.1, 40)
    with pm.Model():
        slope = bmem.Regression(x, beta=pm.Normal("b", 2, 0.05))
        bmem.observe(
            "y",
            y,
            bmem.Trend(sigma_level=0, sigma_slope=0) + slope + bmem.Noise(sigma=0.1),
            bmem.Kalman(),
        )
        series = pm.sample_prior_predictive(200, random_seed=1).prior_predictive["y"]
    np.testing.assert_allclose(series.mean(("chain", "draw")), y, atol=0.4)
