"""The banded kernels against the general ones, which are held to dense computations elsewhere."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmem
from bmem.data import as_observations
from bmem.kernels.banded.disturbances import banded_disturbances
from bmem.kernels.banded.form import moving_average_form
from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.banded.sweep import banded_sweep
from bmem.kernels.kalman.fixed_effects import FixedEffects, update_effects
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.selection import band_is_accurate, whiten_address
from bmem.kernels.shocks.sweep import new_shocks, sweep
from bmem.kernels.volatility.disturbances import draw_disturbances
from bmem.kernels.volatility.update import seed_kernels
from bmem.methods.problem import define_problem
from tests.oracles import ar1

Y = np.cumsum(ar1(70, 0.3))
GAPPED = np.where(np.isin(np.arange(70), [0, 5, 30, 31, 69]), np.nan, Y)
METHOD = bmem.GrossErrors(kinds=("additive", "shift", "transient", "innovation"), rate=1e-80)
MODELS = [
    bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12), ma=-0.4, seasonal_ma=-0.9, sigma=1),
    bmem.ARIMA(2, 1, 1, ar=[0.5, -0.3], ma=0.4, mean=0.7, sigma=2),
    bmem.ARIMA(
        1, 0, 2, seasonal=(1, 0, 0, 4), ar=0.9, ma=[0.3, 0.2], seasonal_ar=0.5, mean=3, sigma=1
    ),
    bmem.Trend(sigma_level=0.5, sigma_slope=0.1)
    + bmem.Seasonal(7, sigma=0.2)
    + bmem.Noise(sigma=1),
    bmem.Level(sigma=0.3) + bmem.Cycle(9, damping=0.8, sigma=1) + bmem.Noise(sigma=0.5),
]


def setting(model, seed, volatile, y=Y):
    model = model + bmem.Volatility(sigma=0.1) if volatile else model
    layout = define_problem(as_observations(y), model, METHOD).layout
    rng = np.random.default_rng(seed)
    system = layout.system(np.zeros(0), layout.latent.draw(0.1, rng) if volatile else None)
    present = (rng.random(layout.allowed.shape) < 0.03) & layout.allowed
    return system, layout, np.where(present, rng.exponential(5), 0.0)


@given(st.sampled_from(MODELS), st.integers(0, 1000), st.booleans(), st.booleans())
def test_likelihood_and_cavities_are_those_of_the_kalman_filter(model, seed, volatile, gaps):
    system, layout, w = setting(model, seed, volatile, GAPPED if gaps else Y)
    error = 2e-3 if gaps else 1e-6
    assert banded_likelihood(system, layout.y, w) == pytest.approx(
        log_likelihood(system, layout.y, w), abs=error
    )
    # At this rate every shock dies when it is reached, so later cavities show that changes are
    # carried forward.
    general, banded = new_shocks(layout.allowed, w), new_shocks(layout.allowed, w)
    sweep(system, layout.y, general, 1)
    banded_sweep(system, layout.y, banded, 1)
    assert not general.w.any() and not banded.w.any()
    np.testing.assert_allclose(banded.precision, general.precision, rtol=error, atol=error)
    np.testing.assert_allclose(banded.score, general.score, rtol=error, atol=error)


def test_a_drift_and_a_shift_bring_no_unit_root_of_their_own():
    model = bmem.ARIMA(0, 1, 0, mean=0.7, sigma=1)
    layout = define_problem(as_observations(Y), model, bmem.GrossErrors(rate=0.01)).layout
    system = layout.system(np.zeros(0))
    a = numba.njit(lambda system: moving_average_form(system).a)(system)
    np.testing.assert_allclose(np.trim_zeros(a), np.convolve([1, -1], [1, -0.7]))


def test_a_huge_outlier_is_left_to_the_kalman_filter():
    system, layout, w = setting(MODELS[0], 0, False)
    y = layout.y.copy()
    assert band_is_accurate(system, y, w)
    y[40] += 1e4
    assert not band_is_accurate(system, y, w)


@given(st.sampled_from(MODELS), st.integers(0, 1000), st.booleans(), st.booleans())
def test_fixed_effects_are_those_from_the_kalman_filter(model, seed, volatile, gaps):
    system, layout, w = setting(model, seed, volatile, GAPPED if gaps else Y)
    design, found = np.random.default_rng(seed).normal(size=(70, 1 + seed % 6)), []
    for banded in (False, True):
        none = np.zeros(design.shape[1])
        effects = FixedEffects(
            design, none + 4, none.astype(np.int64), none, none.copy(), none + np.inf
        )
        update_effects(
            whiten_address(banded), system, layout.y.copy(), w, np.zeros((0, 2)), effects, none, 0.0
        )
        found.append(effects.beta)
    np.testing.assert_allclose(*found, atol=2e-3 if gaps else 1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_disturbances_are_drawn_as_by_the_simulation_smoother(model):
    system, layout, w = setting(model, 3, True, GAPPED)
    drawn = np.empty((2, 2000, 2, 70))
    seed_kernels(1)
    for general, banded in zip(*drawn, strict=True):
        draw_disturbances(system, layout.y, w, general)
        banded_disturbances(system, layout.y, w, banded)
    np.testing.assert_array_equal(drawn[0, 0, 1], drawn[1, 0, 1])
    squares = drawn[:, :, 0]
    error = np.sqrt(squares.var(axis=1).sum(axis=0) / 2000)
    assert (np.abs(np.subtract(*squares.mean(axis=1))) < 4.5 * error + 1e-3).all()
    np.testing.assert_allclose(*squares.std(axis=1), rtol=0.3, atol=0.02)
