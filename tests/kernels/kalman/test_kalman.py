"""The likelihood, its gradient and the smoother, on random systems."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import bmem
from bmem.components.parameter import LostGraph
from bmem.data import as_observations
from bmem.kernels.kalman import likelihood
from bmem.kernels.kalman.gradient import log_likelihood_gradient
from bmem.kernels.kalman.smoother import deletion_errors, prediction_errors
from bmem.kernels.system import filled, read_gradient, unpack
from bmem.methods.problem import define_problem
from tests.oracles import dense_gaussian

STARTS = st.sampled_from(["diffuse", "stationary", "known"])


def random_system(seed, m, p, varying, start, n=14):
    rng = np.random.default_rng(seed)
    times = n if varying else 1

    def covariance(size):
        roots = rng.normal(size=(times, size, size))
        return roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(size)

    T = rng.normal(size=(times, m, m))
    T *= 0.9 / np.linalg.norm(T, 2, axis=(1, 2), keepdims=True)
    if start == "diffuse":
        T = np.linalg.qr(T)[0]
    matrices = {
        "transition": T,
        "design": rng.normal(size=(times, p, m)),
        "state_cov": covariance(m),
        "obs_cov": covariance(p),
        "offset": rng.normal(size=(times, p)),
    }
    if start == "known":
        matrices |= {"initial_mean": rng.normal(size=m), "initial_cov": covariance(m)[0]}
    y = 3 * rng.normal(size=(n, p))
    y[rng.random((n, p)) < 0.15] = y[0] = np.nan
    return y, matrices


def dense(y, matrices, start):
    full = [np.repeat(a, len(y) // len(a), axis=0) for a in list(matrices.values())[:5]]
    m = full[0].shape[1]
    P0 = (
        linalg.solve_discrete_lyapunov(full[0][0], full[2][0]) * (start == "stationary")
        if start != "diffuse"
        else np.zeros((m, m))
    )
    P0, a0 = matrices.get("initial_cov", P0), matrices.get("initial_mean", np.zeros(m))
    return dense_gaussian(y, *full, a0, P0, np.full(m, start == "diffuse"))


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.booleans(), STARTS)
def test_likelihood_and_smoother_equal_a_dense_gaussian(seed, m, p, varying, start):
    y, matrices = random_system(seed, m, p, varying, start)
    loglik, mean, variance = dense(y, matrices, start)
    result = bmem.fit(y, bmem.StateSpace(**matrices, stationary=start == "stationary"))
    states = result.components(prob=0.6826894921370859)
    found = states[[f"state_{i}" for i in range(m)]].to_numpy()
    assert result.loglik == pytest.approx(loglik, abs=1e-8)
    np.testing.assert_allclose(found, mean, atol=1e-8)
    np.testing.assert_allclose(
        states[[f"state_{i}_upper" for i in range(m)]] - found, np.sqrt(variance), atol=1e-8
    )


def check_gradient(layout, system_values, w, directions):
    """Along each direction, against central differences of the value kernel."""
    packed, gradient = layout.packed, np.zeros(system_values.size)
    adjoint = np.zeros(packed.template.size)
    value = log_likelihood_gradient(
        filled(packed, system_values), layout.y, w, unpack(packed.shape, adjoint)
    )
    read_gradient(packed, adjoint, gradient)
    assert value == pytest.approx(
        likelihood.log_likelihood(filled(packed, system_values), layout.y, w), abs=1e-8
    )
    for direction in directions:
        up, down = (
            likelihood.log_likelihood(filled(packed, system_values + h * direction), layout.y, w)
            for h in (1e-6, -1e-6)
        )
        assert gradient @ direction == pytest.approx((up - down) / 2e-6, rel=2e-5, abs=2e-5)


@given(
    st.integers(0, 10**6),
    st.integers(1, 3),
    st.integers(1, 2),
    st.booleans(),
    STARTS,
    st.sampled_from([0, 1, 3]),
)
def test_gradient_of_every_matrix(seed, m, p, varying, start, kinds):
    y, matrices = random_system(seed, m, p, varying, start)
    open_matrices = {name: LostGraph(value.shape) for name, value in matrices.items()}
    method = (
        bmem.GrossErrors(kinds=("additive", "shift", "transient")[:kinds], rate=0.1)
        if kinds
        else bmem.Kalman()
    )
    layout = define_problem(
        as_observations(y),
        bmem.StateSpace(**open_matrices, stationary=start == "stationary"),
        method,
    ).layout
    rng = np.random.default_rng(seed)
    system_values, directions = (
        np.zeros(layout.system_values.size),
        np.zeros((len(matrices), layout.system_values.size)),
    )
    for direction, parameter in zip(
        directions, (p for p in layout.parameters if not p.fixed), strict=True
    ):
        step = rng.normal(size=parameter.shape)
        system_values[layout.system_values.place(parameter)] = matrices[parameter.name].ravel()
        direction[layout.system_values.place(parameter)] = (
            step + step.swapaxes(-1, -2) if "cov" in parameter.name else step
        ).ravel()
    check_gradient(
        layout,
        system_values,
        layout.allowed * (rng.random(layout.allowed.shape) < 0.2) * 0.5,
        directions,
    )


@pytest.mark.parametrize(
    "model, method",
    [
        (bmem.Level() + bmem.Noise(), bmem.Kalman()),
        (bmem.ARIMA(1, 0, 0), bmem.GrossErrors(kinds="additive", scale=LostGraph())),
        (bmem.ARIMA(2, 0, 1), bmem.GrossErrors.tuned()),
        (
            bmem.ARIMA(1, 1, 1, seasonal=(1, 1, 1, 4), drift=True),
            bmem.GrossErrors(kinds=("innovation", "seasonal")),
        ),
        (
            bmem.Trend(damped=True) + bmem.Seasonal(4) + bmem.Cycle() + bmem.Noise(),
            bmem.GrossErrors(),
        ),
    ],
    ids=repr,
)
def test_gradient_of_components(model, method):
    rng = np.random.default_rng(1)
    y = rng.normal(size=60).cumsum()
    y[[0, 17, 18]] = np.nan
    layout = define_problem(as_observations(y), model, method).layout
    w = layout.allowed * (rng.random(layout.allowed.shape) < 0.1) * 0.7
    check_gradient(
        layout,
        rng.uniform(0.1, 0.3, layout.system_values.size),
        w,
        np.eye(layout.system_values.size),
    )


@pytest.mark.parametrize(
    "model",
    [
        bmem.ARIMA(1, 0, 0, ar=0.8, sigma=1, mean=0) + bmem.Noise(sigma=0.5),
        bmem.Level(sigma=0.3) + bmem.Noise(sigma=1),
        bmem.ARIMA(2, 0, 1, ar=[0.5, 0.2], ma=0.6, sigma=1, mean=1),
        bmem.ARIMA(0, 0, 0, seasonal=(1, 0, 0, 12), seasonal_ar=0.7, sigma=1, mean=0)
        + bmem.Noise(sigma=1),
    ],
    ids=repr,
)
def test_scalar_and_steady_state_shortcuts_equal_the_plain_filter(model):
    y = np.random.default_rng(2).normal(size=1500)
    y[[700, 900, 901]] = np.nan
    layout = define_problem(
        as_observations(y), model, bmem.GrossErrors(kinds="additive", rate=0.1)
    ).layout
    w = np.zeros((1500, 1))
    w[[800, 1200]] = 2.0
    system, adjoint = layout.system(np.zeros(0)), np.zeros(layout.packed.template.size)
    # A second time slice of H rules out both shortcuts.
    plain = system._replace(H=np.repeat(system.H, 2, axis=0))
    assert likelihood.log_likelihood(system, layout.y, w) == pytest.approx(
        likelihood.log_likelihood(plain, layout.y, w), abs=1e-9
    )
    assert log_likelihood_gradient(
        system, layout.y, w, unpack(layout.packed.shape, adjoint)
    ) == pytest.approx(likelihood.log_likelihood(plain, layout.y, w), abs=1e-8)


@given(st.integers(0, 10**6), st.integers(1, 3), STARTS)
def test_prediction_and_deletion_errors_are_likelihood_ratios(seed, m, start):
    y, matrices = random_system(seed, m, 1, False, start)
    y[[8, 9]] = 1.0
    layout = define_problem(
        as_observations(y),
        bmem.StateSpace(**matrices, stationary=start == "stationary"),
        bmem.Kalman(),
    ).layout
    system, w = layout.system(np.zeros(0)), np.zeros((len(y), 0))

    def loglik(hidden):
        return dense(np.where(hidden[:, None], np.nan, y), matrices, start)[0]

    def log_normal(error, variance):
        return -0.5 * (
            np.log(2 * np.pi * variance[9, 0]) + error[9, 0] ** 2 / variance[9, 0]
        ) - np.log(layout.units.scale)

    times, errors = np.arange(len(y)), prediction_errors(system, layout.y, w)
    assert log_normal(*errors) == pytest.approx(loglik(times > 9) - loglik(times >= 9), abs=1e-7)
    assert log_normal(*deletion_errors(system, layout.y, w)) == pytest.approx(
        loglik(times < 0) - loglik(times == 9), abs=1e-7
    )
    assert (np.isnan(errors[0]) & ~np.isnan(y)).sum() == m * (start == "diffuse")


def test_diffuse_start_is_exact_where_the_first_observations_are_nearly_collinear():
    n, rng = 800, np.random.default_rng(3)
    y = rng.normal(size=n)
    angles = 2 * np.pi * np.outer(np.arange(n), np.arange(1, 9)) / 365.25
    X = np.column_stack([np.ones(n), np.arange(n), np.cos(angles), np.sin(angles)])
    rest = y - X @ np.linalg.lstsq(X, y)[0]
    expected = -0.5 * (n * np.log(2 * np.pi) + np.linalg.slogdet(X.T @ X)[1] + rest @ rest)
    model = (
        bmem.Trend(sigma_level=0, sigma_slope=0)
        + bmem.Seasonal(365.25, 8, sigma=0)
        + bmem.Noise(sigma=1)
    )
    assert bmem.fit(y, model).loglik == pytest.approx(expected, abs=1e-6)
