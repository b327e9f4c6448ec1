"""The filters that keep more than one Gaussian, against enumeration, quadrature and a
NumPy AGSF.
"""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, special, stats

import bmem
from bmem.data import as_observations
from bmem.methods.filters.factor_search import level_variances
from bmem.methods.problem import define_problem

NOISE = {
    "additive_rate": 0.1,
    "innovation_rate": 0.15,
    "additive_factor": 30.0,
    "innovation_factor": 12.0,
}
SHORT = np.array([0.4, 5.5, -0.3, 3.1, 3.6])
SCALAR = {
    "transition": [[0.8]],
    "design": [[1.0]],
    "state_cov": [[0.5]],
    "obs_cov": [[0.7]],
    "initial_cov": [[2.0]],
}
VECTOR = {
    "transition": [[0.9, 0.4], [-0.2, 0.5]],
    "design": [[1.0, 0.5]],
    "state_cov": [[0.5, 0.1], [0.1, 0.2]],
    "obs_cov": [[0.7]],
    "initial_cov": [[2.0, 0.0], [0.0, 1.0]],
}


def enumerated(y, matrices):
    """The log-likelihood and each kind's probabilities, from the joint normal of every pattern of
    outliers.
    """
    T, (z,), Q, ((H,),), P0 = map(np.array, matrices.values())
    n = len(y)
    seen = np.isfinite(y)
    effect = np.array(
        [
            [z @ np.linalg.matrix_power(T, max(t - s, 0)) * (t >= s) for t in range(n)]
            for s in range(n)
        ]
    )
    parts = np.array([rows @ (Q if s else P0) @ rows.T for s, rows in enumerate(effect)])
    patterns = np.array(list(product((0, 1), repeat=2 * n))).reshape(-1, 2, n)
    patterns = patterns[patterns[:, 1, 0] == 0]
    rates = np.array([[0.1] * n, [0.0] + [0.15] * (n - 1)])
    logs = []
    for additive, innovation in patterns:
        covariance = np.tensordot(12.0**innovation, parts, 1) + np.diag(H * 30.0**additive)
        prior = np.where([additive, innovation], rates, 1 - rates).prod()
        logs.append(
            np.log(prior)
            + stats.multivariate_normal.logpdf(y[seen], cov=covariance[np.ix_(seen, seen)])
        )
    return special.logsumexp(logs), np.tensordot(special.softmax(logs), patterns, 1)


@pytest.mark.parametrize("matrices", [SCALAR, VECTOR], ids=["scalar", "vector"])
@pytest.mark.parametrize(
    "y", [SHORT, np.where(np.arange(5) == 2, np.nan, SHORT)], ids=["whole", "gap"]
)
def test_the_uncollapsed_sum_equals_enumeration(y, matrices):
    loglik, chances = enumerated(y, matrices)
    result = bmem.fit(y, bmem.StateSpace(**matrices), bmem.GaussianSum(terms=512, **NOISE))
    assert result.loglik == pytest.approx(loglik, abs=1e-10)
    np.testing.assert_allclose(
        result.outlier_probability.T, np.where(np.isnan(y), np.nan, chances), atol=1e-10
    )


def test_the_grid_filter_converges_to_enumeration():
    loglik, chances = enumerated(SHORT, SCALAR)
    results = [
        bmem.fit(SHORT, bmem.StateSpace(**SCALAR), bmem.Kitagawa(nodes=k, **NOISE))
        for k in (80, 400)
    ]
    coarse, fine = (abs(result.loglik - loglik) for result in results)
    assert fine < 1e-8 < coarse < 0.05
    np.testing.assert_allclose(results[1].outlier_probability.T, chances, atol=1e-7)


def contaminated_level(n, seed):
    rng = np.random.default_rng(seed)
    steps, noise = rng.normal(size=(2, n)) * np.sqrt(
        np.where(rng.random((2, n)) < 0.1, [[12], [30]], 1)
    )
    return np.cumsum(steps * 0.5) + noise


def test_bounded_sums_approach_the_grid_filter():
    y = contaminated_level(150, 0)
    model = bmem.Level(sigma=0.5) + bmem.Noise(sigma=1.0)
    exact = bmem.fit(y, model, bmem.Kitagawa(**NOISE))
    results = [bmem.fit(y, model, bmem.GaussianSum(terms=terms, **NOISE)) for terms in (2, 8, 32)]
    errors = [abs(result.loglik - exact.loglik) for result in results]
    assert errors[2] < 0.01 and errors[1] < 0.1 and errors[2] < errors[0]
    np.testing.assert_allclose(results[2].outlier_probability, exact.outlier_probability, atol=0.02)
    approximate = bmem.fit(y, model, bmem.AGSF(**NOISE))
    assert approximate.loglik == pytest.approx(exact.loglik, abs=0.02 * len(y))
    assert (approximate.outlier_probability - exact.outlier_probability).abs().mean(
        axis=None
    ) < 0.03


def collapse(terms):
    weight = sum(w for w, _, _ in terms)
    mean = sum(w * a for w, a, _ in terms) / weight
    return weight, mean, sum(w * (P + np.outer(a - mean, a - mean)) for w, a, P in terms) / weight


@pytest.mark.parametrize("matrices", [SCALAR, VECTOR], ids=["scalar", "vector"])
def test_the_agsf_follows_the_thesis(matrices):
    T, (z,), Q, ((H,),), P0 = map(np.array, matrices.values())
    y = np.diff(contaminated_level(81, 1))
    noises = [(0.9, H), (0.1, 30 * H)]
    rules = set()
    y[20] = np.nan
    four = two = [(1.0, np.zeros(len(z)), P0)]
    total = 0.0

    def updated(terms, datum, prior, noise):
        for w, a, P in terms:
            F = z @ P @ z + noise
            weight = w * prior * stats.norm.pdf(datum, z @ a, np.sqrt(F))
            yield weight, a + P @ z * (datum - z @ a) / F, P - np.outer(P @ z, P @ z) / F

    for datum in y:
        if np.isfinite(datum):
            total += np.log(sum(w for noise in noises for w, _, _ in updated(four, datum, *noise)))
            two = [collapse(list(updated(two, datum, *noise))) for noise in noises]
            two = [(w / (two[0][0] + two[1][0]), a, P) for w, a, P in two]
        apart = two[1][1] - two[0][1]
        symmetric = apart @ np.linalg.solve(two[0][2], apart) <= 9
        rules.add(bool(symmetric))
        four = [
            (w * b, T @ a, T @ P @ T.T + f * Q)
            for w, a, P in two
            for b, f in ((0.85, 1), (0.15, 12))
        ]
        two = (
            [collapse(four[::2]), collapse(four[1::2])]
            if symmetric
            else [collapse(four[:2]), collapse(four[2:])]
        )
    assert rules == {True, False}
    assert bmem.fit(y, bmem.StateSpace(**matrices), bmem.AGSF(**NOISE)).loglik == pytest.approx(
        total, abs=1e-9
    )


@pytest.mark.parametrize("kind", [bmem.AGSF, bmem.GaussianSum])
@pytest.mark.parametrize(
    ("model", "lasting"),
    [
        (bmem.Level(sigma=0.5) + bmem.Noise(sigma=0.5), 1.0),
        (bmem.ARIMA(0, 1, 1, ma=-0.38, sigma=0.81), 1 - 0.38),
    ],
    ids=["noise", "no noise"],
)
def test_a_spike_and_an_innovation_are_told_apart(kind, model, lasting):
    rng = np.random.default_rng(2)
    y = np.cumsum(rng.normal(0, 0.5, 90)) + rng.normal(0, 0.5, 90)
    y[[30, 60]] += 9
    y[61:] += 9 * lasting
    found = bmem.fit(y, model, kind(additive_factor=100, innovation_factor=100)).outliers()
    assert list(zip(found["time"], found["kind"], strict=True)) == [
        (30, "additive"),
        (60, "innovation"),
    ]
    np.testing.assert_allclose(found["size"], 9, atol=2)


def test_the_grid_search_finds_the_decade_of_each_factor():
    rng = np.random.default_rng(3)
    steps, noise = rng.normal(size=(2, 1000)) * np.sqrt(
        np.where(rng.random((2, 1000)) < 0.05, [[100], [1e4]], 1)
    )
    result = bmem.fit(np.cumsum(steps) + noise, bmem.Level() + bmem.Noise(), bmem.AGSF())
    found = [result.params[name] for name in ("factor_additive", "factor_innovation")]
    np.testing.assert_allclose(np.log10(found), [4, 2], atol=0.75)
    np.testing.assert_allclose(
        [result.params["sigma_noise"], result.params["sigma_level"]], 1, atol=0.2
    )
    assert not result.warnings and (result.summary()["se"] > 0).all()


def test_untrimmed_starting_values_are_the_method_of_moments():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(0, 1.5, 40_000)) + rng.normal(0, 2, 40_000)
    np.testing.assert_allclose(level_variances(y, 0.0), [4, 2.25], rtol=0.1)
    y[::100] += 1000
    assert (np.abs(level_variances(y, 0.1)) < 5).all()


def test_a_doubtful_last_point_does_not_drag_the_forecast():
    y = np.random.default_rng(0).normal(size=60)
    y[-1] = 12
    method = bmem.AGSF(additive_factor=100, innovation_factor=200)
    result = bmem.fit(y, bmem.Level(sigma=0.4) + bmem.Noise(sigma=1.0), method)
    assert 0.1 < result.outlier_probability["innovation"].iloc[-1] < 0.45
    usual, wider = (
        result.forecast(1, prob=0.99, future_outliers=flag).iloc[0] for flag in (False, True)
    )
    assert usual["forecast"] < 2 and usual["upper"] > 11 and wider["lower"] < usual["lower"] - 2
    assert 0.1 < (result.forecast_paths(1, paths=300).iloc[0] > 6).mean() < 0.45


@pytest.mark.parametrize("datum", [0.0, 1.5, 30.0])
def test_the_student_filter_matches_quadrature_on_one_point(datum):
    def joint(x):
        return stats.t.pdf(x, 3, scale=np.sqrt(2.0)) * stats.t.pdf(datum - x, 4, scale=np.sqrt(0.7))

    method = bmem.MeinholdSingpurwalla(4, state_df=3)
    layout = define_problem(as_observations(SHORT), bmem.StateSpace(**SCALAR), method).layout
    system = layout.system(np.zeros(0))
    x = np.linspace(-150, 150, 60_001)
    mass = integrate.simpson(joint(x), x=x)
    value = method.kernels()[0](system, np.array([[datum / layout.units.scale]]), np.zeros((1, 0)))
    assert value - np.log(layout.units.scale) == pytest.approx(np.log(mass), abs=1e-4)
    state = system.state[0] * layout.units.scale
    scale = np.sqrt(system.cov[0, 0]) * layout.units.scale
    if datum < 5:
        assert state == pytest.approx(x[joint(x).argmax()], abs=0.005)
        assert stats.t.pdf(0, 3, scale=scale) == pytest.approx(joint(x).max() / mass, rel=1e-3)
    else:
        # Two modes: the mixture's mean is near the posterior's, which lies between them.
        assert state == pytest.approx(integrate.simpson(x * joint(x), x=x) / mass, abs=0.5)
