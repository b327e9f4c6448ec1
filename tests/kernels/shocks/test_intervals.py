"""Latent values behind counts and floors, against quadrature."""

import numba
import numpy as np
import pytest
from scipy import special, stats

import bmem
from bmem.kernels.shocks.intervals import draw_truncated
from bmem.results.result import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


@numba.njit
def truncated_draws(lower, upper):
    np.random.seed(0)
    return np.array([draw_truncated(1.0, 2.0, lower, upper) for _ in range(4000)])


@pytest.mark.parametrize("lower, upper", [(-1.0, 2.0), (21.0, 22.0), (-np.inf, -40.0)])
def test_truncated_draws_follow_scipys_distribution(lower, upper):
    exact = stats.truncnorm((lower - 1) / 2, (upper - 1) / 2, 1, 2)
    assert stats.kstest(truncated_draws(lower, upper), exact.cdf).pvalue > 0.01


def exact_posterior(lower, upper, mean, phi, noise, rate, slab):
    """For an AR(1) plus noise that is seen through intervals: P(outlier), and each point's log p(it
    | the others).
    """
    grid = np.linspace(-9, 9, 721)

    def emission(sd):
        low, high = ((limit[:, None] - mean - grid) / sd for limit in (lower, upper))
        return np.where(
            low == high, stats.norm.pdf(low) / sd, special.ndtr(high) - special.ndtr(low)
        )

    clean, spoilt = (1 - rate) * emission(noise), rate * emission(np.hypot(noise, slab))
    moves = stats.norm.pdf(grid - phi * grid[:, None])
    before, after = [stats.norm.pdf(grid, 0, (1 - phi**2) ** -0.5)], [np.ones(grid.size)]
    for t in range(len(lower) - 1):
        before.append(before[-1] * (clean + spoilt)[t] @ moves)
        after.insert(0, moves @ (after[0] * (clean + spoilt)[-1 - t]))
    others = np.array(before) * np.array(after)
    total = (others * (clean + spoilt)).sum(axis=1)
    return (others * spoilt).sum(axis=1) / total, np.log(total / others.sum(axis=1))


@pytest.mark.parametrize("counts", [True, False], ids=["counts", "floor"])
def test_outlier_probabilities_and_left_out_densities_equal_quadrature(counts, kernels):
    y = np.array([3.0, 4, 0, 5, 3, 0, 0, 1, 0, 9, 1, 2, 0])
    half = 0.5 * counts
    lower, upper = (special.boxcox(np.maximum(y + side, 0), 0.5) for side in (-half, half))
    variance = 1.0
    for _ in range(50):
        variance = 0.36 * variance * 0.25 / (variance + 0.25) + 1
    exact, left_out = exact_posterior(
        np.where(y == 0, -np.inf, lower), upper, 0.3, 0.6, 0.5, 0.1, 3 * np.sqrt(variance + 0.25)
    )
    inner = bmem.ARIMA(1, 0, 0, ar=0.6, sigma=1, mean=0.3) + bmem.Noise(sigma=0.5)
    model = (bmem.Counts if counts else bmem.BoxCox)(inner, 0.5)
    result = bmem.sample(
        y, model, bmem.GrossErrors("normal", "additive", 0.1, 3.0), draws=4000, seed=1
    )
    assert ((exact > 0.3) & (exact < 0.99)).sum() >= 2
    np.testing.assert_allclose(result.outlier_probability["additive"], exact, atol=0.02)
    if not counts:
        left_out -= np.log(np.where(y > 0, y, 1)) / 2
    draws = record_of(result).pointwise.for_comparison[1].reshape(-1, y.size)
    np.testing.assert_allclose(
        np.log(len(draws)) - special.logsumexp(-draws, axis=0), left_out, atol=0.1
    )
