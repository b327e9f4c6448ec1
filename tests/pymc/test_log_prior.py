import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bmem
from bmem.results.result import record_of
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
QUICK = {"draws": 300, "tune": 100, "chains": 2, "cores": 1, "seed": 1, "progressbar": False}


def test_default_priors_against_scipy_and_through_a_file(robust, tmp_path):
    draws, densities = robust.idata["posterior"], robust.idata["log_prior"]
    rate = draws["rate_shift"]
    of_logit = stats.t(4, np.log(0.4 / 118), 0.35).logpdf(np.log(rate / (1 - rate)))
    np.testing.assert_allclose(
        densities["rate_shift"], of_logit - np.log(rate * (1 - rate)), atol=1e-7
    )
    np.testing.assert_allclose(densities["ar"], np.log(0.5))
    layout = record_of(robust).fitted.layout
    scale = next(p.prior[1] for p in layout.parameters if p.name == "sigma") * layout.scales.step
    np.testing.assert_allclose(
        densities["sigma"], np.log(2) + stats.t(4, scale=scale).logpdf(draws["sigma"]), atol=1e-7
    )
    robust.save(tmp_path / "a.nc", pointwise=False)
    for other in (bmem.load(tmp_path / "a.nc"), pickle.loads(pickle.dumps(robust))):
        assert other.idata["log_prior"].to_dataset().equals(densities.to_dataset())


def test_a_hierarchy_of_the_users_own():
    scale = pm.Gamma.dist(3, 2, name="scale")
    model = bmem.ARIMA(2, 0, 3, ma=[None, 0, None], sigma=pm.HalfNormal.dist(scale))
    idata = bmem.sample(ar1(60), model, bmem.Kalman(), **QUICK).idata
    draws, densities = idata["posterior"], idata["log_prior"]
    assert set(densities.data_vars) == set(draws.data_vars)
    np.testing.assert_allclose(
        densities["scale"], stats.gamma(3, scale=0.5).logpdf(draws["scale"]), atol=1e-7
    )
    np.testing.assert_allclose(
        densities["sigma"], stats.halfnorm.logpdf(draws["sigma"], 0, draws["scale"]), atol=1e-7
    )


def test_arviz_tells_a_prior_at_odds_with_the_data():
    results = [
        bmem.sample(ar1(60), bmem.ARIMA(1, 0, 0, sigma=prior), bmem.Kalman(), **QUICK)
        for prior in (pm.LogNormal.dist(0, 3), pm.LogNormal.dist(-1, 0.1))
    ]
    vague, tight = (az.psense_summary(result.idata).loc["sigma", "prior"] for result in results)
    assert vague < 0.05 < tight


def test_collect_gives_the_priors_of_the_whole_model_as_they_were(tmp_path):
    with pm.Model() as model:
        rate = pm.Data("rate", 2.0)
        scale = pm.Gamma("scale", 3, rate)
        bmem.observe(
            "y",
            ar1(30),
            bmem.ARIMA(1, 0, 0, mean=0, sigma=pm.HalfNormal("sigma", scale)),
            bmem.Kalman(),
        )
        rng = np.random.default_rng(0)
        draws = {name: rng.uniform(0.5, 0.9, (2, 20)) for name in ("scale", "sigma")}
        result = bmem.collect(
            az.from_dict({"posterior": draws | {"ar": rng.uniform(0, 0.9, (2, 20, 1))}})
        )
    pm.set_data({"rate": 50.0}, model=model)
    result.save(tmp_path / "a.nc", pointwise=False)
    expected = {
        "scale": stats.gamma(3, scale=0.5).logpdf(draws["scale"]),
        "sigma": stats.halfnorm.logpdf(draws["sigma"], 0, draws["scale"]),
        "ar": np.log(0.5),
    }
    densities = bmem.load(tmp_path / "a.nc").idata["log_prior"]
    assert set(densities.data_vars) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(densities[name], values, atol=1e-7)
