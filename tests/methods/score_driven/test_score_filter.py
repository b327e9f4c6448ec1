"""The score-driven filter at given parameters, against plain rewrites, the Kalman filter and
quadrature.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, signal, special, stats

import bmem
from benchmarks.papers.harvey_luati import ESTIMATES
from bmem.data import as_observations
from bmem.kernels.system import filled, read_gradient, unpack
from bmem.methods.problem import define_problem
from bmem.methods.score_driven import asymptotics

N = 60
RNG = np.random.default_rng(0)
X = RNG.standard_normal((N, 2)) + [5.0, 0.0]
Y = 3 * (RNG.standard_t(3, N) + 0.3 * RNG.standard_normal(N).cumsum()) + 20
Y[[0, -1]] += 40
Y[[5, 20, 21]] = np.nan
NO_SHOCKS = np.zeros((N, 0))
FIRST_ORDER = bmem.ARIMA(1, 0, 0) + bmem.Noise()
COMMON = {"sigma": 3.0, "nu": 4.0}
CASES = {
    "first order": (FIRST_ORDER, {"ar": [0.8], "mean": 19.0, "kappa": 0.7}),
    "order (2, 1)": (
        bmem.ARIMA(2, 0, 1) + bmem.Noise(),
        {"ar": [0.5, 0.2], "ma": [0.4], "mean": 19.0, "kappa": 0.6},
    ),
    "level": (bmem.Level() + bmem.Noise(), {"start_level": 21.0, "kappa_level": 0.5}),
    "structural": (
        bmem.Trend() + bmem.Seasonal(4) + bmem.Regression(X) + bmem.Noise(),
        {"start_level": 21.0, "start_slope": 0.1, "kappa_level": 0.5, "kappa_slope": 0.03}
        | {"start_seasonal": [1.0, -2.0, 0.5], "kappa_seasonal": 0.3, "beta": [0.4, -1.0]},
    ),
    "seasonal ARIMA": (
        bmem.ARIMA(1, 1, 1, seasonal=(0, 0, 1, 4)),
        {"ar": [0.3], "ma": [-0.7], "seasonal_ma": [0.2], "start_arima": [20.0]},
    ),
    "cycle and harmonics": (
        bmem.Trend(damped=True) + bmem.Cycle() + bmem.Seasonal(7.5, 2) + bmem.Noise(),
        {
            "start_level": 21.0,
            "kappa_level": 0.3,
            "kappa_slope": 0.02,
            "damping": 0.8,
            "kappa_seasonal": 0.1,
        }
        | {
            "cycle_damping": 0.8,
            "cycle_period": 9.0,
            "kappa_cycle": 0.2,
            "start_seasonal": [1.0, 0.0, -1.0, 0.5],
        },
    ),
}


def posed(model, values, y=Y):
    """The layout, and the system values at these values, without compiling a graph."""
    layout = define_problem(as_observations(y), model, bmem.ScoreT()).layout
    values = COMMON | values
    terms = [
        t.function(np, *(np.array(values[p.name]) for p in t.parameters))
        for t in layout.system_values.terms
    ]
    return layout, np.concatenate([np.ravel(term) for term in terms])


def log_likelihood(layout, system_values):
    value = bmem.ScoreT().kernels()[0](
        layout.system(system_values), layout.y, np.zeros((len(layout.y), 0))
    )
    return value + layout.log_jacobian


def errors_of(layout, system_values):
    return (
        bmem.ScoreT().run(layout.system(system_values), layout.y).error[:, 0] * layout.units.scale
    )


def score(v, sigma=3.0, nu=4.0):
    return np.nan_to_num(v / (1 + v**2 / (nu * sigma**2)))


def plain_errors(y, mean, ar, kappas, start=0.0, sigma=3.0, nu=4.0):
    """The paper's equation (7). Time is the first axis of y."""
    locations = [0.0] * len(ar) + [start]
    scores = [0.0] * len(kappas)
    errors = []
    for value in y:
        errors.append(value - mean - locations[-1])
        scores.append(score(errors[-1], sigma, nu))
        pairs = [*zip(ar, locations[::-1], strict=False), *zip(kappas, scores[::-1], strict=False)]
        locations.append(sum(weight * past for weight, past in pairs))
    return np.array(np.broadcast_arrays(*errors))


@pytest.mark.parametrize(
    ("case", "arguments"),
    [
        ("first order", (19.0, [0.8], [0.7])),
        ("order (2, 1)", (19.0, [0.5, 0.2], [0.6, 0.6 * 0.4])),
        ("level", (0.0, [1.0], [0.5], 21.0)),
    ],
)
def test_recursion_and_density(case, arguments):
    layout, system_values = posed(*CASES[case])
    errors = plain_errors(Y, *arguments)
    np.testing.assert_allclose(errors_of(layout, system_values), errors, atol=1e-10)
    densities = stats.t.logpdf(errors, 4, scale=3)
    assert log_likelihood(layout, system_values) == pytest.approx(np.nansum(densities), abs=1e-9)
    run = bmem.ScoreT().run(layout.system(system_values), layout.y)
    np.testing.assert_allclose(run.log_density[:, 0] - np.log(layout.units.scale), densities)


def test_trend_and_zero_sum_seasonal():
    """The paper's equations (21), (23) and (25), with one effect for each season."""
    beta = np.array([0.4, -1.0])
    level = 21.0 - X[0] @ beta
    slope = 0.1
    seasons = np.array([1.0, 0.5, 0.5, -2.0])
    errors = []
    for t in range(N):
        errors.append(Y[t] - level - seasons[t % 4] - X[t] @ beta)
        u = score(errors[-1])
        level = level + slope + 0.5 * u
        slope = slope + 0.03 * u
        seasons += 0.3 * u * np.where(np.arange(4) == t % 4, 1, -1 / 3)
    np.testing.assert_allclose(errors_of(*posed(*CASES["structural"])), errors, atol=1e-9)


def test_a_trend_without_level_steps_is_smooth():
    values = {"start_level": 20.0, "start_slope": 0.0, "kappa_level": 0.3}
    found = [
        errors_of(*posed(model, values))
        for model in (bmem.Trend(smooth=True), bmem.Trend(sigma_level=0))
    ]
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("period", [2, 3, 4, 5])
def test_all_harmonics_act_like_one_effect_per_season(period):
    values = {
        "start_level": 20.0,
        "kappa_level": 0.3,
        "kappa_seasonal": 0.4,
        "start_seasonal": np.zeros(period - 1),
    }
    found = [
        errors_of(*posed(bmem.Level() + bmem.Seasonal(period, h), values))
        for h in (None, period // 2)
    ]
    np.testing.assert_allclose(*found, atol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-2, 14), st.floats(-9, 9))
def test_density_at_any_nu_and_unit(log_nu, power):
    nu = 10.0**log_nu
    unit = 10.0**power
    values = {"ar": [0.8], "mean": 19.0 * unit, "kappa": 0.3, "sigma": 3.0 * unit, "nu": nu}
    expected = stats.t.logpdf(plain_errors(Y, 19.0, [0.8], [0.3], nu=nu), nu, scale=3) - np.log(
        unit
    )
    assert log_likelihood(*posed(FIRST_ORDER, values, Y * unit)) == pytest.approx(
        np.nansum(expected), abs=1e-6
    )


def steady_gains(T, Q):
    P = np.eye(len(T))
    z = np.eye(len(T))[0]
    for _ in range(500):
        gain = T @ P @ z / (P[0, 0] + 1)
        P = T @ P @ T.T + Q - np.outer(gain, gain) * (P[0, 0] + 1)
    return gain


@pytest.mark.parametrize("case", ["level", "smooth trend", "seasonal ARIMA"])
def test_errors_become_the_kalman_filters_once_its_start_is_forgotten(case):
    y = np.random.default_rng(1).standard_normal(250).cumsum()
    gain = steady_gains(np.array([[1.0, 1.0], [0.0, 1.0]]), np.diag([0.0, 0.09]))[0]
    gaussian, model, values = {
        "level": (
            bmem.Level(sigma=0.5) + bmem.Noise(sigma=1),
            bmem.Level() + bmem.Noise(),
            {"start_level": 0.0, "kappa_level": steady_gains(np.eye(1), 0.25)[0]},
        ),
        "smooth trend": (
            bmem.Trend(smooth=True, sigma_slope=0.3) + bmem.Noise(sigma=1),
            bmem.Trend(smooth=True) + bmem.Noise(),
            {"start_level": 0.0, "start_slope": 0.0, "kappa_level": gain},
        ),
        "seasonal ARIMA": (
            bmem.ARIMA(1, 1, 1, seasonal=(0, 0, 1, 4), ar=0.3, ma=-0.7, seasonal_ma=0.2, sigma=1),
            *CASES["seasonal ARIMA"],
        ),
    }[case]
    kalman = bmem.fit(y, gaussian).residuals(standardized=False)
    np.testing.assert_allclose(
        errors_of(*posed(model, values | {"nu": 1e13}, y))[-100:], kalman[-100:], atol=1e-7
    )


def test_likelihood_becomes_the_kalman_filters_from_the_same_start():
    """Without noise and from rest, the first state of an AR(1) has the variance of one
    innovation.
    """
    y = np.random.default_rng(2).standard_normal(N)
    gaussian = bmem.StateSpace(
        [[0.7]], [[1.0]], [[4.0]], offset=[0.5], initial_mean=[0.0], initial_cov=[[4.0]]
    )
    found = bmem.fit(y, bmem.ARIMA(1, 0, 0, ar=0.7, sigma=2, mean=0.5), bmem.ScoreT(nu=1e13))
    assert found.loglik == pytest.approx(bmem.fit(y, gaussian).loglik, abs=1e-8)


@pytest.mark.parametrize("nu", [0.8, 4.0, 300.0])
@pytest.mark.parametrize("case", CASES)
def test_gradient(case, nu):
    layout, system_values = posed(CASES[case][0], CASES[case][1] | {"nu": nu})
    packed = layout.packed
    derivatives = np.zeros(layout.packed.template.size)
    gradient = np.zeros(system_values.size)
    value = bmem.ScoreT().kernels()[1](
        filled(packed, system_values), layout.y, NO_SHOCKS, unpack(packed.shape, derivatives)
    )
    read_gradient(packed, derivatives, gradient)
    steps = 1e-6 * np.eye(system_values.size)
    numerical = [
        (log_likelihood(layout, system_values + s) - log_likelihood(layout, system_values - s))
        / 2e-6
        for s in steps
    ]
    assert value + layout.log_jacobian == pytest.approx(log_likelihood(layout, system_values))
    np.testing.assert_allclose(gradient, numerical, rtol=1e-4, atol=1e-6)


def joint_on_a_grid(t, arguments, sigma, nu):
    """Values of y[t], and the log joint density there, from the whole recursion."""
    grid = 20 + 3 * np.sinh(np.linspace(-16, 16, 12_001))
    errors = plain_errors([*Y[:t], grid, *Y[t + 1 :]], *arguments, sigma=sigma, nu=nu)
    return grid, np.nansum(stats.t.logpdf(errors, nu, scale=sigma), axis=0)


@pytest.mark.parametrize(("nu", "sigma"), [(0.9, 3.0), (4.0, 3.0), (40.0, 3.0), (1e6, 0.5)])
@pytest.mark.parametrize(
    ("case", "arguments"),
    [("order (2, 1)", (19.0, [0.5, 0.2], [0.6, 0.24])), ("level", (0.0, [1.0], [0.5], 21.0))],
)
def test_leave_one_out_equals_quadrature(case, arguments, nu, sigma):
    layout, system_values = posed(CASES[case][0], CASES[case][1] | {"nu": nu, "sigma": sigma})
    found = bmem.ScoreT().leave_one_out(layout, system_values, np.random.default_rng(0))[0][
        :, 0
    ] - np.log(layout.units.scale)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(Y))
    whole = np.nansum(
        stats.t.logpdf(plain_errors(Y, *arguments, sigma=sigma, nu=nu), nu, scale=sigma)
    )
    for t in (0, 1, 19, 22, 40, N - 2, N - 1):
        grid, joint = joint_on_a_grid(t, arguments, sigma, nu)
        assert found[t] == pytest.approx(
            whole - special.logsumexp(joint, b=np.gradient(grid)), abs=2e-3
        )


def test_leave_one_out_draws_follow_their_density():
    layout, system_values = posed(CASES["level"][0], CASES["level"][1] | {"nu": 1.5})
    rng = np.random.default_rng(0)
    draws = layout.units.restore(
        np.array([bmem.ScoreT().leave_one_out(layout, system_values, rng)[1] for _ in range(1000)])
    )
    for t in (0, 19, 40):
        grid, joint = joint_on_a_grid(t, (0.0, [1.0], [0.5], 21.0), 3.0, 1.5)
        cdf = integrate.cumulative_trapezoid(np.exp(joint - joint.max()), grid, initial=0)
        assert stats.kstest(np.interp(draws[:, t, 0], grid, cdf / cdf[-1]), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("ar", "kappa", "length"), ESTIMATES)
def test_published_asymptotic_errors(ar, kappa, length):
    found = bmem.ScoreT.asymptotic_se(length, ar=ar, kappa=kappa, nu=6)
    ours = [found[name] for name in ("ar", "kappa", "mean", "sigma", "nu")]
    printed = list(ESTIMATES[ar, kappa, length][3])
    if (ar, kappa, length) == (0.8, 0.5, 1000):
        # The printed 0.037 contradicts the paper's own figure for half the length.
        printed[0] = round(ESTIMATES[ar, kappa, 500][3][0] / np.sqrt(2), 3)
    # Two cells were rounded twice: 0.17348 to 0.174, and 0.01346 to 0.014.
    assert ours == pytest.approx(printed, abs=5.5e-4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-1, 1), st.floats(0.05, 4), st.floats(0.5, 50))
def test_general_stability_is_b_below_one(ar, kappa, nu):
    z = stats.t.ppf((np.arange(4000) + 0.5) / 4000, nu)
    b = np.mean((ar - kappa * (1 - z**2 / nu) / (1 + z**2 / nu) ** 2) ** 2)
    assert asymptotics.contraction(ar, kappa, nu)[1] == pytest.approx(b, abs=2e-3)
    if abs(b - 1) > 2e-3:
        assert asymptotics.is_invertible(
            np.array([[ar]]), np.ones(1), np.array([kappa]), nu, 10_000
        ) == (b < 1)


def test_information_of_a_persistent_regressor_equals_a_simulated_one():
    rng = np.random.default_rng(3)
    pushes = signal.lfilter([1], [1, -0.9], rng.standard_normal(100_000)) + 1
    z = rng.standard_t(5, 100_000)
    derivative = 0.0
    squares = 0.0
    for push, share in zip(pushes, 0.8 - 0.5 * (1 - z**2 / 5) / (1 + z**2 / 5) ** 2, strict=True):
        derivative = share * derivative + push
        squares += derivative**2
    found = asymptotics.information(0.8, 0.5, 1.0, 5.0, pushes[:, None])[2, 2]
    assert found == pytest.approx(6 / 8 * squares / len(z), rel=0.02)
