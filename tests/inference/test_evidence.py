"""The judge of the automatic choice, against enumeration, quadrature and PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bmem
from bmem.data import as_observations
from bmem.inference.evidence import shocks
from bmem.inference.evidence.judge import judge
from bmem.inference.evidence.laplace import constrained
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.marginal import marginal_likelihoods
from bmem.kernels.selection import whiten_address
from bmem.kernels.system import likelihood_address
from bmem.methods.problem import define_problem
from bmem.pymc.priors import data_values, default_prior
from bmem.scaling import measure
from bmem.system.fixed_effects import split
from bmem.system.kinds import KINDS
from tests.oracles import ar1, ar1_covariance, effect

N = 40
AR1 = bmem.ARIMA(1, 0, 0, ar=0.5, mean=0)
SLAB_WIDTHS = {"additive": 9.0, "shift": 6.0, "transient": 6.0, "slope": 1.0}


def log_prior_of(kind, count):
    """Of one set of so many shocks, with the rate integrated out."""
    events, scale = KINDS[kind].sparse_prior
    rates = special.expit(
        np.log(events / N) + scale * stats.t.ppf((np.arange(4000) + 0.5) / 4000, 4)
    )
    return np.log(np.mean(rates**count * (1 - rates) ** (N - count)))


def enumerated_evidence(y):
    """Summed over no shock and every single one, with sigma and the shock's size on grids."""
    sigmas = np.geomspace(0.3, 6, 200)
    step = measure(y).step
    log_weights = np.log(2 * stats.t.pdf(sigmas, 4, scale=step) * np.gradient(sigmas))
    precision = np.linalg.inv(ar1_covariance(N, 0.5))
    clean = np.array(
        [stats.multivariate_normal.logpdf(y, cov=ar1_covariance(N, 0.5, s)) for s in sigmas]
    )
    none = sum(log_prior_of(kind, 0) for kind in SLAB_WIDTHS)
    terms = [none + clean]
    for kind, width in SLAB_WIDTHS.items():
        log_odds = log_prior_of(kind, 1) - log_prior_of(kind, 0)
        for time in range(int(kind in ("shift", "slope")), N):
            shape = effect(kind, time, N)
            information = shape @ precision @ shape
            estimate = shape @ precision @ y / information
            sizes, spacing = np.linspace(
                estimate - 12 / information**0.5, estimate + 12 / information**0.5, 97, retstep=True
            )
            gains = information * (estimate * sizes - sizes**2 / 2) / sigmas[:, None] ** 2
            slab = stats.cauchy.logpdf(sizes, scale=width * sigmas[:, None])
            terms.append(
                none + log_odds + clean + special.logsumexp(gains + slab, axis=1, b=spacing)
            )
    return special.logsumexp(np.array(terms) + log_weights)


@pytest.fixture
def rare_shocks(monkeypatch):
    """So rare that the pairs which the enumeration leaves out don't count."""
    for name, kind in KINDS.items():
        events, scale = kind.sparse_prior
        monkeypatch.setitem(KINDS, name, kind._replace(sparse_prior=(events / 10, scale)))
    monkeypatch.setattr(shocks, "_log_prior", shocks._log_prior.__wrapped__)


@pytest.mark.parametrize(
    "kind, size", [("additive", 0), ("additive", 3.5), ("additive", 12), ("shift", 7)]
)
def test_the_evidence_is_that_of_enumeration(kind, size, rare_shocks):
    y = ar1(N, 0.5, seed=2) + size * effect(kind, 25, N)
    found = judge(as_observations(y), AR1, 0).log_evidence
    assert found == pytest.approx(enumerated_evidence(y), abs=0.4)


def test_the_evidence_is_on_the_recorded_scale():
    y = 0.1 * ar1(N, 0.5, seed=1)
    plain = judge(as_observations(y), AR1, 3).log_evidence
    logged = judge(as_observations(np.exp(y)), bmem.Log(AR1), 3).log_evidence
    assert logged == pytest.approx(plain - y[3:].sum())
    assert judge(as_observations(1000 * y), AR1, 3).log_evidence == pytest.approx(
        plain - 37 * np.log(1000)
    )


def test_the_priors_are_those_of_the_graph():
    y = pd.Series(ar1(120), pd.period_range("2000", periods=120, freq="M"))
    model = bmem.Trend(damped=True) + bmem.ARIMA(1, 0, 1) + bmem.Seasonal(12, sigma=0, shrink=True)
    model += bmem.Calendar(rules=["trading days"]) + bmem.Event("2004-03", kind="transient")
    layout = define_problem(as_observations(y), model, None, collapse=True).layout
    free = [p for block in layout.model_blocks for p in block.parameters if not p.fixed]
    assert {p.prior[0] for p in free} == {"sd", "spread_sd", "beta", "stable"}
    x = np.array([[-2.0], [0.3], [1.5]])
    for parameter in free:
        values, log_density = constrained(parameter, x, layout.scales)
        slopes = (constrained(parameter, x + 1e-6, layout.scales)[0] - values) / 1e-6
        with pm.Model():
            variable = default_prior(
                "x", parameter, pt.as_tensor(data_values(parameter, layout.scales)), None
            )
        densities = [pm.logp(variable, value).eval(mode="FAST_COMPILE").item() for value in values]
        expected = densities + np.log(np.abs(slopes.ravel()))
        np.testing.assert_allclose(log_density, expected, atol=1e-4)


@pytest.mark.parametrize("banded, gaps", [(False, [0, 40, 41]), (True, [])])
@pytest.mark.parametrize("core", [bmem.ARIMA(1, 0, 0), bmem.Trend() + bmem.Noise()], ids=repr)
def test_fixed_effects_are_integrated_out_as_by_the_whole_filter(core, banded, gaps):
    y = ar1(120) + np.sin(np.arange(120) * np.pi / 6)
    y[gaps] = np.nan  # a band is exact only without them
    model = core + bmem.Seasonal(12, sigma=0, shrink=True)
    layout = define_problem(as_observations(y), model, None, collapse=True).layout
    parts = split(layout)
    assert parts.taken.size == 11
    rng = np.random.default_rng(0)
    points = rng.uniform(0.1, 0.6, (3, layout.system_values.size))
    w = 1.0 * (rng.random(layout.allowed.shape) < 0.02) * layout.allowed
    addresses = likelihood_address(log_likelihood), whiten_address(banded)
    found = marginal_likelihoods(*addresses, parts.packed, points, layout.y, w, parts.effects)
    expected = [log_likelihood(layout.system(point), layout.y, w) for point in points]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_candidate_is_judged_even_where_the_band_fails(monkeypatch):
    # So long a stationary series, differenced twice for the changes of slope, is too much for it.
    data = as_observations(ar1(6000))
    model = bmem.ARIMA(1, 0, 0)
    expected = judge(data, model, 2).log_evidence
    monkeypatch.setattr("bmem.inference.evidence.judge.is_banded", lambda *_: True)
    with np.errstate(invalid="ignore"):
        found = judge(data, model, 2)
    assert found.log_evidence == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("far", [3.5, 2.0])
def test_the_band_is_given_up_if_the_shocks_found_are_too_large_for_it(monkeypatch, far):
    # One start at a time, so that the better one can't hide the other's error.
    monkeypatch.setattr("bmem.inference.evidence.judge._FAR", (far,))
    rng = np.random.default_rng(730)
    y = rng.normal(size=700)
    y[30::30] += 30 * rng.normal(1, 0.08, 23)
    model = bmem.Trend(damped=True) + bmem.Noise()
    found = judge(as_observations(y), model, 2).log_evidence
    monkeypatch.setattr("bmem.inference.evidence.judge.is_banded", lambda *_: False)
    assert found == pytest.approx(judge(as_observations(y), model, 2).log_evidence, abs=0.5)
