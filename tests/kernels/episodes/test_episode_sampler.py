"""The sampler of episodes against sums over every account of a short series."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import bmem
from bmem.kernels.episodes.prior import FADING, FIRST, FORM, LENGTH, ROUGH, STUCK
from bmem.results.result import record_of
from tests.oracles import ar1_covariance, effect, log_density

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
N, RATE, SCALE, POINTS = 5, 0.12, 3.0, 1024
SHARES = {"level": 0.6, "fading": 0.35, "stuck": 0.05}
TIMES = np.arange(N)
# The model, its covariance, the series, the slab and the rival kind of shock.
CASES = {
    "a dip": (
        bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0),
        ar1_covariance(N, 0.5),
        [0.3, -5.0, -4.2, 0.4, 1.5],
        "normal",
        "additive",
    ),
    "a fall in a random walk": (
        bmem.ARIMA(0, 1, 0, sigma=1),
        np.minimum.outer(TIMES, TIMES) + 1.0,
        [0.0, 0.4, -7.0, -4.0, -3.1],
        "cauchy",
        "shift",
    ),
}


def at_least(length):
    return (20 / (20 + max(length - 2, 0))) ** 2


def accounts(start=0):
    """Each list of (first, stop, form) from this time on, with its prior.

    N + 1 is any later stop.
    """
    if start >= N:
        yield (), 1.0
        return
    for rest, prior in accounts(start + 1):
        yield rest, (1 - RATE) * prior
    for stop, form in itertools.product(range(start + 2, N + 2), ("level", "fading")):
        chance = at_least(stop - start) - (at_least(stop + 1 - start) if stop <= N else 0)
        for rest, prior in accounts(stop):
            yield ((start, stop, form), *rest), RATE * SHARES[form] * chance * prior


def slab_variances(slab, u):
    return SCALE**2 / (stats.chi2.ppf(u, 1) if slab == "cauchy" else np.ones_like(u))


def episode_covariances(first, stop, form, slab, u):
    """At points u of the unit cube: what an episode adds, whether it is ragged, and a weight."""
    length = np.full(POINTS, stop - first)
    if stop > N:
        length = np.floor(2 + 20 * ((at_least(stop - first) * u[:, 0]) ** -0.5 - 1))
    j = TIMES - first
    h = np.ones((POINTS, N))
    if form == "fading":
        peak = np.floor(u[:, 1] * np.clip(length - 3, 1, 2))[:, None]
        fade = np.expm1(3 * (1 - (j - peak) / (length[:, None] - peak))) / np.expm1(3)
        h = np.where(j < peak, (np.abs(j + 1) / (peak + 1)) ** 1.5, fade)
    h = h * ((j >= 0) & (j < length[:, None]))
    ragged = u[:, 2] < 0.3
    # Squared, to put more points in the long tail.
    root = np.where(ragged, u[:, 2] / 0.3, 0.5)
    rough = ragged * {"level": 0.15, "fading": 0.015}[form] / stats.chi2.ppf(root**2, 1)
    added = slab_variances(slab, u[:, 3])[:, None, None] * h[:, :, None] * h[:, None, :]
    chance = 0.3 * (20 / (18 + length)) ** 2
    weight = np.where(ragged, 2 * root * chance / 0.3, (1 - chance) / 0.7)
    return added + SCALE**2 * (rough[:, None] * h)[:, None] * np.eye(N), ragged, weight


@cache
def enumerated(case):
    """By time, the chances of a shock, a start, any episode, a fading one and a ragged one."""
    _, covariance, y, slab, kind = CASES[case]
    u = stats.qmc.Sobol(N + 12, seed=1).random(POINTS)
    shapes = np.array([effect(kind, t, N) for t in TIMES])
    sets = np.array(list(itertools.product([0, 1], repeat=N)))
    if kind == "shift":
        sets = sets[sets[:, 0] == 0]
    shocks = np.einsum("sk,pk,ki,kj->spij", sets, slab_variances(slab, u[:, :N]), shapes, shapes)
    log_priors = special.logit(RATE) * sets.sum(axis=1)
    sums = np.zeros((5, N))
    total = 0.0
    for episodes, prior in accounts():
        own = [
            episode_covariances(*each, slab, u[:, N + 4 * i :]) for i, each in enumerate(episodes)
        ]
        covariances = (covariance + shocks + sum(part[0] for part in own)).reshape(-1, N, N)
        densities = log_density(np.array(y), covariances, kind == "shift").reshape(
            len(sets), POINTS
        )
        weights = (
            prior
            * np.prod([part[2] for part in own], axis=0)
            * np.exp(densities + log_priors[:, None])
        )
        total += weights.sum()
        sums[0] += weights.sum(axis=1) @ sets
        for (first, stop, form), (_, ragged, _) in zip(episodes, own, strict=True):
            sums[1, first] += weights.sum()
            sums[2, first:stop] += weights.sum()
            sums[3, first:stop] += weights.sum() * (form == "fading")
            sums[4, first:stop] += weights[:, ragged].sum()
    return sums / total


def shares_inside(result, chosen):
    """By time, the share of draws in which an episode holds it that `chosen` picks from
    the rows.
    """
    shocks = record_of(result).fitted.trace.shocks
    rows = shocks.episodes[chosen(shocks.episodes)]
    since = np.arange(len(result.y)) - rows[:, [FIRST]]
    return ((since >= 0) & (since < rows[:, [LENGTH]])).sum(axis=0) / len(shocks.draws)


@pytest.mark.parametrize("case", CASES)
def test_episodes_and_their_rivals_equal_enumeration(case, kernels):
    model, _, y, slab, kind = CASES[case]
    method = bmem.GrossErrors(slab, (kind, "episode"), RATE, SCALE)
    result = bmem.sample(y, model, method, draws=100_000, chains=1, seed=1, progressbar=False)
    found = [
        *result.outlier_probability.to_numpy().T,
        shares_inside(result, lambda rows: rows[:, FIRST] >= 0),
        shares_inside(result, lambda rows: rows[:, FORM] == FADING),
        shares_inside(result, lambda rows: rows[:, ROUGH] > 0),
    ]
    np.testing.assert_allclose(found, enumerated(case), atol=0.02)


def test_a_short_run_is_stuck_as_often_as_its_bayes_factor_says(kernels):
    rate, spikes, resolution, value = 0.005, 0.2, 0.015, 0.9
    others = np.r_[np.linspace(-1.25, 1.25, 26), 1.25 + resolution]
    y = np.insert(np.random.default_rng(0).permutation(others), 12, [value] * 3)
    method = bmem.GrossErrors(
        "normal", ("additive", "episode"), {"additive": spikes, "episode": rate}, SCALE
    )
    model = bmem.ARIMA(0, 0, 0, sigma=1, mean=0)
    result = bmem.sample(y, model, method, draws=20_000, chains=1, seed=1, progressbar=False)
    # The times are independent, and other episodes are too rare to matter.
    ordinary = (1 - rate) * (
        (1 - spikes) * stats.norm.pdf(value) + spikes * stats.norm.pdf(value, 0, 10**0.5)
    )
    scales = record_of(result).fitted.layout.scales
    own = stats.cauchy.pdf(value, scales.centre, scales.spread)
    stuck = rate * SHARES["stuck"] * 0.5 / resolution**2
    whole = stuck * (at_least(3) - at_least(4)) * own
    held = stuck * (at_least(2) - at_least(3)) * ordinary
    expected = np.array([whole, whole + held]) / (whole + held + ordinary**3)
    assert 0.2 < expected[1] < 0.8
    found = shares_inside(result, lambda rows: rows[:, FORM] == STUCK)
    np.testing.assert_allclose(found[12:14], expected, atol=0.04)
