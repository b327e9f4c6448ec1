"""A season on some days of the week, and the layers that make up a week of hours."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bmem
from bmem.data import as_observations
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.methods.parsing import parse_model
from bmem.methods.problem import define_problem

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
# Six times a day, from a Wednesday noon.
TIMES = pd.date_range("2024-01-03 12:00", periods=192, freq="4h")
T = np.arange(len(TIMES))
LAGS = np.subtract.outer(T, T)
WEEKEND = 1.0 * (TIMES.day_of_week >= 5)
NOISE = np.random.default_rng(0).normal(size=T.size)
Y = pd.Series(
    3 * np.cos(np.pi * T / 3) + WEEKEND * (1 + 2 * np.sin(2 * np.pi * T / 3)) + NOISE, TIMES
)
FIXED = {"sigma": 0, "shrink": True}
AR = bmem.ARIMA(1, 0, 0, ar=0.4, sigma=1, mean=0)
AR_COVARIANCE = 0.4 ** np.abs(LAGS) / (1 - 0.4**2)


def waves(period, harmonics):
    """The covariance of a pattern whose harmonic j has coefficients of variance 1 / j."""
    return sum(np.cos(2 * np.pi * j * LAGS / period) / j for j in harmonics)


ON_WEEKENDS = np.outer(WEEKEND, WEEKEND) * (1 + waves(6, [1, 2, 3]))


def test_the_likelihood_of_three_layers_is_that_of_a_dense_gaussian():
    weekend = bmem.Seasonal(6, days="Sat Sun", **FIXED)
    model = AR + bmem.Seasonal(6, **FIXED) + weekend + bmem.Seasonal(42, 8, **FIXED)
    assert repr(parse_model(repr(model))) == repr(model)
    layout = define_problem(as_observations(Y), model, bmem.Kalman()).layout
    sds = {"sigma_pattern_6": 2.0, "sigma_pattern_Sat_Sun": 0.7, "sigma_pattern_42": 0.3}
    terms = layout.system_values.terms
    values = np.array([term.function(np, sds[term.parameters[0].name]) for term in terms])
    found = (
        log_likelihood(layout.system(values), layout.y, np.zeros((T.size, 0))) + layout.log_jacobian
    )
    covariance = AR_COVARIANCE + 2.0**2 * waves(6, [1, 2, 3]) + 0.7**2 * ON_WEEKENDS
    covariance += 0.3**2 * waves(42, [1, 2, 3, 4, 5, 6, 8])
    assert found == pytest.approx(stats.multivariate_normal.logpdf(Y, cov=covariance), abs=1e-6)


def test_the_posterior_and_the_forecast_of_a_weekend_equal_quadrature():
    y = Y - 3 * np.cos(np.pi * T / 3)
    n = 160
    model = AR + bmem.Seasonal(6, days="Sat Sun", **FIXED)
    # With shocks the sampler takes the coefficients out of the state. These never occur.
    method = bmem.GrossErrors(kinds="additive", rate=1e-9)
    result = bmem.sample(
        y[:n], model, method, draws=1500, chains=2, cores=1, seed=1, progressbar=False
    )
    spread = define_problem(as_observations(y[:n]), model, method).layout.scales.spread
    sds = np.linspace(0.1, 6, 60)
    log_weights = stats.t.logpdf(sds, 4, scale=spread)
    means = []
    for i, sd in enumerate(sds):
        covariance = AR_COVARIANCE + sd**2 * ON_WEEKENDS
        solved = np.linalg.solve(covariance[:n, :n], y[:n])
        log_weights[i] -= (y[:n] @ solved + np.linalg.slogdet(covariance[:n, :n])[1]) / 2
        means.append(covariance[n:, :n] @ solved)
    weights = special.softmax(log_weights)
    assert result.summary().loc["sigma_pattern_Sat_Sun", "mean"] == pytest.approx(
        weights @ sds, rel=0.03
    )
    expected = weights @ means
    assert np.ptp(expected) > 2
    np.testing.assert_allclose(result.forecast(T.size - n)["forecast"], expected, atol=0.02)
    assert not result.components()["seasonal_Sat_Sun"][WEEKEND[:n] == 0].any()


@pytest.mark.parametrize("days", ["weekend", "", ["Sat"], "Mon Tue Wed Thu Fri Sat Sun"])
def test_days_must_be_some_days_of_the_week(days):
    with pytest.raises(bmem.InputError, match='days must name some of Mon, .*days="Sat Sun"'):
        bmem.Seasonal(24, days=days)


@pytest.mark.parametrize(
    "y, method, message",
    [
        (Y.to_numpy(), None, "needs dates.*or drop days"),
        (Y.where(WEEKEND == 0), None, "no value on Sat Sun. Name other days"),
        (Y, bmem.ScoreT(), "ScoreT needs a season on every day"),
    ],
)
def test_what_cannot_take_them_is_refused(y, method, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.fit(y, bmem.Level() + bmem.Noise() + bmem.Seasonal(6, days="Sat Sun"), method)
