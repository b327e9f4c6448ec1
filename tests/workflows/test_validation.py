"""LOO, WAIC, LFO and backtests."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import bmem
from bmem.results.result import record_of
from bmem.workflows import validation
from tests import oracles

AR1 = bmem.ARIMA(1, 0, 0)
OPTIONS = {"seed": 1, "progressbar": False}
ADDITIVE = bmem.GrossErrors(kinds="additive")
pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def contaminated(n, share, seed=0):
    rng = np.random.default_rng(seed)
    y = oracles.ar1(n, 0.75, seed)
    count = round(share * n)
    y[rng.choice(n, count, replace=False)] += rng.choice([-1, 1], count) * rng.uniform(5, 10, count)
    return y


def exact_log_likelihoods(y, result, count=150):
    """log p(y | parameters) for some of a result's draws, with outliers summed out on a grid."""
    draws = az.extract(result.idata, num_samples=count, random_seed=0)
    found = []
    for i in range(count):
        draw = draws.isel(sample=i)
        sigma = float(draw["sigma"])
        rate = float(draw.get("rate_additive", 0.0))
        scaled = (y - float(draw["mean"])) / sigma
        slab = oracles.slab_distribution("cauchy", 6.0)
        value = oracles.ar1_with_additive_errors(scaled, draw["ar"].item(), rate, slab, 71)[0]
        found.append(value - np.log(sigma) * np.sum(~np.isnan(y)))
    return np.array(found)


@pytest.mark.parametrize("method, share", [(ADDITIVE, 0.08), (bmem.Kalman(), 0)], ids=repr)
def test_loo_equals_refits_without_the_point(method, share):
    y = contaminated(25, share, seed=1)
    pointwise = az.loo(bmem.sample(y, AR1, method, **OPTIONS).idata, pointwise=True).elpd_i.values
    worst = int(pointwise.argmin())
    for t in {worst, (worst + 1) % 25, 0}:
        without = np.where(np.arange(25) == t, np.nan, y)
        refit = bmem.sample(without, AR1, method, **OPTIONS)
        ratios = np.exp(exact_log_likelihoods(y, refit) - exact_log_likelihoods(without, refit))
        error = ratios.std() / ratios.mean() / np.sqrt(ratios.size)
        assert pointwise[t] == pytest.approx(np.log(ratios.mean()), abs=0.05 + 3 * error)


def test_loo_of_a_non_gaussian_filter_equals_refits_without_the_point():
    clean = bmem.simulate(bmem.Level(sigma=0.4) + bmem.Noise(sigma=1), 40, seed=1)
    y = clean.to_numpy() + 7 * (np.arange(40) == 20)
    model = bmem.Level() + bmem.Noise()
    method = bmem.Masreliez()
    options = OPTIONS | {"draws": 500, "chains": 2}
    loo = az.loo(bmem.sample(y, model, method, **options).idata, pointwise=True).elpd_i
    for t in (10, 20, 21):
        without = np.where(np.arange(40) == t, np.nan, y)
        draws = az.extract(
            bmem.sample(without, model, method, **options).idata, num_samples=100, random_seed=0
        )
        sds = zip(draws["sigma_level"].values, draws["sigma_noise"].values, strict=True)
        known = [bmem.Level(sigma=level) + bmem.Noise(sigma=noise) for level, noise in sds]
        ratios = np.exp(
            [bmem.fit(y, m, method).loglik - bmem.fit(without, m, method).loglik for m in known]
        )
        assert float(loo.sel(time=t)) == pytest.approx(
            np.log(ratios.mean()), abs=0.05 + 3 * ratios.std() / ratios.mean() / 10
        )


def test_the_log_likelihood_of_each_draw_is_the_density_given_the_other_points():
    y = contaminated(25, 0.08, seed=1)
    result = bmem.sample(y, AR1, ADDITIVE, **OPTIONS)
    stored = az.extract(result.idata, "log_likelihood", num_samples=40, random_seed=0)
    whole = exact_log_likelihoods(y, result, 40)
    outlier = int(result.outliers()["time"].iloc[0])
    for t in (outlier, outlier + 1, outlier + 5):
        exact = whole - exact_log_likelihoods(np.where(np.arange(25) == t, np.nan, y), result, 40)
        assert np.std(stored.isel(time=t) - exact) < 0.35 * exact.std()
        assert np.mean(stored.isel(time=t) - exact) == pytest.approx(0, abs=0.03)


def test_particle_densities_equal_the_grid_and_enumeration():
    y = contaminated(30, 0.15, seed=2)
    fixed = bmem.ARIMA(1, 0, 0, ar=0.75, sigma=1, mean=0)
    result = bmem.sample(y, fixed, bmem.GrossErrors(kinds="additive", rate=0.1), **OPTIONS)
    exact = [
        oracles.ar1_with_additive_errors(
            y[:t], 0.75, 0.1, oracles.slab_distribution("cauchy", 6.0), 141
        )[0]
        for t in range(15, 31)
    ]
    np.testing.assert_allclose(
        validation.leave_future_out(result, 15)[0], np.diff(exact), atol=0.04
    )

    y = np.array([0.3, -0.2, 6.0, 5.0, 0.4])
    kinds = ("additive", "shift")
    result = bmem.sample(y, fixed, bmem.GrossErrors("normal", kinds, 0.1, 5.0), **OPTIONS)
    effects = np.array(
        [oracles.effect(kind, t, 5) for t in range(5) for kind in kinds if t or kind == "additive"]
    )
    sets = (np.arange(512)[:, None] >> np.arange(9)) & 1
    covariances = oracles.ar1_covariance(5, 0.75) + 25 * np.einsum(
        "sk,ki,kj->sij", sets, effects, effects
    )
    prior = stats.bernoulli.logpmf(sets, 0.1).sum(axis=1)
    exact = [
        special.logsumexp(prior + oracles.log_density(y[:t], covariances[:, :t, :t], False))
        - t / 2 * np.log(2 * np.pi)
        for t in range(2, 6)
    ]
    np.testing.assert_allclose(validation.leave_future_out(result, 2)[0], np.diff(exact), atol=0.04)


@pytest.mark.parametrize(
    "make",
    [lambda y: bmem.sample(y, AR1, ADDITIVE, **OPTIONS), lambda y: bmem.fit(y, AR1)],
    ids=["sample", "fit"],
)
def test_lfo_with_few_refits_equals_refitting_every_time(make, monkeypatch):
    result = make(contaminated(120, 0.05, seed=3))
    quick, few = validation.leave_future_out(result, 90)
    smoothed = validation._smoothed_weights

    def trusted_only_after_a_fit(log_weights):
        return None if log_weights.any() else smoothed(log_weights)

    monkeypatch.setattr(validation, "_smoothed_weights", trusted_only_after_a_fit)
    exact, all_fits = validation.leave_future_out(result, 90)
    assert few <= 4 and all_fits == 30
    np.testing.assert_allclose(quick, exact, rtol=0.02, atol=0.1)
    assert quick.sum() == pytest.approx(exact.sum(), abs=0.5)


@pytest.fixture(scope="module", params=[0.05, 0.0], ids=["contaminated", "clean"])
def pair(request):
    y = contaminated(200, request.param)
    return request.param, {
        "plain": bmem.sample(y, AR1, bmem.Kalman(), **OPTIONS),
        "robust": bmem.sample(y, AR1, **OPTIONS),
    }


@pytest.mark.parametrize("ic", ["loo", "waic", "lfo"])
def test_robust_wins_with_outliers_and_ties_without(pair, ic):
    share, results = pair
    table = bmem.compare(results, ic)
    gap = abs(table["elpd_diff"].iloc[1])
    error = table["dse"].iloc[1]
    assert table["weight"].sum() == pytest.approx(1, abs=1e-6)
    if share:
        assert table.index[0] == "robust" and gap > 2 * error
    else:
        # The paired error, dse, is tiny: allowing for outliers costs every point about the same.
        assert gap < 2 * table["se"].min() and gap < 4


def test_arviz_loo_works_directly_with_few_high_k(pair):
    result = pair[1]["robust"]
    loo = az.loo(result.idata, pointwise=True)
    assert (loo.pareto_k > 0.7).mean() <= 0.01
    assert bmem.compare(pair[1]).loc["robust", "elpd"] == pytest.approx(loo.elpd)


def test_gaps_and_diffuse_starts_are_left_out_of_every_score(spiked, robust, point):
    impulse = bmem.Regression((np.arange(120) == 50).astype(float))
    other = bmem.sample(
        spiked, bmem.Level() + impulse + bmem.Noise(), bmem.Kalman(), draws=300, **OPTIONS
    )
    assert robust.idata.log_likelihood["y"].shape == (4, 1000, 118)
    assert bmem.compare([robust, other]).attrs["points"] == 117
    assert bmem.compare([other, point], "lfo").attrs["points"] == 118 // 2
    bare = [
        bmem.fit(spiked.to_numpy(), AR1 + extra)
        for extra in (impulse, bmem.Regression(np.sin(np.arange(120))))
    ]
    assert bmem.compare(dict(zip("ab", bare, strict=True)), "lfo").attrs["points"] == 118 // 2


def test_a_hopeless_point_does_not_spoil_the_weights():
    y = oracles.ar1(60)
    y[50] = 200
    table = bmem.compare(
        {s: bmem.fit(y, bmem.ARIMA(1, 0, 0, ar=0.5, sigma=s, mean=0)) for s in (1, 2)}, "lfo"
    )
    assert np.isfinite(table["weight"]).all()
    assert table["weight"].sum() == pytest.approx(1, abs=1e-6)


def test_what_cannot_be_compared_is_refused_by_name(spiked, robust, point):
    with pytest.raises(bmem.InputError, match="'b' and 'a' were fitted to different data"):
        bmem.compare({"a": robust, "b": bmem.fit(spiked + 1, AR1)}, "lfo")
    with pytest.raises(bmem.InputError, match=r"\['b'\] are point estimates"):
        bmem.compare({"a": robust, "b": point})
    with pytest.raises(bmem.InputError, match="at least 2"):
        bmem.compare({"a": robust})


def test_backtest_of_a_known_model_equals_its_formulas():
    y = oracles.ar1(60, 0.5)
    table = bmem.backtest(
        {"true": bmem.fit(y, bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0))}, 2, prob=0.8
    ).loc["true"]
    errors = y[31:] - 0.25 * y[29:-2]
    sd = np.sqrt(1.25)
    expected = [
        np.mean(errors**2),
        np.abs(errors).mean(),
        stats.norm.logpdf(errors, 0, sd).mean(),
        np.mean(np.abs(errors) < 1.28155 * sd),
        29,
    ]
    np.testing.assert_allclose(table.loc[2], expected, rtol=1e-6)


def test_backtest_favours_the_robust_posterior(robust, plain):
    table = bmem.backtest({"robust": robust, "plain": plain}, origins=8, start="2018-01")
    assert table.loc[("robust", 1), "log_score"] > table.loc[("plain", 1), "log_score"]


def test_sensitivity_keeps_clear_events_and_moves_doubtful_ones(robust):
    table = bmem.sensitivity(robust, ["laplace"], [0.001, 0.1], threshold=0.03)
    clear = table[table["probability"] > 0.99]
    doubtful = table[table["probability"] < 0.5]
    assert len(clear) == 3 and (clear[["slab=laplace", "rate=0.001"]] > 0.95).all(axis=None)
    assert len(doubtful) and (doubtful["rate=0.001"] < doubtful["rate=0.1"]).all()


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_a_slow_filter_is_compared_on_thinned_draws_and_kalman_on_all(monkeypatch):
    # ArviZ, the yardstick here, refines nothing.
    monkeypatch.setattr("bmem.workflows.refining._MOST_POINTS", 0)
    y = oracles.ar1(30, 0.5, seed=2) + 7 * (np.arange(30) == 12)
    results = {
        repr(m): bmem.sample(y, AR1, m, draws=501, **OPTIONS) for m in (bmem.Huber(), bmem.Kalman())
    }
    table = bmem.compare(results)
    assert record_of(results["Huber()"]).pointwise.arrays is None
    thinned = results["Huber()"].idata.isel(draw=slice(None, None, 4), missing_dims="ignore")
    assert table.loc["Huber()", "elpd"] == pytest.approx(az.loo(thinned).elpd, abs=1e-6)
    assert table.loc["Kalman()", "elpd"] == pytest.approx(
        az.loo(results["Kalman()"].idata).elpd, abs=1e-6
    )


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_a_score_that_one_point_sways_is_called_unreliable(ic):
    y = oracles.ar1(50, 0.5, seed=2) + 25 * (np.arange(50) == 20)
    results = {
        "robust": bmem.sample(y, AR1, ADDITIVE, **OPTIONS),
        "plain": bmem.sample(y, AR1, bmem.Kalman(), **OPTIONS),
    }
    with pytest.warns(bmem.TrustWarning, match="unreliable for.*plain"):
        bmem.compare(results, ic)


@pytest.fixture(scope="module")
def on_intervals():
    """White noise about 1 with sd 2, rounded and cut at zero, and three models of it that hold
    nothing to learn.
    """
    y = np.random.default_rng(0).normal(1, 2, 30).round().clip(0)
    # BoxCox with a power of 1 subtracts 1.
    shifted = bmem.ARIMA(0, 0, 0, mean=0, sigma=2)
    quick = {"draws": 20, "chains": 1, **OPTIONS}
    return y, {
        "plain": bmem.sample(y, bmem.ARIMA(0, 0, 0, mean=1, sigma=2), bmem.Kalman(), **quick),
        "floor": bmem.sample(
            y, bmem.BoxCox(shifted, 1), bmem.GrossErrors(kinds="additive", rate=1e-9), **quick
        ),
        "counts": bmem.sample(y, bmem.Counts(shifted, 1), bmem.Kalman(), **quick),
    }


@pytest.mark.parametrize("ic", ["loo", "waic", "lfo"])
@pytest.mark.parametrize("pair", [("plain", "floor"), ("counts", "plain"), ("floor", "counts")])
def test_a_probability_is_not_ranked_against_a_density(on_intervals, pair, ic):
    with pytest.raises(bmem.InputError, match=r"a probability, but .* a density.*backtest"):
        bmem.compare({name: on_intervals[1][name] for name in pair}, ic)


@pytest.mark.parametrize("rival", ["floor", "counts"])
def test_a_backtest_scores_all_results_on_the_same_intervals(on_intervals, rival):
    y, results = on_intervals
    late = y[25:]
    exact = stats.norm(1, 2)
    if rival == "counts":
        expected = np.where(
            late == 0, exact.cdf(0.5), exact.cdf(late + 0.5) - exact.cdf(late - 0.5)
        )
    else:
        expected = np.where(late == 0, exact.cdf(0), exact.pdf(late))
    assert 0 < np.sum(late == 0) < late.size
    table = bmem.backtest(
        {name: results[name] for name in ("plain", rival)}, start=25, progressbar=False
    )
    np.testing.assert_allclose(table["log_score"], np.log(expected).mean(), rtol=1e-6)
