"""A scale, counts, a floor and a changing noise are parts of the model, so all verbs take them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bmem

pytestmark = [
    pytest.mark.filterwarnings("ignore::bmem.TrustWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
DAYS = pd.date_range("2024-01-01", periods=130)
SPIKE = 40
QUICK = {"draws": 400, "tune": 300, "chains": 2, "seed": 1, "progressbar": False}
# How each wraps an AR(1), the mean and sd of that, and what a spike adds.
SORTS = {
    "log": (bmem.Log, 3.0, 0.5, 600),
    "counts": (bmem.Counts, 0.5, 1.0, 60),
    "floor": (lambda model: bmem.BoxCox(model, 1), 0.0, 2.0, 25),
    "volatility": (lambda model: model + bmem.Volatility(), 0.0, 1.0, 25),
    "tails": (lambda model: model + bmem.HeavyTails(3), 0.0, 1.0, 150),
}


@pytest.fixture(scope="module", params=SORTS)
def case(request):
    wrap, mean, sigma, size = SORTS[request.param]
    truth = bmem.ARIMA(1, 0, 0, ar=0.5, mean=mean, sigma=sigma)
    if request.param == "volatility":
        y = bmem.simulate(truth, DAYS, seed=4) * np.where(np.arange(130) < 70, 1, 6)
    else:
        y = bmem.simulate(wrap(truth), DAYS, seed=4)
    y.iloc[SPIKE] += size
    y.iloc[15] = np.nan
    return request.param, y, bmem.sample(y[:120], wrap(bmem.ARIMA(1, 0, 0)), **QUICK)


def test_the_spike_alone_is_found_and_forecasts_suit_the_data(case):
    sort, y, result = case
    assert list(result.outliers(0.8)["time"]) == [DAYS[SPIKE]]
    forecast = result.forecast(5)
    paths = result.forecast_paths(5, paths=4000)
    slack = 1 if sort == "counts" else 0
    upper = paths.quantile(0.975, axis=1)
    np.testing.assert_allclose(upper, forecast["upper"], rtol=0.15, atol=slack)
    if sort == "volatility":
        assert 8 < forecast["upper"].iloc[-1] < 22
        assert abs(DAYS.get_loc(result.noise_changes()["time"].item()) - 70) < 4
    elif sort != "tails":
        assert (
            min(forecast.min().min(), paths.min().min(), result.clean(prob=0.95).min().min()) >= 0
        )
    if sort == "counts":
        assert (forecast % 1 == 0).all().all() and (paths % 1 == 0).all().all()


def test_observe_gives_the_same_posterior(case):
    _, y, result = case
    with pm.Model():
        bmem.observe("y", y[:120], result.model)
        idata = pm.sample(
            600,
            tune=400,
            chains=2,
            cores=1,
            progressbar=False,
            random_seed=1,
            compute_convergence_checks=False,
        )
        collected = bmem.collect(idata)
    table = collected.summary()
    expected = result.summary().loc[table.index]
    assert (np.abs(table["median"] - expected["median"]) < 0.45 * expected["sd"]).all()
    assert list(collected.outliers(0.8)["time"]) == [DAYS[SPIKE]]


@pytest.mark.parametrize("ic", ["loo", "waic", "lfo"])
def test_it_is_ranked_above_a_model_without_it(case, ic):
    sort, y, result = case
    if sort in ("counts", "floor"):
        # A probability is compared with a probability, and a density with a density.
        rival = SORTS[sort][0](bmem.ARIMA(1, 0, 0, ar=-0.3))
    elif sort == "tails":
        # Outliers imitate them too well for so few points; `test_tails` has exact scores.
        rival = bmem.ARIMA(1, 0, 0, ar=-0.3)
    else:
        rival = bmem.ARIMA(1, 0, 0)
    # An erratic episode would be the rival's own change of variance.
    method = bmem.GrossErrors() if sort == "volatility" else None
    table = bmem.compare(
        {"rival": bmem.sample(y[:120], rival, method, **QUICK), "ours": result},
        ic,
        progressbar=False,
    )
    assert table.index[0] == "ours" and np.isfinite(table["elpd"]).all()


def test_a_backtest_scores_it(case):
    table = bmem.backtest(case[2], 2, origins=8, start=DAYS[90], progressbar=False)
    assert np.isfinite(table.to_numpy()).all() and table["coverage"].mean() > 0.8


def test_an_update_finds_a_new_spike_and_survives_a_file(case, tmp_path):
    sort, y, result = case
    new = y[120:].copy()
    new.iloc[4] += 4 * SORTS[sort][3]
    updated = result.update(new)
    assert list(updated.outliers(0.8)["time"]) == [DAYS[SPIKE], DAYS[124]]
    updated.save(tmp_path / "result.nc")
    loaded = bmem.load(tmp_path / "result.nc")
    for question in ("outliers", "components", "noise_changes"):
        pd.testing.assert_frame_equal(getattr(loaded, question)(), getattr(updated, question)())
    pd.testing.assert_frame_equal(loaded.forecast(2), updated.forecast(2))


def test_many_series_take_it(case):
    _, y, result = case
    batch = bmem.sample_many(
        {"a": y, "b": y[:100]}, result.model, steps=2, threshold=0.8, cores=1, **QUICK
    )
    assert batch.errors.empty and len(batch.forecasts) == 4
    assert list(batch.outliers["time"]) == [DAYS[SPIKE]] * 2
