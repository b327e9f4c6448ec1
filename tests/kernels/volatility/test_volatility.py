"""The volatility's sampler against sums over all of its paths."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import bmem
from bmem.kernels.volatility.hidden_markov import LEVELS, filter_path
from bmem.results.result import record_of
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
# The prior, written out again: steps of the log variance, in notches.
NOTCH, STEPS = np.log(2) / 2, np.arange(-16, 17)


def step_prior(sigma):
    up = 2 * (np.asarray(sigma)[..., None] / NOTCH) ** 2
    return 0.002 / 33 + 0.998 * ((1 - 2 * up) * (STEPS == 0) + up * (np.abs(STEPS) == 1))


def all_paths(n, sigmas):
    """Every centred path of log variances, (paths, n), and its log prior for each sigma, (sigmas,
    paths).
    """
    choices = np.array(list(itertools.product(range(STEPS.size), repeat=n - 1)))
    paths = NOTCH * np.cumsum(np.column_stack([np.zeros(len(choices)), STEPS[choices]]), axis=1)
    return paths - paths.mean(axis=1, keepdims=True), np.log(step_prior(sigmas))[:, choices].sum(
        axis=2
    )


def sampled(y, model, method):
    result = bmem.sample(y, model, method, draws=25_000, seed=1, progressbar=False)
    return result, record_of(result).fitted.trace.shocks.log_volatility


def test_the_forward_filter_equals_a_product_of_dense_matrices():
    likelihoods = np.random.default_rng(0).exponential(size=(12, LEVELS)) ** 4
    distance = np.subtract.outer(np.arange(LEVELS), np.arange(LEVELS))
    moves = np.where(np.abs(distance) <= 16, step_prior(0.08)[np.clip(distance, -16, 16) + 16], 0.0)
    forward = likelihoods[0]
    for row in likelihoods[1:]:
        forward = forward @ moves * row
    assert filter_path(likelihoods, 0.08).log_likelihood == pytest.approx(
        np.log(forward.sum()), abs=1e-9
    )


def test_path_and_outliers_of_an_autoregression_with_noise_equal_enumeration():
    y, (paths, log_prior) = np.array([0.3, -0.2, 4.0, -3.5]), all_paths(4, [0.12])
    v, carry = np.exp(paths), np.tril(0.6 ** np.subtract.outer(np.arange(4), np.arange(4)))
    clean = np.einsum("ik,pk,jk->pij", carry, v * np.array([1 / (1 - 0.36), 1, 1, 1]), carry)
    variance = 1.0
    for _ in range(50):
        variance = 0.36 * variance * 0.25 / (variance + 0.25) + 1
    sets = np.array(list(itertools.product([0, 1], repeat=4)))
    log_weights = np.array(
        [
            oracles.log_density(
                y, clean + (v * (0.25 + 9 * (variance + 0.25) * active))[:, None] * np.eye(4), False
            )
            + active.sum() * np.log(0.1 / 0.9)
            for active in sets
        ]
    )
    weights = special.softmax(log_weights + log_prior)
    model = (
        bmem.ARIMA(1, 0, 0, ar=0.6, sigma=1, mean=0)
        + bmem.Noise(sigma=0.5)
        + bmem.Volatility(sigma=0.12)
    )
    result, logs = sampled(y, model, bmem.GrossErrors("normal", "additive", 0.1, 3.0))
    assert np.ptp(weights.sum(axis=0) @ paths) > 0.3
    np.testing.assert_allclose(logs.mean(axis=0), weights.sum(axis=0) @ paths, atol=0.02)
    np.testing.assert_allclose(
        result.outlier_probability["additive"], weights.sum(axis=1) @ sets, atol=0.012
    )


def test_the_path_under_a_diffuse_level_and_its_sigma_equal_enumeration():
    y, sigmas = 50 + np.array([0.0, 0.1, 1.5, -2.5]), np.linspace(0, 0.14, 57)[1::2]
    paths, log_prior = all_paths(4, sigmas)
    v, carry = np.exp(paths), np.tril(np.ones((4, 4)))
    covariance = np.einsum("ik,pk,jk->pij", carry, 0.49 * v, carry) + 0.25 * v[:, None] * np.eye(4)
    weights = special.softmax(log_prior + oracles.log_density(y, covariance, True))
    result, logs = sampled(
        y, bmem.Level(sigma=0.7) + bmem.Noise(sigma=0.5) + bmem.Volatility(), bmem.Kalman()
    )
    assert weights.sum(axis=1) @ sigmas > sigmas.mean() + 0.005
    np.testing.assert_allclose(logs.mean(axis=0), weights.sum(axis=0) @ paths, atol=0.04)
    assert result.summary().loc["sigma_volatility", "mean"] == pytest.approx(
        weights.sum(axis=1) @ sigmas, abs=0.002
    )


def test_seasonal_terms_equal_quadrature():
    y, (paths, log_prior) = np.array([0.2, 2.0, -0.4]), all_paths(3, [0.05])
    gaps = np.linspace(-10, 10, 401)
    seasons = np.outer(gaps, [-1 / 3, 2 / 3, -1 / 3])
    log_weights = (
        stats.norm.logpdf(y, 0, np.exp((seasons[:, None] + paths) / 2)).sum(axis=2) + log_prior
    )
    weights = special.softmax(
        log_weights + stats.norm.logpdf(gaps, 0, 1.5 * np.sqrt(2))[:, None]
    ).sum(axis=1)
    logs = sampled(y, bmem.Noise(sigma=1) + bmem.Volatility(2, sigma=0.05), bmem.Kalman())[1]
    found = logs[:, 4] - logs[:, 3]
    assert found.mean() == pytest.approx(weights @ gaps, abs=0.03)
    assert found.var() == pytest.approx(weights @ gaps**2 - (weights @ gaps) ** 2, rel=0.05)
