import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bmem
from bmem.results.result import record_of
from bmem.workflows import refining

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
QUICK = {"draws": 500, "tune": 100, "chains": 2, "cores": 1, "seed": 1, "progressbar": False}


@pytest.mark.parametrize("far, error, trusted", [(5.0, 0.4, True), (7.0, 1.5, False)])
def test_a_swaying_point_gets_the_score_that_quadrature_gives(far, error, trusted):
    y = np.r_[far, np.random.default_rng(0).normal(size=29)]
    result = bmem.sample(
        y, bmem.ARIMA(0, 0, 0, mean=0.0, sigma=pm.HalfNormal.dist(3)), bmem.Kalman(), **QUICK
    )
    sigma = np.linspace(0.2, 10, 4000)
    terms = stats.norm.logpdf(y[:, None], 0, sigma)
    joint = terms.sum(axis=0) + stats.halfnorm.logpdf(sigma, 0, 3)
    exact = special.logsumexp(joint) - special.logsumexp(joint - terms, axis=1)
    score = bmem.loo(result)
    rough = az.loo(result.idata, pointwise=True)
    assert score.elpd_i[0] == pytest.approx(exact[0], abs=error)
    assert score.elpd == pytest.approx(exact.sum(), abs=error)
    assert rough.warning and score.warning != trusted and (score.pareto_k[0] == 0) == trusted
    assert trusted or abs(rough.elpd_i[0] - exact[0]) > error
    assert score.elpd + score.p == pytest.approx(rough.elpd + rough.p)


@pytest.mark.parametrize("scale", [bmem.Log, bmem.Counts])
def test_where_importance_sampling_works_a_refit_agrees_with_it(scale):
    y = np.random.default_rng(1).poisson(np.where(np.arange(40) < 20, 15, 70))
    result = bmem.sample(y, scale(bmem.Level() + bmem.Noise()), **QUICK | {"draws": 250})
    score = bmem.loo(result)
    record = record_of(result)
    seen = record.pointwise.compute()[0][..., 20].ravel()
    refitted, _ = refining.bridged_density(seen, refining._densities_without(record.fitted, 20, 0))
    assert score.pareto_k[20] != 0 and refitted == pytest.approx(float(score.elpd_i[20]), abs=0.2)


def test_a_known_event_beside_a_shift_is_left_out_of_the_score():
    y = bmem.datasets.load("nile").to_numpy(copy=True)
    y[60:66] = -400
    model = bmem.Level() + bmem.Noise() + bmem.Event(27)
    result = bmem.sample(y, model, **QUICK | {"draws": 40, "chains": 1})
    assert result.idata["log_likelihood"]["time"].values.tolist() == [
        t for t in range(100) if t != 27
    ]
