"""Assumed-density filtering against truncated normals, and against a dense Gaussian's orthant."""

import numpy as np
import pytest
from scipy import stats

import bmem
from bmem.data import as_observations
from bmem.kernels.shocks.interval_filter import interval_errors
from bmem.methods.problem import define_problem
from tests.oracles import ar1


def predictions(y, bounds):
    """Means and sds under an AR(1), in the data's units."""
    model = bmem.ARIMA(1, 0, 0, ar=0.8, sigma=1, mean=0)
    layout = define_problem(as_observations(y), model, bmem.Kalman()).layout
    given = layout.y, np.zeros((y.size, 0)), layout.units.standardise(bounds)
    error, variance = interval_errors(layout.system(np.zeros(0)), *given)
    return y - layout.units.scale * error, layout.units.scale * np.sqrt(variance)


def test_the_prediction_after_an_interval_has_the_moments_of_a_truncated_normal():
    bounds = np.array([[np.nan] * 2, [-3, 0.5], [np.nan] * 2, [np.nan] * 2])
    means, sds = predictions(np.array([1.0, 0.0, np.nan, 2.0]), bounds)
    cut = stats.truncnorm(-3.8, -0.3, loc=0.8)
    assert means[3] == pytest.approx(0.64 * cut.mean())
    assert sds[3] ** 2 == pytest.approx(0.64**2 * cut.var() + 1.64)


def test_the_probability_of_many_intervals_is_nearly_that_of_a_dense_gaussian():
    counts = np.maximum(np.rint(ar1(14, 0.8, seed=2)), 0)
    assert 5 < np.sum(counts == 0) < 14
    low = np.where(counts > 0, counts - 0.5, -30)
    means, sds = predictions(counts, np.column_stack([low, counts + 0.5]))
    found = np.log(stats.norm.cdf(counts + 0.5, means, sds) - stats.norm.cdf(low, means, sds)).sum()
    covariance = 0.8 ** np.abs(np.subtract.outer(np.arange(14), np.arange(14))) / 0.36
    dense = stats.multivariate_normal(cov=covariance, seed=0, maxpts=20_000)
    assert found == pytest.approx(np.log(dense.cdf(counts + 0.5, lower_limit=low)), abs=0.15)
