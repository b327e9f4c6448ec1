"""Any continuous PyMC distribution as a prior: against PyMC's own density, and quadrature."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import continuous
from pytensor.compile.mode import Mode, get_mode
from scipy import special, stats

import bmem
from bmem.data import as_observations
from bmem.kernels.objective import evaluate_graph
from bmem.methods.problem import define_problem
from bmem.pymc.compiled import compile_graph, compiled_model
from bmem.pymc.graph import prior_data
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")

# The rewrites are those of compiled PyMC. NumPy runs the result, since compiling each would take
# minutes.
REWRITTEN = Mode("py", get_mode("NUMBA").provided_optimizer).excluding("fusion", "inplace")
TAILS = np.r_[-np.geomspace(800, 0.1, 15), np.geomspace(0.1, 800, 15)]
GRID = np.linspace(-2, 3, 11)
ARGUMENTS = {
    "AsymmetricLaplace": {"kappa": 2, "mu": 1, "b": 3},
    "Beta": {"alpha": 2, "beta": 5},
    "Cauchy": {"alpha": 1, "beta": 2},
    "ChiSquared": {"nu": 3},
    "ExGaussian": {"mu": 1, "sigma": 2, "nu": 3},
    "Exponential": {"lam": 2},
    "Flat": {},
    "Gamma": {"alpha": 3, "beta": 2},
    "Gumbel": {"mu": 1, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfFlat": {},
    "HalfNormal": {"sigma": 2},
    "HalfStudentT": {"nu": 3, "sigma": 2},
    "Interpolated": {"x_points": GRID, "pdf_points": stats.norm.pdf(GRID)},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Laplace": {"mu": 1, "b": 2},
    "LogNormal": {"mu": 1, "sigma": 2},
    "Logistic": {"mu": 1, "s": 0.1},
    "LogitNormal": {"mu": 1, "sigma": 2},
    "Mixture": {"w": [0.3, 0.7], "comp_dists": [pm.Normal.dist(-1, 0.5), pm.Laplace.dist(2, 1)]},
    "Moyal": {"mu": 1, "sigma": 2},
    "Normal": {"mu": 1, "sigma": 2},
    "NormalMixture": {"w": [0.3, 0.7], "mu": [-1, 2], "sigma": [0.5, 1]},
    "Pareto": {"alpha": 3, "m": 2},
    "Rice": {"nu": 1, "sigma": 2},
    "SkewNormal": {"alpha": 20},
    "SkewStudentT": {"a": 2, "b": 5},
    "StudentT": {"nu": 3, "mu": 1, "sigma": 2},
    "Triangular": {"lower": -1, "c": 0, "upper": 3},
    "Truncated": {"dist": pm.Logistic.dist(1, 2), "lower": -1},
    "TruncatedNormal": {"mu": 1, "sigma": 0.1, "lower": 3},
    "Uniform": {"lower": -1, "upper": 3},
    "VonMises": {"mu": 1, "kappa": 2},
    "Wald": {"mu": 1, "lam": 2},
    "Weibull": {"alpha": 2, "beta": 3},
}


def with_mean(prior):
    return bmem.ARIMA(0, 0, 0, sigma=1, mean=prior)


def test_every_continuous_distribution_is_listed():
    # PolyaGamma has no density without another package.
    offered = {getattr(continuous, name).__name__ for name in continuous.__all__} - {"PolyaGamma"}
    assert offered <= set(ARGUMENTS)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_kernels_get_pymcs_density_far_into_both_tails(name):
    distribution = getattr(pm, name)
    model = with_mean(distribution.dist(**ARGUMENTS[name]))
    layout = define_problem(as_observations(ar1(20)), model, bmem.Kalman()).layout
    compiled = compiled_model(layout)
    data = compiled.function.with_data(prior_data(layout))
    found = [
        evaluate_graph(compiled.function.address, data, np.array([x]), compiled.size)[0]
        for x in TAILS
    ]
    with pm.Model() as own:
        distribution("x", **ARGUMENTS[name])
    exact = own.compile_logp(mode=REWRITTEN)
    expected = [exact({own.value_vars[0].name: x}) for x in TAILS]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("expression", "exact"),
    [
        (lambda x: pt.log(pt.sigmoid(x)), special.log_expit),
        (lambda x: pt.stack(list((x > 0) + (x > 1))), lambda x: (x > 0) + (x > 1)),
    ],
    ids=["log of sigmoid", "sum of booleans"],
)
def test_expressions_mean_what_they_mean_when_compiled(expression, exact):
    x = pt.vector(shape=TAILS.shape)
    function = compile_graph([expression(x)], {x: TAILS.shape}, {})
    found = evaluate_graph(function.address, function.with_data(), TAILS, TAILS.size)
    np.testing.assert_allclose(found, exact(TAILS), rtol=1e-12)


@pytest.mark.parametrize(
    ("prior", "log_density"),
    [
        (pm.SkewNormal.dist(alpha=20), lambda x: special.log_ndtr(20 * x) - x**2 / 2),
        (
            pm.Truncated.dist(pm.Laplace.dist(5, 1), -2.9, -2.0),
            lambda x: np.where((x > -2.9) & (x < -2), x, -np.inf),
        ),
        (
            pm.Mixture.dist(**ARGUMENTS["Mixture"]),
            lambda x: np.log(0.3 * stats.norm.pdf(x, -1, 0.5) + 0.7 * stats.laplace.pdf(x, 2)),
        ),
    ],
    ids=["SkewNormal", "Truncated", "Mixture"],
)
def test_a_prior_at_odds_with_the_data_gives_the_posterior_of_quadrature(prior, log_density):
    y = np.random.default_rng(0).normal(-3, 1, 200)
    grid = np.linspace(-4, 1, 5001)
    weights = special.softmax(log_density(grid) - y.size * (grid - y.mean()) ** 2 / 2)
    result = bmem.sample(y, with_mean(prior), bmem.Kalman(), draws=500, chains=2, cores=1, seed=1)
    assert list(result.summary().index) == ["mean"]
    assert result.summary().loc["mean", "mean"] == pytest.approx(weights @ grid, abs=0.01)


def test_the_parameters_of_components_are_variables_and_the_components_are_not():
    centre = pm.Normal.dist(name="centre")
    bounded = pm.Truncated.dist(
        pm.Gamma.dist(pm.HalfNormal.dist(), pm.Exponential.dist(1)), upper=5
    )
    mixed = pm.Mixture.dist([0.5, 0.5], [pm.Normal.dist(centre), pm.Laplace.dist(0, 1)])
    built = bmem.build(ar1(20), bmem.ARIMA(0, 0, 0, sigma=bounded, mean=2 * mixed), bmem.Kalman())
    sorts = sorted(type(variable.owner.op).__name__ for variable in built.free_RVs)
    assert sorts == ["ExponentialRV", "HalfNormalRV", "MixtureRV", "NormalRV", "TruncatedRV"]
    assert np.isfinite(built.compile_logp(built.free_RVs, mode=REWRITTEN)(built.initial_point()))


@pytest.mark.parametrize(
    "prior",
    [
        pm.Censored.dist(pm.Normal.dist(), 0, None),
        pm.HurdleGamma.dist(0.5, 2, 1),
        pm.Mixture.dist([0.5, 0.5], [pm.DiracDelta.dist(0.0), pm.Normal.dist()]),
    ],
    ids=["Censored", "Hurdle", "spike"],
)
def test_a_prior_with_a_point_mass_is_refused(prior):
    with pytest.raises(bmem.InputError, match="a probability of its own"):
        bmem.sample(ar1(20), with_mean(prior), bmem.Kalman())
