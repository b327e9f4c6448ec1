"""ScoreT through the public interface."""

import numpy as np
import pymc as pm
import pytest
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import bmem
from benchmarks.papers.harvey_luati import simulate

pytestmark = pytest.mark.filterwarnings("error::bmem.TrustWarning")

FIRST_ORDER = bmem.ARIMA(1, 0, 0) + bmem.Noise()
LEVEL = bmem.Level() + bmem.Noise()
KNOWN = bmem.ARIMA(1, 0, 0, ar=0.8, mean=0) + bmem.Noise(sigma=1), bmem.ScoreT(6, kappa=0.5)
SPIKES = {0: 25.0, 60: -15.0, 61: 18.0, 199: 20.0}


def first_order(n, ar=0.8, kappa=0.5, seed=0):
    return simulate(ar, kappa, (1, n), np.random.default_rng(seed))[0][0]


@pytest.fixture(scope="module")
def spiked():
    """A local level, its clean series, and that series with spikes and a gap."""
    rng = np.random.default_rng(1)
    level = 50 + 0.4 * rng.standard_normal(200).cumsum()
    clean = level + rng.standard_normal(200)
    y = clean.copy()
    y[list(SPIKES)] += list(SPIKES.values())
    y[100:106] = np.nan
    return level, clean, y


@pytest.fixture(scope="module")
def estimate(spiked):
    return bmem.fit(spiked[2], LEVEL, bmem.ScoreT())


def test_recovers_the_first_order_model():
    result = bmem.fit(first_order(4000), FIRST_ORDER, bmem.ScoreT())
    table = result.summary().loc[["ar[1]", "kappa", "mean", "sigma", "nu"]]
    assert (np.abs(table["estimate"] - [0.8, 0.5, 0, 1, 6]) < 3 * table["se"]).all()
    # The paper's mean Hessian errors at T = 1000.
    np.testing.assert_allclose(2 * table["se"], [0.036, 0.052, 0.093, 0.035, 1.066], rtol=0.25)
    assert repr(result.model) == repr(FIRST_ORDER)


def test_an_arima_keeps_its_coefficient_among_outliers():
    rng = np.random.default_rng(2)
    y = signal.lfilter([1], [1, -0.7], rng.standard_normal(1500)) + rng.normal(0, 10, 1500) * (
        rng.random(1500) < 0.05
    )
    params = bmem.fit(y, bmem.ARIMA(1, 0, 0), bmem.ScoreT()).params
    assert params["ar"][0] == pytest.approx(0.7, abs=0.06)
    assert params["sigma"] == pytest.approx(1, abs=0.15)


def test_outliers_at_the_ends_and_in_a_pair(spiked, estimate):
    found = estimate.outliers().set_index("time")
    assert set(found.index[found["score"].abs() > 4]) == set(SPIKES)
    np.testing.assert_allclose(found.loc[list(SPIKES), "size"], list(SPIKES.values()), atol=3)
    assert found["probability"].isna().all() and (found.loc[list(SPIKES), "weight"] < 0.03).all()
    assert estimate.params["start_level"] == pytest.approx(spiked[0][0], abs=1.5)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_ordinary_points_are_rarely_listed(share):
    rng = np.random.default_rng(8)
    spikes = rng.normal(0, 10, 3000) * (rng.random(3000) < share)
    y = 0.4 * rng.standard_normal(3000).cumsum() + rng.standard_normal(3000) + spikes
    listed = np.isin(np.arange(3000), bmem.fit(y, LEVEL, bmem.ScoreT()).outliers()["time"])
    assert listed[spikes == 0].mean() < 0.007 and listed[np.abs(spikes) > 10].all()


def test_clean_changes_only_outliers_and_gaps(spiked, estimate):
    level, _, y = spiked
    band = estimate.clean(prob=0.95)
    changed = np.flatnonzero(band["clean"] != y)
    assert set(changed) == {*estimate.outliers()["time"], *range(100, 106)}
    assert np.abs(band["clean"] - level).iloc[changed].max() < 3
    assert (np.diff((band["upper"] - band["lower"])[100:106]) > 0).all()


def test_components_add_up(spiked, estimate):
    level, _, y = spiked
    parts = estimate.components()
    seen = ~np.isnan(y)
    np.testing.assert_allclose(parts[["level", "additive", "noise"]].sum(axis=1)[seen], y[seen])
    np.testing.assert_allclose(
        (y - parts["level"])[seen], estimate.residuals(standardized=False)[seen], atol=1e-9
    )
    assert np.std(parts["level"] - level) < 0.9


@pytest.mark.parametrize("unit", [1e-9, -1e9])
def test_equivariant(spiked, estimate, unit):
    moved = bmem.fit(unit * (spiked[2] + 1e4), LEVEL, bmem.ScoreT()).params
    plain = estimate.params
    moved |= {"sigma": moved["sigma"] / abs(unit), "start_level": moved["start_level"] / unit - 1e4}
    assert moved == pytest.approx(plain, rel=1e-4)


def test_an_absurd_first_point_does_not_bend_the_fit(spiked):
    found = bmem.fit(np.r_[1e15, spiked[1][1:]], LEVEL, bmem.ScoreT())
    assert found.params["start_level"] == pytest.approx(spiked[0][0], abs=1.5)
    assert np.std(found.components()["level"] - spiked[0]) < 0.9
    assert found.outliers()["size"][0] == pytest.approx(1e15)


def test_standardized_residuals_are_white_scores():
    y = first_order(5000)
    y[100] = 1e4
    result = bmem.fit(y, *KNOWN)
    scores = result.residuals()
    errors = result.residuals(standardized=False)
    np.testing.assert_allclose(scores, errors / (1 + errors**2 / 6) / np.sqrt(36 / 63))
    assert scores.std() == pytest.approx(1, abs=0.02) and abs(scores.autocorr()) < 0.03


def test_box_ljung_is_on_the_scores_and_counts_only_the_gain(spiked):
    result = bmem.fit(np.where(np.arange(200) == 9, 90.0, spiked[1]), LEVEL, bmem.ScoreT())
    expected = acorr_ljungbox(result.residuals(), lags=12, model_df=1)
    np.testing.assert_allclose(result.residual_checks(12)[["box_ljung", "p_value"]], expected)


def test_saved_and_updated(spiked, tmp_path):
    y = spiked[2]
    method = bmem.ScoreT(kappa={"level": None})
    early = bmem.fit(y[:180], LEVEL, method)
    early.save(tmp_path / "early.nc")
    loaded = bmem.load(tmp_path / "early.nc")
    assert loaded.params == early.params and loaded.forecast(3).equals(early.forecast(3))
    later = loaded.update(y[180:])
    np.testing.assert_allclose(later.residuals()[:180], early.residuals())
    assert later.components()["level"][180] == pytest.approx(early.forecast(1)["forecast"][180])
    assert 199 in set(later.outliers()["time"])


def test_forecast_equals_a_plain_simulation():
    y, locations = (part[0] for part in simulate(0.8, 0.5, (1, 51), np.random.default_rng(3)))
    result = bmem.fit(y[:50], *KNOWN)
    found = result.forecast(8)
    centre = locations[50] * 0.8 ** np.arange(8)
    np.testing.assert_allclose(found["forecast"], centre, atol=1e-5)
    assert found["upper"].iloc[0] - centre[0] == pytest.approx(stats.t.ppf(0.975, 6), abs=2e-3)
    futures = centre + simulate(0.8, 0.5, (200_000, 8), np.random.default_rng(4))[0]
    np.testing.assert_allclose(
        found[["lower", "upper"]].T, np.quantile(futures, [0.025, 0.975], axis=0), atol=0.06
    )
    assert (
        stats.ks_2samp(result.forecast_paths(8, paths=3000, seed=0).iloc[-1], futures[:, -1]).pvalue
        > 0.01
    )


def test_trend_season_and_regressor():
    rng = np.random.default_rng(5)
    t = np.arange(168)
    x = 100 + rng.standard_normal(168).cumsum()
    seasons = np.tile([8.0, -3.0, 1.0, -6.0], 42)
    clean = (
        0.5 * t
        + 0.5 * rng.standard_normal(168).cumsum()
        + seasons
        + 2 * x
        + rng.standard_normal(168)
    )
    y = clean[:160] + 30 * np.isin(t[:160], [0, 2, 80])
    model = (
        bmem.Trend(drift=True) + bmem.Seasonal(4, sigma=0) + bmem.Regression(x[:160]) + bmem.Noise()
    )
    result = bmem.fit(y, model, bmem.ScoreT())
    table = result.summary().loc[["beta[x1]", "start_slope"]]
    assert (np.abs(table["estimate"] - [2, 0.5]) < 3 * table["se"]).all() and (
        table["se"] < 0.15
    ).all()
    np.testing.assert_allclose(result.components()["seasonal"], seasons[:160], atol=0.5)
    assert {0, 2, 80} <= set(result.outliers()["time"])
    forecast = result.forecast(8, X=x[160:])
    truth = (
        bmem.Trend(drift=True, sigma_level=0.5)
        + bmem.Seasonal(4, sigma=0)
        + bmem.Regression(x[:160])
    )
    best = bmem.fit(clean[:160], truth + bmem.Noise(sigma=1)).forecast(8, X=x[160:])
    np.testing.assert_allclose(forecast["forecast"], best["forecast"], atol=0.7)
    np.testing.assert_allclose(
        forecast["upper"] - forecast["lower"], best["upper"] - best["lower"], rtol=0.5
    )


def test_analytic_errors_are_the_papers():
    result = bmem.fit(first_order(500), FIRST_ORDER, bmem.ScoreT(se="analytic"))
    params = result.params
    expected = bmem.ScoreT.asymptotic_se(
        500, ar=params["ar"][0], **{k: params[k] for k in ("kappa", "nu", "sigma")}
    )
    assert result.summary()["se"].rename({"ar[1]": "ar"}).to_dict() == pytest.approx(expected)


def test_analytic_errors_match_the_hessian_where_nu_and_sigma_are_known():
    """The paper's matrix leaves out how those two move the score, which is all that it
    gets wrong.
    """
    x = np.random.default_rng(6).standard_normal(20_000).cumsum()
    y = first_order(20_000, ar=1.0, kappa=0.8) + 0.1 * np.arange(20_000) + 3 * x
    model = bmem.Trend(drift=True) + bmem.Regression(x) + bmem.Noise(sigma=1)
    hessian, analytic = (
        bmem.fit(y, model, bmem.ScoreT(6, se=se)).summary()["se"] for se in ("hessian", "analytic")
    )
    np.testing.assert_allclose(analytic, hessian, rtol=0.05)
    assert list(analytic.index[analytic == hessian]) == ["start_level"]


def test_a_filter_that_never_forgets_is_reported():
    with pytest.warns(bmem.TrustWarning) as caught:
        result = bmem.fit(first_order(100), LEVEL, bmem.ScoreT(6, kappa=3.0, se="analytic"))
    assert any("b >= 1" in str(warning.message) for warning in caught)
    assert result.summary()["se"].isna().all()


def test_normal_data_put_nu_on_its_boundary():
    y = signal.lfilter([1], [1, -0.7], np.random.default_rng(7).uniform(-1, 1, 300))
    with pytest.warns(bmem.TrustWarning, match="nu is at the boundary"):
        found = bmem.fit(y, bmem.ARIMA(1, 0, 0), bmem.ScoreT()).params
    assert found["ar"] == pytest.approx(bmem.fit(y, bmem.ARIMA(1, 0, 0)).params["ar"], abs=0.01)


def test_posterior_agrees_with_the_estimate(spiked, estimate):
    posterior = bmem.sample(
        spiked[2], LEVEL, bmem.ScoreT(), draws=600, chains=2, seed=1, progressbar=False
    )
    table = estimate.summary()
    assert (np.abs(posterior.summary()["median"] - table["estimate"]) < table["se"]).all()
    assert set(SPIKES) <= set(posterior.outliers()["time"])
    np.testing.assert_allclose(posterior.forecast(3), estimate.forecast(3), atol=0.5)
    pointwise = posterior.idata.log_likelihood["y"].values
    assert pointwise.shape == (2, 600, 194) and np.isfinite(pointwise).all()


def test_in_a_pymc_model():
    y = first_order(3000)
    with pm.Model() as model:
        kappa = pm.Uniform("kappa", 0.499, 0.501, default_transform=None)
        series = bmem.observe("y", y, KNOWN[0], bmem.ScoreT(6, kappa=kappa))
    both = model.compile_fn([model.logp(), model.dlogp()])({"kappa": 0.5})
    near = [
        bmem.fit(y, KNOWN[0], bmem.ScoreT(6, kappa=k)).loglik for k in (0.5, 0.5 + 1e-5, 0.5 - 1e-5)
    ]
    assert both[0] == pytest.approx(near[0] - np.log(0.002))
    assert both[1] == pytest.approx([(near[1] - near[2]) / 2e-5], rel=1e-4)
    errors = bmem.fit(pm.draw(series, random_seed=0), *KNOWN).residuals(standardized=False)
    assert stats.kstest(errors, stats.t(6).cdf).pvalue > 0.01 and abs(errors.autocorr()) < 0.05


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (LEVEL, {"nu": 0}, "nu must be"),
        (LEVEL, {"nu": "five"}, "nu must be"),
        (LEVEL, {"se": "sandwich"}, "se must be"),
        (LEVEL, {"kappa": -1}, "kappa_level must be"),
        (LEVEL, {"kappa": {"slope": 0.1}}, r"gains are \['level'\]"),
        (bmem.ARIMA(1, 0, 0), {"kappa": 0.5}, r"only with `\+ Noise"),
        (bmem.ARIMA(2, 0, 0) + bmem.Noise(), {"se": "analytic"}, "se='hessian'"),
        (bmem.Level(sigma=1) + bmem.Noise(), {}, "can only be 0"),
        (bmem.Level() + bmem.Trend(), {}, "collinear"),
        (bmem.Level() + bmem.Noise() + bmem.Noise(), {}, "Keep one"),
        (bmem.Regression(np.arange(20.0), varying=True), {}, "Huber"),
        (bmem.StateSpace([[1.0]], [[1.0]], [[1.0]]), {}, "GrossErrors"),
        (bmem.Trend() + bmem.Seasonal(19) + bmem.Noise(), {}, r"too short.*Seasonal\(19\)"),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.fit(first_order(20), model, bmem.ScoreT(**arguments))


@pytest.mark.parametrize(("y", "message"), [(np.ones(30), "constant"), ([1.0], "too short")])
def test_data_without_noise(y, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.fit(y, LEVEL + bmem.Regression(np.arange(len(y)) ** 2), bmem.ScoreT())


@pytest.mark.parametrize(
    ("ar", "kappa", "message"), [(1.0, 0.5, "-1 < ar < 1"), (0.8, 3.0, "b < 1")]
)
def test_asymptotic_errors_need_their_conditions(ar, kappa, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.ScoreT.asymptotic_se(100, ar=ar, kappa=kappa, nu=6)
