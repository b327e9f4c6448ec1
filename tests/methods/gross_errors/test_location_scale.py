"""Wang et al.'s tuning and their estimator for independent data, against their Table 1 and
quadrature.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import bmem
from benchmarks.papers.wang import TUNINGS

SLABS = ("normal", "laplace", "cauchy")
# Variance 1, or for the Cauchy the normal's mass between -1 and 1.
KERNELS = {
    "normal": lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
    "laplace": lambda z: np.exp(-np.sqrt(2) * abs(z)) / np.sqrt(2),
    "cauchy": lambda z: 0.54427 / np.pi / (0.54427**2 + z * z),
}


def log_density(x, tuned, mu=0.0, sigma=1.0):
    """By integrating over the gross error."""
    z = (x - mu) / sigma
    normal = KERNELS["normal"]
    slab = KERNELS[tuned.slab]
    ends = min(z, 0) - 12, max(z, 0) + 12
    mixed = integrate.quad(
        lambda e: normal(z - e) * slab(e / tuned.tau) / tuned.tau,
        *ends,
        points=[0, z],
        epsabs=0,
        epsrel=1e-11,
    )[0]
    return np.log(((1 - tuned.epsilon) * normal(z) + tuned.epsilon * mixed) / sigma)


@pytest.mark.parametrize(("slab", "target"), TUNINGS)
def test_table_1(slab, target):
    location, scale, _, _, c = TUNINGS[slab, target]
    tuned = bmem.tuning(slab, target)
    assert tuned.c == pytest.approx(c, abs=0.002)
    assert (tuned.efficiency_location, tuned.efficiency_scale) == pytest.approx(
        (location, scale), abs=0.01
    )


@pytest.mark.parametrize("slab", SLABS)
def test_other_targets_are_met_in_order(slab):
    targets = (0.8, 0.875, 0.925, 0.98)
    found = np.array([bmem.tuning(slab, target)[4:] for target in targets])
    assert found.mean(axis=1) == pytest.approx(targets, abs=0.025)
    assert (np.diff(found, axis=0) > 0).all()


@pytest.mark.parametrize("slab", SLABS)
def test_scores_are_derivatives_of_the_density(slab):
    tuned = bmem.tuning(slab, 0.9)
    h = 1e-4
    points = [-9.0, -2.5, -0.3, 0.0, 1.0, 4.0, 15.0]
    by_mu = [(log_density(x, tuned, mu=h) - log_density(x, tuned, mu=-h)) / (2 * h) for x in points]
    by_sigma = [
        (log_density(x, tuned, sigma=1 + h) - log_density(x, tuned, sigma=1 - h)) / (2 * h)
        for x in points
    ]
    np.testing.assert_allclose(tuned.scores(points), [by_mu, by_sigma], rtol=1e-4, atol=1e-5)


def test_scores_far_out_follow_the_slabs_tails():
    far = np.array([1e2, 1.41e3, 1.42e3, 1e6, 1e12])
    location, scale = bmem.tuning("cauchy").scores(far)
    np.testing.assert_allclose([location * far, scale], [np.full(5, 2.0), np.ones(5)], rtol=1e-3)
    laplace = bmem.tuning("laplace")
    normal = bmem.tuning("normal")
    np.testing.assert_allclose(laplace.scores(far)[0], np.sqrt(2) / laplace.tau)
    np.testing.assert_allclose(normal.scores(far)[0], far / (1 + normal.tau**2))


@pytest.mark.parametrize("slab", SLABS)
def test_estimate_maximises_the_integrated_likelihood(slab):
    y = np.r_[np.random.default_rng(0).normal(3, 2, 9), 14.0]
    tuned = bmem.tuning(slab)
    best = optimize.minimize(
        lambda p: -sum(log_density(x, tuned, p[0], np.exp(p[1])) for x in y), [3, 0.7], tol=1e-4
    ).x
    assert bmem.location_scale(y, slab)[:2] == pytest.approx(
        (best[0], np.exp(best[1]) / tuned.c), rel=1e-3
    )


@pytest.mark.parametrize("slab", SLABS)
def test_consistent_on_normal_data(slab):
    ideal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 5, 2)
    assert bmem.location_scale(ideal, slab)[:2] == pytest.approx((5, 2), abs=1e-3)


def test_standard_errors_match_the_spread_of_estimates():
    found = np.array(
        [bmem.location_scale(y) for y in np.random.default_rng(1).standard_normal((400, 100))]
    )
    np.testing.assert_allclose(found[:, :2].std(axis=0), found[:, 2:].mean(axis=0), rtol=0.1)


@pytest.mark.parametrize("size", [1e3, 1e8, 1e200])
def test_cauchy_slab_ignores_huge_outliers(size):
    y = stats.norm.ppf((np.arange(190) + 0.5) / 190)
    found = bmem.location_scale(np.r_[y, np.full(10, size)])
    assert abs(found.location) < 1e-3
    assert 1 < found.scale < 1.1


def test_lighter_slabs_break_down():
    y = np.r_[np.random.default_rng(2).standard_normal(190), np.full(10, 1e3)]
    assert bmem.location_scale(y, "laplace").scale > 10
    assert bmem.location_scale(y, "normal").location > 5


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sampled_from(SLABS), st.floats(-12, 12), st.floats(-1e3, 1e3), st.sampled_from([-1, 1]))
def test_equivariant(slab, power, shift, sign):
    y = np.random.default_rng(3).standard_t(3, 40)
    unit = sign * 10.0**power
    plain = bmem.location_scale(y, slab)
    moved = bmem.location_scale(unit * (y + shift), slab)
    assert (moved.location / unit - shift, moved.scale / abs(unit)) == pytest.approx(
        plain[:2], abs=1e-5
    )


def test_gaps_are_left_out():
    y = np.random.default_rng(4).standard_normal(30)
    assert bmem.location_scale(np.insert(y, [0, 7], np.nan)) == bmem.location_scale(y)


def test_mostly_tied_values_warn():
    with pytest.warns(bmem.TrustWarning, match="tied"):
        bmem.location_scale(np.r_[np.zeros(30), 1.0, 2.0, -1.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bmem.tuning("student"), "slab must be"),
        (lambda: bmem.tuning("cauchy", 90), "between 0 and 1"),
        (lambda: bmem.tuning("laplace", 0.02), "Ask for more"),
        (lambda: bmem.location_scale([1.0, 1.0, 2.0]), "three different"),
        (lambda: bmem.location_scale(np.eye(4)), "several columns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bmem.InputError, match=message):
        call()
