"""What every robust filter must do, through the public interface."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import bmem
from bmem.data import as_observations
from bmem.methods.problem import define_problem
from tests import oracles

FACTORS = {"additive_factor": 100.0, "innovation_factor": 10.0}
NO_OUTLIERS = {"additive_rate": 0, "innovation_rate": 0}
SMOOTH = [
    bmem.Huber(),
    bmem.Minimax(),
    bmem.Minimax(psi="p-value"),
    bmem.Masreliez(),
    bmem.GuttmanPena(),
    bmem.West(),
]
JUMPY = [
    bmem.Trimmed(),
    bmem.MissingValue(),
    bmem.ErshovLiptser(),
    bmem.AGSF(**FACTORS),
    bmem.GaussianSum(**FACTORS),
]
SCALAR = [bmem.Kitagawa(nodes=100, **FACTORS), bmem.MeinholdSingpurwalla()]
GENERAL = SMOOTH + JUMPY
LIMITS = [
    bmem.Huber(np.inf, coverage=1),
    bmem.Trimmed(0, threshold=np.inf),
    bmem.MissingValue(np.inf),
    bmem.Minimax(np.inf),
    bmem.Masreliez(rate=0),
    bmem.GuttmanPena(factor=1),
    bmem.West(rate=0),
    bmem.ErshovLiptser(rate=0),
    bmem.AGSF(**NO_OUTLIERS),
    bmem.GaussianSum(additive_factor=1, innovation_factor=1),
]
SCALAR_LIMITS = [bmem.Kitagawa(**NO_OUTLIERS), bmem.MeinholdSingpurwalla(1e9, state_df=1e9)]
FREE_LEVEL = bmem.Level() + bmem.Noise()
AR = bmem.ARIMA(1, 0, 0, ar=0.7, sigma=1.0, mean=0.0)
X = np.c_[np.random.default_rng(5).normal(size=60), np.arange(60) >= 45]
RICH = [
    bmem.Trend(sigma_level=0.4, sigma_slope=0.05)
    + bmem.Seasonal(4, sigma=0.1)
    + bmem.Noise(sigma=1.0),
    bmem.ARIMA(1, 1, 1, seasonal=(0, 1, 1, 4), ar=0.3, ma=-0.5, seasonal_ma=-0.7, sigma=1.4),
    bmem.Level(sigma=0.5) + bmem.Regression(X) + bmem.Noise(sigma=1.0),
    AR,
]


def level(unit=1.0):
    return bmem.Level(sigma=0.5 * unit) + bmem.Noise(sigma=unit)


def series(n=60, seed=0, spikes=()):
    rng = np.random.default_rng(seed)
    y = np.cumsum(rng.normal(0, 0.5, n)) + rng.normal(size=n)
    y[list(spikes)] += 15
    y[n // 3] = np.nan
    return y


@pytest.mark.parametrize(
    ("method", "models"),
    [(m, [level(), *RICH]) for m in LIMITS]
    + [(m, [level(), AR + bmem.Noise(sigma=1.0)]) for m in SCALAR_LIMITS],
    ids=lambda value: "" if isinstance(value, list) else repr(value),
)
def test_without_outliers_it_is_the_kalman_filter(method, models):
    for model in models:
        y = series()
        future = X[:3] if model is RICH[2] else None
        y[[0, 40]] += 4
        ours = bmem.fit(y, model, method)
        exact = bmem.fit(y, model)
        assert ours.loglik == pytest.approx(exact.loglik, abs=1e-4)
        np.testing.assert_allclose(ours.residuals(), exact.residuals(), atol=1e-3)
        np.testing.assert_allclose(ours.forecast(3, future), exact.forecast(3, future), atol=1e-4)


def test_the_multivariate_limit_is_the_kalman_filter():
    y = pd.DataFrame({"a": series(), "b": series(seed=1)[::-1]})
    model = bmem.StateSpace(np.eye(2), np.eye(2), [0.2, 0.3], [[1.0, 0.4], [0.4, 0.8]])
    exact = bmem.fit(y, model)
    for method in LIMITS[:2]:
        ours = bmem.fit(y, model, method)
        assert ours.loglik == pytest.approx(exact.loglik, abs=1e-4)
        np.testing.assert_allclose(ours.residuals(), exact.residuals(), atol=1e-4)
    y.loc[[0, 30], "b"] += 20
    assert {0, 30} <= set(
        bmem.fit(y, model, bmem.Huber()).outliers().query("series == 'b'")["time"]
    )


@pytest.mark.parametrize("method", GENERAL + SCALAR, ids=repr)
@settings(derandomize=True, deadline=None, max_examples=5)
@given(power=st.floats(-6, 6), shift=st.floats(-1e3, 1e3), seed=st.integers(0, 99))
def test_it_is_equivariant(method, power, shift, seed):
    y = series(seed=seed, spikes=[0, 30])
    unit = 10**power
    plain = bmem.fit(y, level(), method)
    moved = bmem.fit((y + shift) * unit, level(unit), method)
    assert moved.loglik + 58 * np.log(unit) == pytest.approx(plain.loglik, abs=1e-5)
    np.testing.assert_allclose(moved.clean() / unit - shift, plain.clean(), atol=1e-5)


@pytest.mark.parametrize("method", [*GENERAL, *SCALAR, bmem.AGSF()], ids=repr)
def test_a_fit_finds_and_ignores_spikes_even_at_the_ends(method):
    spikes = [0, 70, 119]
    y = series(120, 3, spikes)
    clean = series(120, 3)
    result = bmem.fit(y, FREE_LEVEL, method)
    reference = bmem.fit(clean, FREE_LEVEL)
    assert not result.warnings and (result.summary()["se"] > 0).all()
    assert result.params["sigma_noise"] == pytest.approx(reference.params["sigma_noise"], rel=0.35)
    found = result.outliers().set_index("time")
    assert set(spikes) <= set(found.index) and len(found) <= 8
    np.testing.assert_allclose(found.loc[spikes, "size"], 15, atol=3.5)
    # A monotone psi only pulls a spike in, and the p-value psi least of all.
    assert (result.clean() - clean).abs().max() < (7 if method is SMOOTH[2] else 6)
    assert abs(result.forecast(1)["forecast"].item() - reference.forecast(1)["forecast"].item()) < 3
    parts = result.components()[["level", "additive", "noise"]]
    np.testing.assert_allclose(parts.sum(axis=1)[np.isfinite(y)], y[np.isfinite(y)], atol=1e-4)


@pytest.mark.parametrize(
    "method", [bmem.Huber(), bmem.MissingValue(), bmem.AGSF(**FACTORS)], ids=repr
)
@pytest.mark.parametrize(
    ("model", "time"), [(level(), 0), (RICH[0], 0), (RICH[0], 3), (RICH[1], 2), (RICH[2], 45)]
)
def test_an_outlier_that_would_set_a_diffuse_state_acts_as_a_gap(method, model, time):
    y = series()
    gap = series()
    y[time] = 500
    gap[time] = np.nan
    ours = bmem.fit(y, model, method)
    np.testing.assert_allclose(
        ours.residuals(), bmem.fit(gap, model, method).residuals(), atol=1e-3
    )
    assert time in set(ours.outliers()["time"])


@pytest.mark.parametrize("method", [bmem.AGSF(), bmem.Huber(), bmem.Trimmed()], ids=repr)
def test_it_recovers_the_noise_where_the_kalman_filter_doubles_it(method):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(0, 0.5, 1500)) + rng.normal(size=1500) * np.where(
        rng.random(1500) < 0.05, 10, 1
    )
    assert bmem.fit(y, FREE_LEVEL).params["sigma_noise"] > 2
    assert bmem.fit(y, FREE_LEVEL, method).params["sigma_noise"] == pytest.approx(1, rel=0.25)


def spiked_ar(n):
    rng = np.random.default_rng(1)
    y = np.zeros(n)
    for t in range(1, n):
        y[t] = 0.7 * y[t - 1] + rng.normal()
    return y, y + rng.choice([-10, 10], n) * (np.arange(n) % 20 == 10)


@pytest.mark.parametrize(
    "method", [bmem.AGSF(**FACTORS), bmem.Huber(), bmem.Trimmed(), bmem.Masreliez()], ids=repr
)
def test_it_works_without_observation_noise(method):
    clean, y = spiked_ar(400)
    result = bmem.fit(y, bmem.ARIMA(1, 0, 0), method)
    assert result.params["ar"][0] == pytest.approx(
        bmem.fit(clean, result.model).params["ar"][0], abs=0.15
    )
    assert result.params["sigma"] == pytest.approx(1, rel=0.3)
    assert set(range(10, 400, 20)) <= set(result.outliers()["time"])


@pytest.mark.parametrize("method", GENERAL + SCALAR, ids=repr)
def test_the_predictive_density_integrates_to_one(method):
    layout = define_problem(as_observations(series()), level(), method).layout
    system = layout.system(np.zeros(0))
    y = layout.y[:6].copy()
    x = np.linspace(-8, 8, 321)
    density = []
    for value in np.sinh(x):
        y[-1] = layout.y[4] + value
        density.append(np.exp(method.run(system, y).log_density[-1, 0]))
    assert integrate.simpson(density * np.cosh(x), x=x) == pytest.approx(1, abs=2e-3)


def by_brute_force(method, layout, cell):
    """log p(y[cell] | rest), and the distribution function, from whole runs of the filter on a fine
    grid.
    """
    system = layout.system(np.zeros(0))
    y = layout.y.copy()
    x = np.linspace(-6, 6, 401)

    def joint():
        if method.normalised:
            return method.kernels()[0](system, y, np.zeros((len(y), 0)))
        return np.nansum(method.run(system, y).log_density)

    values = np.nanmedian(y[max(cell[0] - 2, 0) : cell[0] + 3]) + np.sinh(x)
    base = joint()
    density = []
    for value in values:
        y[cell] = value
        density.append(np.exp(joint() - base))
    mass = integrate.cumulative_trapezoid(density * np.cosh(x), x, initial=0)
    return -np.log(mass[-1]), lambda drawn: np.interp(drawn, values, mass / mass[-1])


PAIR = bmem.StateSpace(
    0.8 * np.eye(2), np.eye(2), [0.3, 0.3], [[1.0, 0.5], [0.5, 1.0]], stationary=True
)
DELETION_CASES = [
    *(
        (m, level())
        for m in (bmem.Huber(), bmem.MissingValue(), bmem.GuttmanPena(), JUMPY[3], *SCALAR)
    ),
    *((m, AR) for m in (bmem.Huber(), JUMPY[3], JUMPY[4])),
    (JUMPY[3], RICH[0]),
    (bmem.Huber(), PAIR),
]


@pytest.mark.parametrize(("method", "model"), DELETION_CASES, ids=lambda value: repr(value)[:20])
def test_leave_one_out_matches_quadrature(method, model):
    y = series(30, 4, [15])
    y[22:] += 6
    layout = define_problem(
        as_observations(pd.DataFrame({"a": y, "b": series(30)}) if model is PAIR else y),
        model,
        method,
    ).layout
    log_density, _ = method.leave_one_out(layout, np.zeros(0), np.random.default_rng(0))
    np.testing.assert_array_equal(np.isnan(log_density), np.isnan(layout.y))
    # The grid filter's likelihood ends with its mesh where a point has no past.
    for t in (int(method is SCALAR[0]), 9, 15, 22, 29):
        assert log_density[t, 0] == pytest.approx(
            by_brute_force(method, layout, (t, 0))[0], abs=0.03
        ), t


@pytest.mark.parametrize("method", [JUMPY[3], SCALAR[0]], ids=repr)
def test_leave_one_out_draws_follow_the_density(method):
    layout = define_problem(as_observations(series(12, 4, [6])), level(), method).layout
    rng = np.random.default_rng(0)
    drawn = [method.leave_one_out(layout, np.zeros(0), rng)[1][6, 0] for _ in range(300)]
    ranks = np.sort(by_brute_force(method, layout, (6, 0))[1](drawn))
    assert np.abs(ranks - np.linspace(0, 1, 300)).max() < 0.09


@pytest.mark.parametrize("method", [bmem.Huber(), bmem.AGSF()], ids=repr)
def test_the_posterior_surrounds_the_estimate(method):
    y = series(150, 3, [40, 90])
    posterior = bmem.sample(
        y, FREE_LEVEL, method, draws=200, tune=100, chains=2, cores=1, seed=0, progressbar=False
    )
    estimate = bmem.fit(y, FREE_LEVEL, method)
    for name in ("sigma_noise", "sigma_level"):
        assert posterior.params[name] == pytest.approx(estimate.params[name], abs=0.1)
    assert {40, 90} <= set(posterior.outliers()["time"])
    assert np.isfinite(posterior.forecast(2, future_outliers=True)).all(axis=None)


@pytest.mark.parametrize("method", [bmem.Huber(np.inf), JUMPY[3], *SCALAR], ids=repr)
def test_a_saved_and_updated_result_is_that_of_the_whole_series(method, tmp_path):
    y = series(spikes=[0, 55])
    bmem.fit(y[:50], level(), method).save(tmp_path / "fit.nc")
    grown = bmem.load(tmp_path / "fit.nc").update(y[50:])
    whole = bmem.fit(y, level(), method)
    np.testing.assert_allclose(grown.forecast(2), whole.forecast(2), atol=0.01)
    assert list(grown.outliers()["time"]) == list(whole.outliers()["time"])


def test_observe_gives_the_objective_and_its_slope():
    y = series(spikes=[30])
    with pm.Model() as model:
        sigma = pm.Flat("sigma", initval=1.0)
        observed = bmem.observe(
            "y", y, bmem.Level(sigma=0.5) + bmem.Noise(sigma=sigma), bmem.Huber()
        )
    value, slope = model.compile_fn([model.logp(observed), model.dlogp()], mode="FAST_COMPILE")(
        {"sigma": 1.0}
    )
    below, at, above = (
        bmem.fit(y, bmem.Level(sigma=0.5) + bmem.Noise(sigma=s), bmem.Huber()).loglik
        for s in (0.9999, 1, 1.0001)
    )
    assert value == pytest.approx(at) and slope[0] == pytest.approx(
        (above - below) / 2e-4, rel=1e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bmem.Huber(0), "threshold must be a number in"),
        (lambda: bmem.Huber(coverage="high"), "coverage"),
        (lambda: bmem.Trimmed(0.7), "trim"),
        (lambda: bmem.MissingValue(np.nan), "threshold"),
        (lambda: bmem.Minimax(psi="tukey"), "psi must be"),
        (lambda: bmem.Minimax(np.inf, psi="p-value"), "p-value"),
        (lambda: bmem.West(factor=0.5), "factor"),
        (lambda: bmem.ErshovLiptser(alpha=0), "alpha"),
        (lambda: bmem.AGSF(additive_rate=0.9), "additive_rate"),
        (lambda: bmem.GaussianSum(terms=10**6), "at most"),
        (lambda: bmem.Kitagawa(nodes=3), "nodes"),
        (lambda: bmem.fit(series(), RICH[0], SCALAR[0]), "AGSF"),
        (lambda: bmem.fit(series(), AR, SCALAR[1]), "observation noise"),
        (
            lambda: bmem.fit(series(), bmem.Regression(X[:, 0]) + bmem.Noise(sigma=1), SCALAR[0]),
            "change with time",
        ),
        (lambda: bmem.fit(series(), FREE_LEVEL, bmem.Kitagawa(nodes=10, **FACTORS)), "too coarse"),
        (lambda: bmem.fit(series(), level(), bmem.Kitagawa(nodes=10, **FACTORS)), "too coarse"),
        (
            lambda: bmem.fit(pd.DataFrame({"a": series(), "b": series()}), PAIR, bmem.AGSF()),
            "Huber",
        ),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(bmem.InputError, match=message):
        call()


@pytest.mark.parametrize("size", [20, -9999])
@pytest.mark.parametrize(
    "method", [bmem.Huber(), bmem.Minimax(), bmem.ApproximateML(), bmem.West()], ids=repr
)
def test_an_outlier_at_a_stationary_start_is_not_taken_for_a_unit_root(method, size):
    y = 10 + oracles.ar1(100, 0.6, seed=0)
    expected = bmem.fit(np.r_[np.nan, y[1:]], bmem.ARIMA(1, 0, 0), method).params
    result = bmem.fit(np.r_[y[0] + size, y[1:]], bmem.ARIMA(1, 0, 0), method)
    # Huber's kinked objective has two nearly equal maxima here, a fifth of a standard error apart.
    for name, value in expected.items():
        assert result.params[name] == pytest.approx(value, abs=0.05)
    assert result.outliers()["size"].iloc[0] == pytest.approx(size, abs=3)
