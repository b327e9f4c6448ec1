import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bmem
from bmem import progress
from bmem.data import as_observations
from bmem.inference.sampling import sample_problem
from bmem.methods.problem import define_problem
from bmem.pymc import compiled
from bmem.results.result import record_of
from tests import oracles

AR1 = bmem.ARIMA(1, 0, 0)
QUICK = {"draws": 200, "tune": 150, "chains": 2, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def test_posterior_of_a_coefficient_and_a_rate_equals_quadrature():
    y = oracles.ar1(12, 0.5, seed=5)
    y[[3, 8]] += [5.0, -3.5]
    phis, rates, slab = (
        np.linspace(-0.96, 0.96, 25),
        np.linspace(0.0125, 0.5875, 24),
        oracles.slab_distribution("cauchy", 6.0),
    )
    log_posterior = np.array(
        [
            [oracles.ar1_with_additive_errors(y, phi, rate, slab, 141)[0] for rate in rates]
            for phi in phis
        ]
    )
    weights = special.softmax(log_posterior + stats.beta.logpdf(rates, 1, 9))
    result = bmem.sample(
        y,
        bmem.ARIMA(1, 0, 0, sigma=1, mean=0),
        bmem.GrossErrors(kinds="additive"),
        draws=5000,
        seed=1,
    )
    table = result.summary()
    for name, grid, marginal in (
        ("ar[1]", phis, weights.sum(axis=1)),
        ("rate_additive", rates, weights.sum(axis=0)),
    ):
        mean = marginal @ grid
        sd = np.sqrt(marginal @ (grid - mean) ** 2)
        assert table.loc[name, "mean"] == pytest.approx(mean, abs=0.04 * sd)
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.04)


@pytest.mark.parametrize("collapse", [True, False], ids=["integrated", "sampled"])
def test_a_free_mean_beside_shifts_equals_enumeration(collapse):
    y = np.array([3.0, 0.1, 0.6, -0.4, 2.5, 3.1])
    problem = define_problem(
        as_observations(y),
        bmem.ARIMA(1, 0, 0, ar=0.3, sigma=1),
        bmem.GrossErrors("normal", "shift", 0.1, 3.0),
        collapse,
    )
    result, scales = sample_problem(problem, 10_000, 500, 4, None, 1, False), problem.layout.scales
    covariance = oracles.ar1_covariance(6, 0.3) + (5 * scales.spread) ** 2
    effects = np.array([oracles.effect("shift", t, 6) for t in range(1, 6)])
    exact = oracles.shock_probabilities(
        y - scales.centre, covariance, effects, np.full(5, 0.1), np.full((1, 5), 9.0)
    )
    np.testing.assert_allclose(result.outlier_probability["shift"].iloc[1:], exact, atol=0.01)
    assert bool(problem.layout.state_parameters) == collapse


def test_a_seed_reproduces_on_any_number_of_cores(spiked):
    before = spiked.copy()
    one, two, other = (
        bmem.sample(spiked, AR1, seed=s, cores=c, **QUICK) for s, c in ((7, 1), (7, 2), (8, 2))
    )
    pd.testing.assert_frame_equal(one.summary(), two.summary(), check_exact=True)
    pd.testing.assert_frame_equal(one.outliers(), two.outliers(), check_exact=True)
    assert one.params["sigma"] != other.params["sigma"]
    assert np.ptp(one.idata.posterior["sigma"].values[:, 0]) > 0
    pd.testing.assert_series_equal(spiked, before)


@settings(max_examples=6)
@given(st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([0.0, -40.0, 1e9]))
def test_unit_and_offset_change_nothing_else(spiked, robust, unit, offset):
    result = bmem.sample(unit * (spiked + offset), AR1, seed=1, progressbar=False)
    assert result.params["ar"] == pytest.approx(robust.params["ar"], abs=0.02)
    assert result.params["sigma"] / unit == pytest.approx(robust.params["sigma"], rel=0.02)
    assert result.params["mean"] / unit - offset == pytest.approx(robust.params["mean"], abs=0.05)
    np.testing.assert_allclose(result.outlier_probability, robust.outlier_probability, atol=0.06)
    np.testing.assert_allclose(
        result.outliers()["size"] / unit, robust.outliers()["size"], rtol=0.02
    )


def test_a_second_series_compiles_nothing(robust, monkeypatch):
    from numba.core import event

    def refuse(layout):
        raise AssertionError("the graph was built again")

    monkeypatch.setattr(compiled, "_compile", refuse)
    with event.install_recorder("numba:compile") as recorder:
        result = bmem.sample(
            1e3 * oracles.ar1(77), bmem.ARIMA(1, 0, 0), bmem.GrossErrors("laplace"), **QUICK
        )
    assert not recorder.buffer
    assert 700 < result.params["sigma"] < 1300


def test_short_chains_warn(spiked, robust):
    with pytest.warns(bmem.TrustWarning, match="effective sample size"):
        result = bmem.sample(spiked, AR1, draws=30, tune=0, chains=2, seed=1)
    assert "effective sample size" in repr(result)
    assert robust.warnings == []


def test_a_long_run_shows_progress_unless_told_not_to(spiked, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    for shown in (True, False):
        bmem.sample(spiked, AR1, **QUICK | {"progressbar": shown})
        output = capsys.readouterr()
        assert ("Sampling" in output.err, output.out) == (shown, "")


def test_one_dist_serves_as_independent_priors_and_the_users_variables_are_reported():
    prior = pm.HalfNormal.dist(150)
    with pm.Model():
        ratio = pm.Beta("ratio", 2, 4)
    model = bmem.Level(sigma=ratio * 120) + bmem.Noise(sigma=prior) + bmem.Noise(sigma=prior)
    draws = bmem.sample(
        bmem.datasets.load("nile"), model, bmem.Kalman(), seed=1, **QUICK
    ).idata.posterior
    np.testing.assert_allclose(draws["sigma_level"], 120 * draws["ratio"])
    assert (
        np.corrcoef(draws["sigma_noise"].values.ravel(), draws["sigma_noise_2"].values.ravel())[
            0, 1
        ]
        < -0.5
    )
    assert prior.name is None


def test_polynomials_with_fixed_lags_stay_stationary():
    y = np.random.default_rng(0).normal(size=80).cumsum()
    draws = bmem.sample(
        y, bmem.ARIMA(3, 0, 0, ar=[None, 0.1, None], mean=0), bmem.Kalman(), seed=1, **QUICK
    ).idata.posterior["ar"]
    coefficients = draws.values.reshape(-1, 3)
    assert (coefficients[:, 1] == 0.1).all()
    radii = [np.abs(np.roots(np.r_[1, -c])).max() for c in coefficients]
    assert 0.97 < max(radii) < 1


def test_shocks_are_thinned_where_they_would_not_fit(spiked, robust, monkeypatch):

    monkeypatch.setattr("bmem.inference.keeping._MOST_SHOCKS", 4000)
    thinned = bmem.sample(spiked, AR1, seed=1, progressbar=False)
    assert len(record_of(thinned).fitted.trace.shocks.draws) < 1500
    pd.testing.assert_frame_equal(thinned.outlier_probability, robust.outlier_probability)
    np.testing.assert_allclose(thinned.outliers()["size"], robust.outliers()["size"], atol=0.15)


def test_the_default_does_not_break_down_at_twenty_percent():
    rng, errors = np.random.default_rng(0), []
    for seed in range(40):
        y = oracles.ar1(50, 0.75, seed, np.sqrt(1 - 0.75**2))
        y[rng.choice(50, 10, replace=False)] += rng.choice([-1, 1], 10) * rng.chisquare(8, 10)
        params = bmem.sample(y, AR1, seed=seed, **QUICK).params
        errors.append(params["sigma"] / np.sqrt(1 - params["ar"][0] ** 2) - 1)
    assert np.mean(np.square(errors)) < 0.1


def test_rates_are_recovered_from_a_long_series():
    rates = {"additive": 0.03, "shift": 0.004, "transient": 0.008}
    model = bmem.ARIMA(1, 0, 0, ar=0.4, sigma=1)
    y, events = bmem.simulate(
        model, 6000, bmem.GrossErrors(rate=rates), seed=1, return_outliers=True
    )
    table = bmem.sample(y, AR1, seed=1, **QUICK).summary()
    for kind, count in events["kind"].value_counts().items():
        assert (
            table.loc[f"rate_{kind}", "lower"] < count / 6000 < table.loc[f"rate_{kind}", "upper"]
        )


def test_tuned_is_consistent_on_clean_data_and_reports_large_errors_only():
    y = 2 * oracles.ar1(600, 0.0, seed=1)
    y[100] += 25
    result = bmem.sample(y, AR1, bmem.GrossErrors.tuned("cauchy", 0.85), seed=1, **QUICK)
    assert result.params["sigma"] == pytest.approx(2, rel=0.08)
    assert 100 in result.outliers(0.9)["time"].values
    assert result.outlier_probability["additive"].median() < 0.02
    assert "beyond 3 prediction sds" in result.outliers()["note"].iloc[0]


def test_a_dist_that_an_expression_uses_is_one_variable_and_means_the_same_in_later_models():
    prior, y = pm.HalfNormal.dist(150), bmem.datasets.load("nile")
    tied = pm.draw(
        bmem.build(y, bmem.Level(sigma=prior) + bmem.Noise(sigma=3 * prior), bmem.Kalman()).free_RVs
    )
    apart = pm.draw(
        bmem.build(y, bmem.Level(sigma=prior) + bmem.Noise(sigma=prior), bmem.Kalman()).free_RVs
    )
    assert len(tied) == 1 and len(set(map(float, apart))) == 2
