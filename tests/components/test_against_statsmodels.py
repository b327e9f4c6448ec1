"""Likelihoods, smoothed components and forecasts, with gaps, for every component that statsmodels
has.
"""

import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bmem

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
N = 90
STEPS = 6
rng = np.random.default_rng(0)
Y = 5 + 0.3 * rng.normal(size=N).cumsum() + rng.normal(size=N)
Y[[0, 1, 30, 31, 32, 77]] = np.nan
# The second regressor is a step that is zero for the first 40 points.
X = np.column_stack([rng.normal(size=N + STEPS), np.arange(N + STEPS) >= 40])


def check(ours, theirs, X_future=None, **forecast_options):
    theirs.model.ssm.tolerance = 0
    assert ours.loglik == pytest.approx(theirs.llf_obs.sum(), abs=1e-8)
    forecast = ours.forecast(STEPS, X_future, prob=0.8)
    expected = theirs.get_forecast(STEPS, **forecast_options)
    np.testing.assert_allclose(forecast["forecast"], expected.predicted_mean, atol=1e-7)
    bands = np.column_stack([forecast["lower"], forecast["upper"]])
    np.testing.assert_allclose(bands, expected.conf_int(alpha=0.2), atol=1e-7)


@pytest.mark.parametrize(
    "order, seasonal, given",
    [
        ((1, 0, 0), (0, 0, 0, 0), {"ar": [0.7]}),
        ((3, 0, 2), (0, 0, 0, 0), {"ar": [0.5, -0.2, 0.3], "ma": [0.4, 0.3]}),
        ((0, 0, 2), (1, 0, 1, 4), {"ma": [0.0, 0.3], "seasonal_ar": [0.5], "seasonal_ma": [-0.2]}),
        ((2, 2, 1), (0, 0, 0, 0), {"ar": [0.3, 0.1], "ma": [-0.5]}),
        ((0, 1, 1), (0, 1, 1, 12), {"ma": [-0.4], "seasonal_ma": [-0.6]}),
        ((1, 1, 0), (1, 1, 0, 4), {"ar": [0.2], "seasonal_ar": [-0.3]}),
    ],
)
def test_arima(order, seasonal, given):
    ours = bmem.fit(
        Y,
        bmem.ARIMA(*order, seasonal=seasonal if seasonal[3] else None, sigma=1.3, mean=0, **given),
    )
    model = SARIMAX(Y, order=order, seasonal_order=seasonal, use_exact_diffuse=True, tolerance=0)
    theirs = model.smooth([*(value for values in given.values() for value in values), 1.3**2])
    check(ours, theirs)
    filled = (model["design"] @ theirs.smoothed_state)[0]
    np.testing.assert_allclose(ours.clean(), filled, atol=1e-8)


def test_arima_mean_and_drift():
    check(
        bmem.fit(Y, bmem.ARIMA(1, 0, 0, ar=0.6, sigma=1, mean=5)),
        SARIMAX(Y, order=(1, 0, 0), trend="c", tolerance=0).smooth([2.0, 0.6, 1.0]),
    )
    model = SARIMAX(Y, order=(1, 1, 0), trend="c", use_exact_diffuse=True, tolerance=0)
    check(
        bmem.fit(Y, bmem.ARIMA(1, 1, 0, ar=0.6, sigma=1, mean=0.5)), model.smooth([0.2, 0.6, 1.0])
    )


NOISE = bmem.Noise(sigma=1.1)
LEVEL = bmem.Level(sigma=0.4)
STRUCTURAL = [
    (LEVEL, {"level": "llevel"}, [0.16], {"level": "level"}),
    (
        bmem.Trend(sigma_level=0.4, sigma_slope=0.1),
        {"level": "lltrend"},
        [0.16, 0.01],
        {"level": "level", "slope": "trend"},
    ),
    (
        bmem.Trend(sigma_level=0.4, drift=True),
        {"level": "lldtrend"},
        [0.16],
        {"level": "level", "slope": "trend"},
    ),
    (
        bmem.Trend(sigma_slope=0.1, smooth=True),
        {"level": "strend"},
        [0.01],
        {"level": "level", "slope": "trend"},
    ),
    (
        LEVEL + bmem.Seasonal(7, sigma=0.2),
        {"level": "llevel", "seasonal": 7},
        [0.16, 0.04],
        {"seasonal": "seasonal"},
    ),
    (
        LEVEL + bmem.Seasonal(5, 2, sigma=0.2) + bmem.Seasonal(12.5, 1, sigma=0.1),
        {
            "level": "llevel",
            "freq_seasonal": [{"period": 5, "harmonics": 2}, {"period": 12.5, "harmonics": 1}],
        },
        [0.16, 0.04, 0.01],
        {"level": "level"},
    ),
    (
        LEVEL + bmem.Cycle(9, damping=1, sigma=0.3),
        {"level": "llevel", "cycle": True, "stochastic_cycle": True},
        [0.16, 0.09, 2 * np.pi / 9],
        {"cycle": "cycle"},
    ),
    (
        LEVEL + bmem.ARIMA(2, 0, 0, ar=[0.5, 0.2], sigma=0.5),
        {"level": "llevel", "autoregressive": 2},
        [0.16, 0.25, 0.5, 0.2],
        {"arima": "autoregressive"},
    ),
]


@pytest.mark.parametrize(
    "model, options, params, names", STRUCTURAL, ids=[repr(case[0]) for case in STRUCTURAL]
)
def test_structural(model, options, params, names):
    ours = bmem.fit(Y, model + NOISE)
    theirs = UnobservedComponents(Y, use_exact_diffuse=True, tolerance=0, **options).smooth(
        [1.21, *params]
    )
    check(ours, theirs)
    components = ours.components()
    for name, their_name in names.items():
        part = getattr(theirs, their_name)
        np.testing.assert_allclose(components[name], part.smoothed, atol=1e-8)
        np.testing.assert_allclose(
            components[f"{name}_upper"],
            part.smoothed + 1.959963984540054 * np.sqrt(part.smoothed_cov),
            atol=1e-7,
        )


def test_damped_cycle():
    model = UnobservedComponents(
        Y,
        "llevel",
        cycle=True,
        stochastic_cycle=True,
        damped_cycle=True,
        use_exact_diffuse=True,
        tolerance=0,
    )
    model.ssm.initialization.clear()
    model.ssm.initialization.set(0, "diffuse")
    model.ssm.initialization.set((1, 3), "stationary")
    ours = bmem.fit(Y, LEVEL + bmem.Cycle(9, damping=0.8, sigma=0.3) + NOISE)
    theirs = model.smooth([1.21, 0.16, 0.09, 2 * np.pi / 9, 0.8])
    assert ours.loglik == pytest.approx(theirs.llf_obs.sum(), abs=1e-8)
    np.testing.assert_allclose(ours.components()["cycle"], theirs.cycle.smoothed, atol=1e-8)


def test_regression_with_a_late_step_and_leading_gaps():
    ours = bmem.fit(Y, LEVEL + bmem.Regression(X[:N]) + NOISE)
    model = UnobservedComponents(
        Y, "llevel", exog=X[:N], mle_regression=False, use_exact_diffuse=True, tolerance=0
    )
    theirs = model.smooth([1.21, 0.16])
    check(ours, theirs, X[N:], exog=X[N:])
    np.testing.assert_allclose(ours.params["beta"], theirs.smoothed_state[1:, -1], atol=1e-8)
    np.testing.assert_allclose(
        ours.summary()["se"], np.sqrt(np.diag(theirs.smoothed_state_cov[1:, 1:, -1])), atol=1e-8
    )


def test_fixed_and_varying_coefficients():
    ar = bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0)
    theirs = SARIMAX(Y, X[:N], order=(1, 0, 0), tolerance=0).smooth([0.3, 4.0, 0.5, 1.0])
    check(bmem.fit(Y, ar + bmem.Regression(X[:N], beta=[0.3, 4.0])), theirs, X[N:], exog=X[N:])
    ours = bmem.fit(Y, ar + bmem.Regression(X[:N], varying=True, sigma=[0.1, 0.2]))
    model = SARIMAX(
        Y,
        X[:N],
        order=(1, 0, 0),
        time_varying_regression=True,
        mle_regression=False,
        use_exact_diffuse=True,
    )
    theirs = model.smooth([0.5, 0.01, 0.04, 1.0])
    check(ours, theirs, X[N:], exog=X[N:])
    np.testing.assert_allclose(
        ours.components()[["beta[x1]", "beta[x2]"]], theirs.smoothed_state[1:].T, atol=1e-8
    )


def test_multivariate_time_varying_system_with_correlated_noise():
    y = np.column_stack([Y, np.roll(Y, 9)])
    design = np.eye(2) + 0.2 * np.random.default_rng(1).normal(size=(N + STEPS, 2, 2))
    T = np.array([[1.0, 0.0], [0.2, 0.7]])
    Q = np.array([[0.3, 0.1], [0.1, 0.2]])
    H = np.array([[1.0, 0.5], [0.5, 2.0]])
    model = MLEModel(
        np.vstack([y, np.full((STEPS, 2), np.nan)]),
        k_states=2,
        initialization="diffuse",
        tolerance=0,
    )
    model["design"] = design.transpose(1, 2, 0)
    model["transition"] = T
    model["selection"] = np.eye(2)
    model["state_cov"] = Q
    model["obs_cov"] = H
    ours = bmem.fit(y, bmem.StateSpace(T, design, Q, H))
    theirs = model.smooth([])
    assert ours.loglik == pytest.approx(theirs.llf_obs.sum(), abs=1e-8)
    np.testing.assert_allclose(
        ours.components()[["state_0", "state_1"]], theirs.smoothed_state.T[:N], atol=1e-8
    )
    forecast = ours.forecast(STEPS)
    expected = theirs.get_prediction(N)
    np.testing.assert_allclose(forecast["forecast"], expected.predicted_mean, atol=1e-8)
    np.testing.assert_allclose(forecast["upper"], expected.conf_int()[:, 2:], atol=1e-7)


def test_damped_trend_is_the_state_space_that_it_describes():
    same = bmem.StateSpace([[1, 1], [0, 0.8]], [1, 0], [0.16, 0.01], 1.21, stationary=[1])
    ours = bmem.fit(Y, bmem.Trend(sigma_level=0.4, sigma_slope=0.1, damping=0.8) + NOISE)
    assert ours.loglik == pytest.approx(bmem.fit(Y, same).loglik, abs=1e-9)


def test_maximum_likelihood_estimates_and_standard_errors():
    nile = bmem.datasets.load("nile")
    ours = bmem.fit(nile, bmem.Level() + bmem.Noise())
    theirs = UnobservedComponents(nile.to_numpy(float), "llevel", use_exact_diffuse=True).fit(
        disp=False, cov_type="approx", pgtol=1e-10, factr=10
    )
    table = ours.summary().loc[["sigma_noise", "sigma_level"]]
    assert ours.loglik == pytest.approx(theirs.llf_obs.sum(), abs=1e-5)
    np.testing.assert_allclose(table["estimate"], np.sqrt(theirs.params), rtol=1e-3)
    np.testing.assert_allclose(table["se"], theirs.bse / 2 / np.sqrt(theirs.params), rtol=1e-2)
