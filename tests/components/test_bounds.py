"""`Censored`, `Logit` and `shift`: scales with bounds."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.distributions.distribution import support_point
from scipy import optimize, special, stats

import bmem
from bmem.data import as_observations
from bmem.methods.parsing import parse_model
from bmem.methods.problem import define_problem
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.pooling import Member, pooled_quantile
from bmem.system.transform import Transform
from bmem.system.units import Units
from tests.oracles import ar1, ar1_covariance

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
AR1 = bmem.ARIMA(1, 0, 0)
KNOWN = bmem.ARIMA(1, 0, 0, ar=0.6, sigma=1, mean=0.5)
Z = ar1(80, 0.6, seed=3)
QUICK = {"draws": 100, "tune": 100, "chains": 1, "seed": 1, "progressbar": False}


@pytest.mark.parametrize(
    "method",
    [bmem.Kalman(), bmem.Huber(), bmem.AGSF(), bmem.ScoreT(), bmem.GrossErrors()],
    ids=repr,
)
def test_a_bound_that_no_value_reaches_only_clips_predictions(method):
    y = Z - Z.min() + 0.01
    y[40] += 9
    model = AR1 if isinstance(method, bmem.ScoreT) else AR1 + bmem.Event(Z.argmin(), "shift")
    models = model, bmem.Censored(model, lower=0)
    if isinstance(method, bmem.GrossErrors):
        bare, floored = (bmem.sample(y, each, method, **QUICK) for each in models)
    else:
        bare, floored = (bmem.fit(y, each, method) for each in models)
    for table in ("summary", "outliers", "components", "residuals", "effects"):
        assert getattr(floored, table)().equals(getattr(bare, table)()), table
    forecast = bare.forecast(5, prob=0.9999)
    assert forecast["lower"].min() < 0
    assert floored.forecast(5, prob=0.9999).equals(forecast.clip(lower=0))
    assert floored.clean(prob=0.95).equals(bare.clean(prob=0.95).clip(lower=0))
    assert "transformed" not in floored._repr_html_()


@pytest.mark.parametrize(
    "model, y, z, slopes",
    [
        (bmem.Log(KNOWN, shift=5), np.exp(Z) - 5, Z, np.exp(-Z)),
        (bmem.BoxCox(KNOWN, 0.5, shift=-2), (1 + Z / 8) ** 2 + 2, Z / 4, 1 / (1 + Z / 8)),
        (bmem.Logit(KNOWN, 20, 70), 20 + 50 * special.expit(Z), Z, (2 + 2 * np.cosh(Z)) / 50),
        (bmem.Censored(KNOWN, -9, 9), Z, Z, np.ones(80)),
    ],
    ids=["log", "root", "logit", "censored"],
)
def test_the_likelihood_and_the_forecast_are_those_of_a_dense_gaussian(model, y, z, slopes):
    gaussian = stats.multivariate_normal(np.full(80, 0.5), ar1_covariance(80, 0.6, 1))
    expected = gaussian.logpdf(z) + np.log(slopes).sum()
    fitted = bmem.fit(y, model)
    assert fitted.loglik == pytest.approx(expected)
    assert bmem.build(y, model, bmem.Kalman()).logp().eval(mode="FAST_COMPILE") == pytest.approx(
        expected
    )
    ahead = Transform.of(model, y).forward(fitted.forecast(1, prob=0.9).to_numpy()[0])
    np.testing.assert_allclose(
        ahead, stats.norm.ppf([0.5, 0.05, 0.95], 0.2 + 0.6 * z[-1]), atol=1e-5
    )


NOISE = np.random.default_rng(0).normal(1, 2, 60)
SHARES = np.rint(10 * special.expit(NOISE))


@pytest.mark.parametrize(
    "scale, y, z, edges",
    [
        (bmem.Censored(AR1, -1, 2), NOISE.clip(-1, 2), NOISE.clip(-1, 2), (-1, 2)),
        # Whole numbers are recorded on a bound from half a unit away.
        (bmem.Logit(AR1, 0, 10), SHARES, special.logit(SHARES / 10), special.logit([0.05, 0.95])),
    ],
    ids=["censored", "logit"],
)
def test_values_on_bounds_give_the_posterior_of_quadrature(scale, y, z, edges):
    floor = z <= edges[0]
    ceiling = z >= edges[1]
    assert floor.any() and ceiling.any()
    grid = np.linspace(-1, 3, 801)
    logs = stats.norm.logpdf(z[~floor & ~ceiling, None], grid, 2).sum(axis=0)
    logs += floor.sum() * stats.norm.logcdf(edges[0], grid, 2)
    logs += ceiling.sum() * stats.norm.logsf(edges[1], grid, 2)
    weights = special.softmax(logs)
    mean = weights @ grid
    model = scale.around(bmem.ARIMA(0, 0, 0, sigma=2))
    method = bmem.GrossErrors(kinds="additive", rate=1e-9)
    result = bmem.sample(y, model, method, **QUICK | {"draws": 1500})
    found = result.summary().loc["mean"]
    assert found["mean"] == pytest.approx(mean, abs=0.05)
    assert found["sd"] == pytest.approx(np.sqrt(weights @ (grid - mean) ** 2), rel=0.12)
    # Left out, a value on the ceiling has the probability of all that lies beyond.
    densities = result.idata.log_likelihood["y"].to_numpy()[0][:, ceiling]
    means = result.idata.posterior["mean"].to_numpy()[0]
    np.testing.assert_allclose(densities[:, 0], stats.norm.logsf(edges[1], means, 2), atol=1e-3)
    assert result.forecast(1, prob=0.99)[["lower", "upper"]].to_numpy().tolist() == [
        [*scale.bounds]
    ]


def spiked(z):
    return z - 8 * (np.arange(z.size) == 40)


@pytest.mark.parametrize(
    "model, y",
    [
        (bmem.Censored(AR1, upper=100), np.minimum(99.5 + spiked(Z), 100)),
        (bmem.Logit(AR1, upper=100), np.rint(100 * special.expit(4.8 + 0.7 * spiked(-Z)))),
        (bmem.BoxCox(AR1, 1, shift=5), np.maximum(-4.5 - spiked(Z), -5)),
    ],
    ids=["censored", "logit", "shift"],
)
def test_every_verb_stays_within_the_bounds(model, y, tmp_path):
    lower, upper = model.bounds
    bound = upper if np.isfinite(upper) else lower
    assert np.sum(y == bound) > 10
    result = bmem.sample(y, model, **(QUICK | {"chains": 4}))
    assert result.outliers()["time"].tolist() == [40]
    parts = result.components()
    np.testing.assert_allclose(
        parts.drop(columns=parts.filter(regex="_(lower|upper)$")).sum(axis=1), y
    )
    with pytest.warns(bmem.DataWarning, match="read as the nearest"):
        later = result.update([bound, 1.5 * bound, y[0]])
    later.save(tmp_path / "result.nc", pointwise=False)
    loaded = bmem.load(tmp_path / "result.nc")
    assert repr(loaded.model) == repr(parse_model(repr(model))) == repr(model)
    pd.testing.assert_frame_equal(loaded.forecast(3), later.forecast(3))
    mixed = bmem.combine([result, bmem.fit(y, model, bmem.Huber())], [0.5, 0.5])
    for table in (
        loaded.clean(prob=0.95),
        loaded.forecast(3),
        mixed.forecast(3),
        mixed.forecast_paths(3, paths=20),
    ):
        values = table.to_numpy()
        assert (values == values.clip(lower, upper)).all()
        assert (values == bound).any()


def test_a_backtest_gives_a_value_on_a_bound_its_probability():
    y = np.r_[Z.clip(-1, 0.5), -1, 0.5, 0.2]
    model = bmem.Censored(bmem.ARIMA(0, 0, 0, sigma=1, mean=0), -1, 0.5)
    result = bmem.sample(y, model, bmem.GrossErrors(kinds="additive", rate=1e-9), **QUICK)
    scores = bmem.backtest(result, start=80, progressbar=False).iloc[0]
    expected = [stats.norm.logcdf(-1), stats.norm.logsf(0.5), stats.norm.logpdf(0.2)]
    assert scores["log_score"] == pytest.approx(np.mean(expected))
    assert scores["coverage"] == 1


WHITE = bmem.ARIMA(0, 0, 0, sigma=2, mean=1)
NO_OUTLIERS = bmem.GrossErrors(kinds="additive", rate=1e-9)


def test_a_backtest_scores_every_scale_on_the_widest_interval():
    y = np.r_[np.arange(11.0), np.arange(11.0), 0, 10, 4]
    scales = {
        "plain": (WHITE, lambda x: x, 1.0),
        "censored": (bmem.Censored(WHITE, 0, 10), lambda x: x, 1.0),
        "logit": (bmem.Logit(WHITE, 0, 10), lambda x: special.logit(x / 10), 1 / 4 + 1 / 6),
        "shifted": (bmem.Log(WHITE, shift=3), lambda x: np.log(x + 3), 1 / 7),
    }
    results = {name: bmem.sample(y, each[0], NO_OUTLIERS, **QUICK) for name, each in scales.items()}
    scores = bmem.backtest(results, start=22, progressbar=False)["log_score"]
    normal = stats.norm(1, 2)
    for name, (_, curve, slope) in scales.items():
        # Among whole numbers, Logit reads a bound as anything within half a unit of it.
        expected = [normal.cdf(curve(0.5)), normal.sf(curve(9.5)), normal.pdf(curve(4)) * slope]
        assert scores[name, 1] == pytest.approx(np.log(expected).mean(), rel=1e-3), name


@pytest.mark.parametrize(
    "rival", [WHITE, bmem.Censored(WHITE, lower=0), bmem.Log(WHITE, shift=1)], ids=repr
)
def test_a_value_on_a_bound_is_not_ranked_against_a_density(rival):
    # As many values lie on the floor as on the ceiling.
    y = np.tile(np.arange(11.0), 2)
    models = bmem.Censored(WHITE, upper=10), rival
    results = [bmem.sample(y, model, NO_OUTLIERS, **QUICK) for model in models]
    with pytest.raises(bmem.InputError, match=r"on its bound a probability, but .* a density"):
        bmem.compare(results)


@pytest.mark.parametrize("level", [0.05, 0.5, 0.7, 0.99])
def test_a_mixture_of_censored_forecasts_is_the_censored_mixture(level):
    # Most members lie on the floor, and the one with most weight lies above it.
    means = np.array([-5.0, -4.0, 3.0])
    weights = np.array([0.1, 0.1, 0.8])
    units = Units(0.0, 1.0, np.ones(1), np.zeros(1), Transform(lower=0.0, upper=4.0))
    members = [
        Member(Mixture(np.full((1, 1), mean), np.ones((1, 1))), units, weight)
        for mean, weight in zip(means, weights, strict=True)
    ]
    free = optimize.brentq(lambda x: weights @ stats.norm.cdf(x, means) - level, -20, 20)
    tolerance = 1e-5 if 0 < free < 4 else 0
    assert abs(pooled_quantile(members, level).item() - np.clip(free, 0, 4)) <= tolerance


def test_a_zero_absurdly_far_below_the_series_is_one_outlier():
    y = 1e9 + NOISE
    y[40] = 0
    result = bmem.sample(y, bmem.Censored(bmem.Level() + bmem.Noise(), lower=0), **QUICK)
    assert result.outliers()["time"].tolist() == [40]
    assert result.outliers()["size"].item() == pytest.approx(-1e9, abs=10)
    assert result.clean()[40] == pytest.approx(1e9, abs=10)


@pytest.mark.parametrize(
    "scale, by_hand",
    [
        (bmem.Censored(AR1, 0, 1), lambda z: z.clip(0, 1)),
        (bmem.Logit(AR1, 20, 70), lambda z: 20 + 50 * special.expit(z)),
        (bmem.Log(AR1, shift=5), lambda z: np.exp(z) - 5),
    ],
    ids=["censored", "logit", "shift"],
)
def test_simulate_and_pymc_draw_on_the_scale(scale, by_hand):
    y = bmem.simulate(scale.around(KNOWN), 50, seed=1)
    np.testing.assert_allclose(y, by_hand(bmem.simulate(KNOWN, 50, seed=1)))
    built = bmem.build(y, scale.around(KNOWN), bmem.Kalman())
    drawn = pm.draw(built["y"], 100, random_seed=1, mode="FAST_COMPILE")
    levels = np.array([0.1, 0.5, 0.9])
    expected = by_hand(stats.norm.ppf(levels, 0.5, 1.25))
    assert (np.mean(drawn[..., None] <= expected, axis=(0, 1)) > levels - 0.04).all()
    assert (np.mean(drawn[..., None] < expected, axis=(0, 1)) < levels + 0.04).all()


def test_observe_starts_latent_values_on_their_bounds():
    y = Z.clip(-1, 0.5)
    method = bmem.GrossErrors(kinds="additive", rate=1e-12)
    built = bmem.build(y, bmem.Censored(KNOWN, -1, 0.5), method)
    point = {rv.name: support_point(rv).eval(mode="FAST_COMPILE") for rv in built.free_RVs}
    found = built.compile_logp(mode="FAST_COMPILE")(point)
    gaussian = stats.multivariate_normal(np.full(80, 0.5), ar1_covariance(80, 0.6, 1))
    # Latent values are in the kernels' units.
    step = define_problem(
        as_observations(y), bmem.Censored(KNOWN, -1, 0.5), method
    ).layout.units.scale
    assert found == pytest.approx(gaussian.logpdf(y) + point["y_latent"].size * np.log(step))


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: bmem.Censored(AR1), "needs a bound"),
        (lambda: bmem.Censored(AR1, 5, 5), "less than upper, but they are 5 and 5"),
        (lambda: bmem.Censored(AR1, upper=np.nan), "upper must be a finite number"),
        (lambda: bmem.Logit(AR1, lower=None), "lower must be a finite number"),
        (lambda: bmem.Log(AR1, shift="5"), "shift must be a finite number"),
        (lambda: bmem.Censored(bmem.Log(AR1), 0), "one scale"),
        (
            lambda: bmem.fit([0.5, 50, 0.2], bmem.Logit(AR1)),
            "at most 1, but 'y' is 50 at 1.*give lower and upper",
        ),
        (
            lambda: bmem.fit([1, 100.0000001], bmem.Censored(AR1, upper=100)),
            "at most 100, but 'y' is 100.0000001",
        ),
        (
            lambda: bmem.fit([1, -5, -7], bmem.Log(AR1, shift=5)),
            "above -5, but 'y' is -5 at 1.*shift above 7",
        ),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(bmem.InputError, match=words):
        make()
