import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, signal, special

import bmem
from bmem.data import as_observations
from bmem.inference.fitting import GraphObjective
from bmem.methods.estimators.roots import Box, find_root, sandwich
from bmem.methods.problem import define_problem

AR = bmem.ARIMA(1, 0, 0)
ARMA = bmem.ARIMA(1, 0, 1)
ESTIMATORS = [
    kind(form) for kind in (bmem.GM, bmem.ResidualAutocovariance) for form in ("mallows", "hampel")
]


def arma(seed, n=400, ar=0.7, ma=0.0, rate=0.0):
    rng = np.random.default_rng(seed)
    clean = 5 + signal.lfilter([1, ma], [1, -ar], rng.normal(size=n + 50))[50:]
    return clean + rng.normal(0, 10, n) * (rng.random(n) < rate)


def estimates(result):
    return result.summary()["estimate"].to_numpy()


def huber(x):
    return np.clip(x, -1.345, 1.345)


@pytest.mark.parametrize("form", ["mallows", "hampel"])
@pytest.mark.parametrize("kind", [bmem.GM, bmem.ResidualAutocovariance])
def test_solves_tans_equations_for_a_moving_average(kind, form):
    """Equations (4.7.4b) to (4.7.9b).

    The series begins at zero, so that how the residuals start doesn't matter.
    """
    y = np.r_[np.zeros(30), arma(1, 300, 0.0, 0.5, 0.05) - 5]

    def equation(ma):
        u = signal.lfilter([1], [1, ma], y)
        if kind is bmem.GM:
            b = signal.lfilter([0, 1], [1, ma], u) * np.sqrt(1 - ma**2)
            return np.sum(huber(u) * huber(b) if form == "mallows" else huber(u * b))
        pairs = [(u[lag:], u[:-lag]) for lag in range(1, 60)]
        gammas = [
            np.sum(huber(a) * huber(b) if form == "mallows" else huber(a * b)) for a, b in pairs
        ]
        return np.polynomial.polynomial.polyval(-ma, gammas)

    result = bmem.fit(y, bmem.ARIMA(0, 0, 1, mean=0.0, sigma=1.0), kind(form, psi="huber"))
    assert result.params["ma"].item() == pytest.approx(
        optimize.brentq(equation, -0.5, 0.8), abs=1e-4
    )


@pytest.mark.parametrize("kind", [bmem.GM, bmem.ResidualAutocovariance])
def test_without_a_bound_the_coefficients_are_gaussian(kind):
    y = arma(2, 2000, ma=0.4)
    ours = bmem.fit(y, ARMA, kind(bound=np.inf)).summary()
    gaussian = bmem.fit(y, ARMA).summary()
    assert (np.abs(ours["estimate"] - gaussian["estimate"]) < 0.15 * gaussian["se"]).iloc[:3].all()
    assert ours["se"].iloc[:3].to_numpy() == pytest.approx(
        gaussian["se"].iloc[:3].to_numpy(), rel=0.1
    )
    assert ours["estimate"]["sigma"] == pytest.approx(1.0, abs=0.06)


@pytest.mark.parametrize("method", ESTIMATORS, ids=repr)
def test_withstands_outliers_and_gaps(method):
    y = arma(3, 1500, rate=0.05)
    y[[0, -1]] = 500.0
    y[100:110] = np.nan
    result = bmem.fit(y, AR, method)
    assert not result.warnings
    assert (np.abs(estimates(result) - [0.7, 5, 1]) < [0.08, 0.3, 0.2]).all()
    assert bmem.fit(y, AR).params["ar"] < 0.3
    assert {0, 1499} <= set(result.outliers()["time"])
    assert result.clean().between(-5, 15).all()
    assert result.components()["arima"].between(-5, 15).all()
    assert 1 < result.forecast(1)["forecast"].item() < 9


def test_standard_errors_match_the_spread_of_estimates():
    tables = [bmem.fit(arma(seed), AR, bmem.GM()).summary() for seed in range(60)]
    spread = np.std([table["estimate"] for table in tables], axis=0)
    assert np.median([table["se"] for table in tables], axis=0) == pytest.approx(spread, rel=0.25)


@given(unit=st.floats(1e-6, 1e6), method=st.sampled_from([*ESTIMATORS, bmem.ApproximateML()]))
@settings(derandomize=True, deadline=None, max_examples=10)
def test_equivariant_to_the_unit(unit, method):
    y = arma(4, rate=0.05)
    scaled = estimates(bmem.fit(unit * y, AR, method)) / [1, unit, unit]
    assert scaled == pytest.approx(estimates(bmem.fit(y, AR, method)), rel=1e-3)


def test_an_explosive_series_ends_on_the_boundary():
    with pytest.warns(bmem.TrustWarning, match=r"ar\[1\] is at the boundary"):
        bmem.fit(arma(5, 200, ar=1.03), AR, bmem.GM(psi="huber"))


def test_equations_without_a_root_are_reported():
    def terms(theta):
        return np.full((1, 20), np.sign(theta[0] - 0.3))

    root = find_root(terms, [np.zeros(1)], Box(-np.ones(1), np.ones(1)))
    assert "no root" in sandwich(terms, root).problems[0]


@pytest.mark.parametrize(
    "model, message", [(bmem.ARIMA(1, 1, 0), "differencing"), (AR + bmem.Noise(), "one stat")]
)
def test_refuses_other_models(model, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.fit(arma(0), model, bmem.GM())


@pytest.mark.parametrize(
    "method", [bmem.GM(), bmem.ResidualAutocovariance(), bmem.MScale(), bmem.RobustGLST()], ids=repr
)
def test_equations_define_no_posterior(method):
    model = bmem.Noise() + bmem.Regression(arma(1)) if isinstance(method, bmem.RobustGLST) else AR
    assert not method.normalised
    with pytest.raises(bmem.InputError, match="estimating equations"):
        bmem.sample(arma(0), model, method)
    with pm.Model(), pytest.raises(bmem.InputError, match="estimating equations"):
        bmem.observe("y", arma(0), model, method)


def test_approximate_likelihood_against_its_recursion():
    y = arma(6, 100, rate=0.1)
    bound = 2.5
    y[20] = np.nan

    def loss(u):
        return np.where(abs(u) < bound, u * u / 2, bound * abs(u) - bound**2 / 2) / special.erf(
            bound / np.sqrt(2)
        )

    mass = 2 * integrate.quad(lambda u: np.exp(-loss(u)), 0, 50, points=[bound])[0]
    a = 0.0
    P = 1 / (1 - 0.49)
    total = 0.0
    for value in y - 5:
        if not np.isnan(value):
            u = (value - a) / np.sqrt(P)
            total -= loss(u) + np.log(mass * np.sqrt(P))
            weight = min(1, bound / abs(u))
            a = a + weight * (value - a)
            P = (1 - weight) * P
        a = 0.7 * a
        P = 0.49 * P + 1
    result = bmem.fit(y, bmem.ARIMA(1, 0, 0, ar=0.7, mean=5.0, sigma=1.0), bmem.ApproximateML())
    assert result.loglik == pytest.approx(total, rel=1e-8)


def test_approximate_likelihoods_gradient():
    objective = GraphObjective(
        define_problem(as_observations(arma(7, ma=0.4, rate=0.05)), ARMA, bmem.ApproximateML())
    )
    theta = objective.start + [0.8, 0.5, 0.1, -0.2]
    numeric = [
        (objective.value(theta + step) - objective.value(theta - step)) / 2e-7
        for step in 1e-7 * np.eye(4)
    ]
    assert objective.value_and_gradient(theta)[1] == pytest.approx(numeric, rel=1e-4)


def test_approximate_likelihood_is_consistent_and_has_kalman_as_its_limit():
    y = arma(8, 20_000)
    gaussian = bmem.fit(y, AR)
    unbounded = bmem.fit(y, AR, bmem.ApproximateML(np.inf))
    assert unbounded.loglik == pytest.approx(gaussian.loglik, abs=1e-4)
    assert estimates(bmem.fit(y, AR, bmem.ApproximateML())) == pytest.approx(
        estimates(gaussian), rel=0.015
    )


def test_approximate_likelihood_has_standard_errors_at_a_kink():
    for seed in range(20):
        y = arma(seed, 300, ma=0.4)
        ours = bmem.fit(y, ARMA, bmem.ApproximateML(2.0))
        gaussian = bmem.fit(y, ARMA)
        assert not ours.warnings
        assert ours.summary()["se"].to_numpy() == pytest.approx(
            gaussian.summary()["se"].to_numpy(), rel=0.35
        )


def test_approximate_likelihood_can_be_sampled():
    y = arma(9, rate=0.03)
    point = bmem.fit(y, AR, bmem.ApproximateML())
    posterior = bmem.sample(
        y, AR, bmem.ApproximateML(), draws=500, chains=2, seed=1, progressbar=False
    )
    for name, row in zip(("ar", "mean", "sigma"), point.summary().itertuples(), strict=True):
        assert np.ravel(posterior.params[name])[0] == pytest.approx(row.estimate, abs=0.5 * row.se)
