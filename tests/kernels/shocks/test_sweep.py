"""Outlier probabilities against exact computations, with the parameters fixed."""

import itertools

import numba
import numpy as np
import pytest
from scipy import integrate, stats

import bmem
from bmem.kernels.shocks.patterns import guess, guess_pair
from bmem.kernels.shocks.slabs import FAMILIES, log_mixture_density
from bmem.kernels.shocks.window import new_window
from bmem.results.result import record_of
from bmem.system.kinds import KINDS
from tests import oracles

pytestmark = pytest.mark.filterwarnings("error::bmem.TrustWarning")
AR1 = bmem.ARIMA(1, 0, 0, ar=0.6, sigma=1, mean=0)


def probabilities(y, model, method, draws=10_000):
    result = bmem.sample(y, model, method, draws=draws, seed=1, progressbar=False)
    return result.outlier_probability.to_numpy()


def mixing_draws(slab, shape):
    """Quasi-random variances whose normal mixture is the unit slab."""
    u = stats.qmc.Sobol(shape[1], seed=0).random(shape[0])
    return {
        "normal": np.ones((1, shape[1])),
        "laplace": stats.expon.ppf(u),
        "cauchy": stats.invgamma.ppf(u, 0.5, scale=0.5),
    }[slab]


@pytest.mark.parametrize("slab", FAMILIES)
@pytest.mark.parametrize("width", [0.3, 3.9, 4.1, 30])
def test_slab_plus_normal_equals_quadrature(slab, width):
    density = oracles.slab_distribution(slab, width).pdf
    for x in (0.0, 1.5, -4.0, 9.0):
        blurred = integrate.quad(
            lambda u, x=x: stats.norm.pdf(x - u) * density(u), x - 12, x + 12, points=[0], epsabs=0
        )[0]
        expected = np.log(0.8 * stats.norm.pdf(x) + 0.2 * blurred)
        assert log_mixture_density(FAMILIES[slab], 0.2, x, width) == pytest.approx(
            expected, abs=1e-6
        )
    assert np.isfinite(log_mixture_density(FAMILIES[slab], 0.2, 1e6, width))


@pytest.mark.parametrize("slab", FAMILIES)
def test_additive_probabilities_equal_a_grid_computation(slab):
    y = np.array([3.8, 0.2, -0.6, 4.1, 4.6, 0.3, np.nan, 1.0, -3.0, -3.4, -4.2, 0.1, 2.9])
    exact = oracles.ar1_with_additive_errors(y, 0.6, 0.1, oracles.slab_distribution(slab, 4.0))[1]
    found = probabilities(y, AR1, bmem.GrossErrors(slab, "additive", rate=0.1, scale=4.0))[:, 0]
    assert ((exact > 0.2) & (exact < 0.9)).sum() >= 3
    np.testing.assert_allclose(found, np.where(np.isnan(y), 0, exact), atol=0.012)


@pytest.mark.parametrize(
    "slab, kinds, y",
    [
        ("normal", ("additive", "shift", "transient"), [0.2, 5.0, 4.4, 0.9]),
        ("normal", ("innovation", "slope", "seasonal"), [0.2, 4.0, 1.5, 6.0]),
        ("cauchy", ("additive", "shift"), [0.2, 9.0, 8.0, 1.5]),
        ("laplace", ("shift", "transient"), [-0.5, 0.4, 6.0, 4.5]),
    ],
)
def test_mixed_kinds_equal_enumeration(slab, kinds, y, kernels):
    y, rates = np.array(y), dict(zip(kinds, (0.12, 0.08, 0.05), strict=False))
    cells = [
        (t, k) for t in range(4) for k, kind in enumerate(kinds) if t or not KINDS[kind].lasting
    ]
    effects = np.array([oracles.effect(kinds[k], t, 4, phi=0.6) for t, k in cells])
    variances = 25 * mixing_draws(slab, (2048, len(cells)))
    exact = oracles.shock_probabilities(
        y,
        oracles.ar1_covariance(4, 0.6),
        effects,
        np.array([rates[kinds[k]] for _, k in cells]),
        variances,
    )
    found = probabilities(
        y, AR1, bmem.GrossErrors(slab, kinds, rate=rates, scale=5.0, period=2), draws=20_000
    )
    np.testing.assert_allclose(found[tuple(np.transpose(cells))], exact, atol=0.012)


def test_diffuse_level_with_an_outlier_at_the_first_point_equals_enumeration(kernels):
    y, kinds = np.array([7.0, 0.3, -0.4, 0.5, 4.0, 3.5]) + 100, ("additive", "shift")
    cells = [(t, k) for t in range(6) for k in range(2) if t or not k]
    effects = np.array([oracles.effect(kinds[k], t, 6) for t, k in cells])
    covariance = np.eye(6) + 0.25 * np.minimum.outer(np.arange(6), np.arange(6))
    prediction_variance = 1 + (0.25 + np.sqrt(0.25**2 + 4 * 0.25)) / 2
    exact = oracles.shock_probabilities(
        y, covariance, effects, np.full(11, 0.07), np.full((1, 11), 16 * prediction_variance), True
    )
    found = probabilities(
        y, bmem.Level(sigma=0.5) + bmem.Noise(sigma=1), bmem.GrossErrors("normal", kinds, 0.07, 4.0)
    )
    np.testing.assert_allclose(found[tuple(np.transpose(cells))], exact, atol=0.012)


def test_two_correlated_series_with_a_partly_missing_row_equal_enumeration():
    y, H = (
        np.array([[0.1, 0.4], [3.5, -0.6], [np.nan, 3.0], [0.5, 0.2]]),
        np.array([[1.0, 0.6], [0.6, 1.0]]),
    )
    seen = ~np.isnan(y.ravel())
    covariance = np.kron(oracles.ar1_covariance(4, 0.5), np.ones((2, 2))) + np.kron(np.eye(4), H)
    P = 1.0
    for _ in range(50):
        P = 0.25 / (1 / P + np.linalg.inv(H).sum()) + 1
    exact = oracles.shock_probabilities(
        y.ravel()[seen],
        covariance[np.ix_(seen, seen)],
        np.eye(7),
        np.full(7, 0.1),
        np.full((1, 7), 9 * (P + 1)),
    )
    model = bmem.StateSpace([[0.5]], [[1.0], [1.0]], [[1.0]], H, stationary=True)
    found = probabilities(y, model, bmem.GrossErrors("normal", "additive", 0.1, 3.0))
    np.testing.assert_allclose(found.ravel()[seen], exact, atol=0.012)


@pytest.mark.parametrize("size", [12.0, 3000.0])
@pytest.mark.parametrize(
    "times, kind", [(range(40, 80), "shift"), ([40, 41], "additive"), ([40, 41, 42], "additive")]
)
def test_chains_agree_on_large_events(times, kind, size):
    y = oracles.ar1(80, 0.6, seed=4)
    y[list(times)] += size * (1.0 if kind == "shift" else np.array([1.0, 1.8, 0.9])[: len(times)])
    result = bmem.sample(
        y, bmem.ARIMA(1, 0, 0), bmem.GrossErrors(), chains=6, seed=2, progressbar=False
    )
    by_chain = record_of(result).fitted.trace.probability
    assert np.ptp(by_chain, axis=0).max() < 0.2
    assert result.params["sigma"] == pytest.approx(1, abs=0.2)
    events = result.outliers()
    assert list(zip(events.time, events.kind, strict=True)) == [
        (t, kind) for t in (times if kind == "additive" else [40])
    ]


def test_the_closed_form_for_pairs_equals_the_general_guess():
    @numba.njit
    def both_ways(family, S, q, i, j):
        window = new_window(4, 1, np.array([0.1, 0.02]))
        window.slab[:] = np.array([9.0, 30.0, 9.0, 30.0])
        window.empty_S[:], window.empty_q[:] = S, q
        return guess_pair(window, family, i, j), guess(
            window, family, np.array([i, j - i, 1 + (j > i)])
        )

    rng = np.random.default_rng(0)
    effects = rng.normal(size=(4, 6))
    for slab, (i, j) in itertools.product(
        FAMILIES, itertools.combinations_with_replacement(range(4), 2)
    ):
        quick, general = both_ways(
            FAMILIES[slab], effects @ effects.T, effects @ rng.normal(0, 5, 6), i, j
        )
        assert quick == pytest.approx(general, rel=1e-9)
