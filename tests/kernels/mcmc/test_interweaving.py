"""The sd of a season that the data hardly show, against quadrature with a dense Gaussian."""

import numpy as np
from scipy import stats

import bmem
from bmem.pymc.priors import data_values
from bmem.results.result import record_of
from bmem.system.fixed_effects import split


def test_a_weak_season_has_the_right_sd_and_mixes(monkeypatch):
    monkeypatch.setattr("bmem.mcmc.chain.Chain.pace_by", lambda *chains: None)
    y = np.random.default_rng(3).normal(size=120) + 0.1 * np.sin(np.arange(120) * np.pi / 6)
    season = bmem.Seasonal(12, sigma=0, shrink=True)
    model = bmem.ARIMA(1, 0, 0, ar=0.0, mean=0.0, sigma=1.0) + season
    method = bmem.GrossErrors(kinds="additive", rate=1e-9)
    result = bmem.sample(y, model, method, draws=2000, seed=1, progressbar=False)

    layout = record_of(result).fitted.layout
    effects = split(layout).effects
    (parameter,) = (each for each in layout.parameters if not each.fixed)
    prior_scale = data_values(parameter, layout.scales)[0]
    design = layout.units.scale * effects.design
    sds = np.linspace(0.001, 0.8, 200)
    log_posterior = stats.t.logpdf(sds / prior_scale, 4)
    for i, sd in enumerate(sds):
        covariance = np.eye(120) + (design * (effects.factors * sd**2)) @ design.T
        log_posterior[i] += stats.multivariate_normal.logpdf(y, cov=covariance)
    weights = np.exp(log_posterior - log_posterior.max())
    mean = np.average(sds, weights=weights)
    spread = np.sqrt(np.average((sds - mean) ** 2, weights=weights))

    found = result.summary().loc["sigma_pattern"]
    assert abs(found["mean"] - mean) < 0.08 * spread
    assert abs(found["sd"] / spread - 1) < 0.08
    # Without the joint move it is about 130.
    assert found["ess_bulk"] > 600
