"""The slab's unit, against the Riccati recursion with dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmem
from bmem.data import as_observations
from bmem.methods.problem import define_problem

SDS = st.sampled_from([0.0, 1e-4, 0.1, 1.0, 30.0])
Y = np.random.default_rng(0).normal(size=60).cumsum()


def riccati(system):
    z = system.Z[0, 0]
    T = system.T[0]
    P = np.zeros_like(T)
    for _ in range(system.horizon):
        F = z @ P @ z + system.H[0, 0, 0]
        if F > 0:
            P = P - np.outer(P @ z, P @ z) / F
        P = T @ P @ T.T + system.Q[0]
    return z @ P @ z + system.H[0, 0, 0]


@given(level=SDS, slope=SDS, seasonal=SDS, noise=SDS, ma=st.sampled_from([-0.99, 0.0, 0.6]))
def test_the_slab_is_measured_in_prediction_variances(level, slope, seasonal, noise, ma):
    trend = bmem.Trend(sigma_level=level, sigma_slope=slope)
    structural = trend + bmem.Seasonal(4, sigma=seasonal) + bmem.Noise(sigma=noise)
    arima = bmem.ARIMA(1, 1, 1, ar=0.5, ma=ma, sigma=1.0)
    method = bmem.GrossErrors(kinds=("additive", "shift"), rate=0.01, scale=5.0)
    for model in (structural, arima, arima + bmem.Noise(sigma=noise)):
        system = define_problem(as_observations(Y), model, method).layout.system(np.zeros(0))
        assert system.slab == pytest.approx(25 * riccati(system), rel=1e-7)
