"""Heavy tails against quadrature, and against sums over a grid of each time's factor."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bmem
from bmem.results.prediction.expected import expected_range
from bmem.results.result import record_of
from bmem.workflows.validation import leave_future_out
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
QUIET = {"chains": 2, "cores": 1, "seed": 1, "progressbar": False}
Y = 2 * np.random.default_rng(3).standard_t(3, 80)


@pytest.fixture(scope="module")
def known():
    model = bmem.Noise(sigma=2) + bmem.HeavyTails(3)
    return bmem.sample(Y, model, bmem.Kalman(), draws=500, **QUIET)


def test_the_scale_and_the_degrees_of_freedom_equal_quadrature():
    sigmas = np.linspace(0.8, 5, 120)[:, None]
    dfs = np.linspace(3, 30, 401)[1::2]
    log_density = stats.t.logpdf(Y[:, None, None], dfs, scale=sigmas).sum(axis=0)
    weights = special.softmax(log_density + stats.halfnorm.logpdf(sigmas, scale=3))
    model = bmem.Noise(sigma=pm.HalfNormal.dist(3)) + bmem.HeavyTails()
    table = bmem.sample(Y, model, bmem.Kalman(), draws=6000, **QUIET).summary()
    for name, values in {"sigma_noise": sigmas, "tail_df": dfs}.items():
        mean = np.sum(weights * values)
        sd = np.sqrt(np.sum(weights * (values - mean) ** 2))
        assert table.loc[name, "mean"] == pytest.approx(mean, abs=0.07 * sd)
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.1)


def test_far_points_are_shared_between_tails_and_outliers_as_by_quadrature():
    y = np.array([0.3, -6.0, 12.0, 1.0, -17.0, 80.0])
    v = np.exp(np.linspace(-5, 16, 2000))[:, None]
    prior = stats.invgamma.pdf(v, 2, scale=2) * v
    clean = np.sum(prior * stats.norm.pdf(y, 0, np.sqrt(v)), axis=0)
    shocked = np.sum(prior * special.voigt_profile(y, np.sqrt(v), 6 * np.sqrt(v)), axis=0)
    expected = 0.004 * shocked / (0.004 * shocked + 0.996 * clean)
    assert np.sum((0.1 < expected) & (expected < 0.9)) >= 2
    model = bmem.Noise(sigma=1) + bmem.HeavyTails(4)
    result = bmem.sample(
        y, model, bmem.GrossErrors("cauchy", "additive", 0.004), draws=4000, **QUIET
    )
    np.testing.assert_allclose(result.outlier_probability["additive"], expected, atol=0.035)


def test_factors_and_shocks_of_a_level_with_noise_equal_enumeration(kernels):
    y = 50 + np.array([0.0, 7.0, 6.0])
    logs = np.array(list(itertools.product(np.arange(-2.5, 9, 0.5), repeat=3)))
    v = np.exp(logs)
    log_prior = (stats.invgamma.logpdf(v, 2, scale=2) + logs).sum(axis=1)
    slab = 25 * (0.25 + (0.49 + np.sqrt(0.49**2 + 0.49)) / 2)
    carry = np.tril(np.ones((3, 3)))
    # Three additive outliers, and shifts at the last two times.
    sets = np.array(list(itertools.product([0, 1], repeat=5)))
    log_weights = []
    for active in sets:
        steps = v * (0.49 + slab * np.r_[0, active[3:]])
        covariance = np.einsum("ik,pk,jk->pij", carry, steps, carry)
        covariance += (v * (0.25 + slab * active[:3]))[:, None] * np.eye(3)
        log_weights.append(
            oracles.log_density(y, covariance, True) + active.sum() * np.log(0.03 / 0.97)
        )
    weights = special.softmax(log_weights + log_prior)
    model = bmem.Level(sigma=0.7) + bmem.Noise(sigma=0.5) + bmem.HeavyTails(4)
    method = bmem.GrossErrors("normal", ("additive", "shift"), 0.03, 5.0)
    result = bmem.sample(y, model, method, draws=15_000, **QUIET)
    found = result.outlier_probability
    np.testing.assert_allclose(
        np.r_[found["additive"], found["shift"][1:]], weights.sum(axis=1) @ sets, atol=0.015
    )
    drawn = record_of(result).fitted.trace.shocks.log_volatility
    np.testing.assert_allclose(drawn.mean(axis=0), weights.sum(axis=0) @ logs, atol=0.04)


def test_forecasts_and_expected_ranges_are_those_of_the_t_distribution(known):
    limit = stats.t.ppf(0.975, 3, scale=2)
    assert known.forecast(20)["upper"].mean() == pytest.approx(limit, rel=0.03)
    upper = expected_range(record_of(known).fitted)["upper"]
    assert upper.median() == pytest.approx(limit, rel=0.05)
    assert upper[np.abs(Y).argmax()] < 1.4 * limit < np.abs(Y).max()


def test_left_out_and_one_step_densities_are_those_of_the_t_distribution():
    model = bmem.Noise(sigma=pm.Uniform.dist(1.99, 2.01)) + bmem.HeavyTails(3)
    result = bmem.sample(
        Y, model, bmem.GrossErrors("cauchy", "additive", 0.004), draws=400, **QUIET
    )
    exact = stats.t.logpdf(Y, 3, scale=2)
    assert bmem.loo(result).elpd == pytest.approx(exact.sum(), abs=1.5)
    assert leave_future_out(result, 60)[0].sum() == pytest.approx(exact[60:].sum(), abs=0.6)


def test_simulated_noise_and_the_prior_predictive_are_t():
    model = bmem.Noise(sigma=2) + bmem.HeavyTails(3)
    with bmem.build(Y, model, bmem.Kalman()):
        predicted = pm.sample_prior_predictive(60, random_seed=1)["prior_predictive"]["y"]
    for values in (bmem.simulate(model, 5000, seed=1), predicted.values.ravel()):
        assert stats.kstest(values, stats.t(3, scale=2).cdf).pvalue > 0.01


def test_the_graph_gives_the_factors_their_inverse_gamma_density():
    logs = np.linspace(-2, 3, Y.size)
    built = bmem.build(Y, bmem.Noise(sigma=2) + bmem.HeavyTails(3), bmem.Kalman())
    found = pm.logp(built["y_log_volatility"], logs).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(
        np.sum(stats.invgamma.logpdf(np.exp(logs), 1.5, scale=1.5) + logs)
    )


@pytest.mark.parametrize(
    "parts, message",
    [
        (lambda: bmem.HeavyTails(0.5), "tail_df must be finite and between 1"),
        (lambda: bmem.HeavyTails("few"), "tail_df must be None, a number"),
        (lambda: bmem.HeavyTails() + bmem.HeavyTails(4), "twice.*Keep one"),
        (lambda: bmem.HeavyTails() + bmem.Volatility(), "not both. Keep Volatility if"),
    ],
)
def test_bad_arguments_are_refused(parts, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.sample(Y, bmem.Noise() + parts())


def test_a_method_that_cannot_sample_them_leaves_them_out():
    with pytest.warns(bmem.DataWarning, match="can't take HeavyTails.*GrossErrors"):
        assert repr(bmem.fit(Y, bmem.Noise() + bmem.HeavyTails()).model) == "Noise()"
