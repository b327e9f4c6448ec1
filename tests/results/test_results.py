import warnings
from types import SimpleNamespace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from statsmodels.stats.diagnostic import acorr_ljungbox

import bmem
from bmem.data import as_observations
from bmem.methods.problem import define_problem
from bmem.results.outliers.rivals import group_rivals
from tests.oracles import ar1, effect

KNOWN = bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0)
RARE = bmem.GrossErrors(rate=0.01)
OPTIONS = {"seed": 1, "progressbar": False}


def test_the_event_table(robust, spiked):
    table = robust.outliers()
    assert list(table.columns) == [
        "time",
        "kind",
        "probability",
        "size",
        "lower",
        "upper",
        "note",
        "percent",
        "end",
        "impact",
    ]
    assert list(table["time"]) == list(spiked.index[[30, 60, 90]])
    assert list(table["kind"]) == ["additive", "transient", "shift"]
    assert ((table["lower"] < [9, 12, -8]) & (table["upper"] > [9, 12, -8])).all()
    assert robust.outlier_probability.shape == (120, 5) and robust.outlier_probability.index.equals(
        spiked.index
    )
    assert robust.outlier_count().loc[
        :2
    ].sum() == 0 and robust.outlier_count().sum() == pytest.approx(1)
    assert (robust.outlier_diagnostics()["r_hat"] < 1.05).all()


def test_no_outliers_give_an_empty_table_with_the_same_columns(robust):
    table = bmem.sample(ar1(50, 0.5), KNOWN, RARE, **OPTIONS).outliers()
    assert table.empty and list(table.columns) == list(robust.outliers().columns)


def test_rival_times_of_a_shift_are_one_event():
    y = np.r_[np.zeros(30), 2.5, np.full(30, 5.0)]
    result = bmem.sample(y, bmem.Level(sigma=0) + bmem.Noise(sigma=1), RARE, **OPTIONS)
    assert result.outlier_probability["shift"].max() < 0.6
    ((_, row),) = result.outliers(0.2).iterrows()
    assert (
        row["time"] in (30, 31)
        and row["probability"] > 0.99
        and f"shift at {61 - row['time']}" in row["note"]
    )


def test_two_shocks_that_move_together_are_each_listed_once():
    layout = define_problem(as_observations(ar1(40)), KNOWN, RARE).layout
    shift, transient = 1, 2
    sizes = np.zeros((100, 40, 3))
    sizes[:50, 20, [shift, transient]] = 1.0
    sizes[50:, 21, [shift, transient]] = 1.0
    probability = np.zeros((1, 40, 3))
    probability[0, 20:22, shift] = 0.52, 0.49
    probability[0, 20:22, transient] = 0.48, 0.51
    fitted = SimpleNamespace(layout=layout, trace=SimpleNamespace(probability=probability))
    rows = group_rivals(fitted, sparse.csc_array(sizes.reshape(100, -1)), 0.5)
    assert [{cell % 3 for cell in row.cells} for row in rows] == [{shift}, {transient}]


@pytest.mark.parametrize(
    "time, model, kinds",
    [(49, KNOWN, RARE.kinds), (25, bmem.ARIMA(0, 1, 0, sigma=1), ("shift", "innovation"))],
)
def test_kinds_that_cannot_be_told_apart_are_one_event_that_says_so(time, model, kinds):
    y = ar1(50, 0.5) / 2 + 10 * effect("shift", time, 50)
    ((_, row),) = (
        bmem.sample(y, model, bmem.GrossErrors(kinds=kinds, rate=0.01), **OPTIONS)
        .outliers(0.2)
        .iterrows()
    )
    assert (
        row["time"] == time
        and 0.99 < row["probability"] <= 1
        and "can't be told apart" in row["note"]
    )


@pytest.mark.parametrize("kind, size", [("innovation", 15), ("slope", 2), ("seasonal", 9)])
def test_further_kinds_are_named_and_removed(kind, size):
    clean = ar1(80, 0.3, seed=2)
    method = bmem.GrossErrors(kinds=("additive", "shift", kind), rate=0.005, period=4)
    result = bmem.sample(
        clean + size * effect(kind, 41, 80, 0.3, 4),
        bmem.ARIMA(1, 0, 0, ar=0.3, sigma=1, mean=0),
        method,
        draws=300,
        **OPTIONS,
    )
    ((_, row),) = result.outliers().iterrows()
    assert row["kind"] == kind and abs(row["time"] - 41) <= (kind == "slope")
    assert np.abs(result.clean() - clean).max() < 2


def test_clean_removes_outliers_fills_gaps_and_can_keep_shifts(robust, spiked):
    clean = robust.clean()
    kept = robust.clean(keep_shifts=True, prob=0.95)
    truth = 10 + ar1(120, 0.5, seed=3)
    assert np.abs(clean - truth).max() < 2.5 and clean.name == "sales"
    np.testing.assert_array_equal(clean.iloc[:8], spiked.iloc[:8])
    np.testing.assert_allclose(kept["clean"].iloc[95:], spiked.iloc[95:])
    assert (kept["upper"] - kept["lower"]).iloc[[10, 30]].between(2, 6).all()


def test_components_add_up_to_the_series(robust, spiked):
    parts = robust.components()
    np.testing.assert_allclose(
        parts[["arima", "additive", "shift", "transient", "slope_shift", "episode"]]
        .sum(axis=1)
        .where(spiked.notna()),
        spiked,
        atol=1e-6,
    )
    assert parts["shift_lower"].iloc[-1] < -8 < parts["shift_upper"].iloc[-1]
    y = 1e3 + bmem.datasets.load("uk_gas")
    parts = bmem.fit(
        y,
        bmem.Trend(sigma_level=3, sigma_slope=1) + bmem.Seasonal(4, sigma=5) + bmem.Noise(sigma=9),
    ).components()
    np.testing.assert_allclose(parts[["level", "seasonal", "noise"]].sum(axis=1), y)


def test_effects_are_kept_apart_from_components_of_the_same_name():
    model = (
        bmem.Trend(sigma_level=0.1, sigma_slope=0.01)
        + bmem.Seasonal(4, sigma=0.05)
        + bmem.Noise(sigma=1)
    )
    y = bmem.simulate(model, 60, seed=1) + 12 * effect("seasonal", 30, 60, period=4)
    parts = bmem.sample(
        y, model, bmem.GrossErrors(kinds=("slope", "seasonal"), rate=0.01), draws=100, **OPTIONS
    ).components()
    np.testing.assert_allclose(
        parts[["level", "seasonal", "noise", "slope_shift", "seasonal_shift"]].sum(axis=1), y
    )
    assert parts["seasonal_shift"].iloc[58] == pytest.approx(12, abs=1.5)


def test_residual_checks_equal_statsmodels(robust):
    result = bmem.fit(ar1(150), bmem.ARIMA(1, 0, 0))
    expected = acorr_ljungbox(result.residuals(), 10, model_df=1)
    np.testing.assert_allclose(result.residual_checks()[["box_ljung", "p_value"]], expected)
    assert robust.residuals().abs().max() < 3.5


def test_a_point_estimate_gives_scores_and_no_probabilities(point, spiked):
    table = point.outliers()
    assert set(spiked.index[[30, 60]]) <= set(table["time"]) and (table["score"].abs() > 3).all()
    assert table["probability"].isna().all() and point.outlier_probability.isna().all(axis=None)


def test_forecasts_carry_shifts_and_let_transients_decay():
    y = 0.3 * ar1(80, 0.5) + 20 * effect("shift", 40, 80) + 30 * effect("transient", 76, 80)
    result = bmem.sample(y, KNOWN, RARE, **OPTIONS)
    table = result.forecast(12, prob=0.8)
    paths = result.forecast_paths(12, paths=3000)
    np.testing.assert_allclose(
        table["forecast"], 20 + 30 * effect("transient", 76, 92)[80:], atol=0.6
    )
    np.testing.assert_allclose(paths.quantile([0.5, 0.1, 0.9], axis=1).T, table, atol=0.15)
    wider = result.forecast(12, prob=0.95, future_outliers=True)
    assert wider["upper"].iloc[-1] > result.forecast(12)["upper"].iloc[-1] + 1


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(33),
        pd.Index(np.arange(1900, 2065, 5)),
        pd.period_range("2001Q3", periods=33, freq="Q"),
        pd.date_range("2020-01-31", periods=33, freq="ME"),
        pd.bdate_range("2024-01-03", periods=33),
        pd.date_range("2024-03-01", periods=33, tz="Europe/London"),
    ],
    ids=lambda index: str(index[0]),
)
def test_forecasts_and_updates_continue_the_index(index):
    y = pd.Series(ar1(33), index)
    result = bmem.fit(y.iloc[:30], KNOWN)
    assert result.forecast(3).index.equals(index[30:])
    for new in (y.iloc[30:], y.iloc[30:].to_numpy()):
        pd.testing.assert_series_equal(
            result.update(new).y, y.rename("y"), check_index_type=False, check_freq=False
        )


@given(st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([1e-9, 1.0, 1e9]))
def test_the_units_of_y_and_X_change_only_units(y_unit, x_unit):
    X = pd.DataFrame({"price": np.sin(np.arange(63.0))})
    y = 2 * X["price"][:60] + ar1(60).cumsum() + 3 * ar1(60, 0, seed=1)

    def run(a, b):
        result = bmem.fit(a * y, bmem.Level() + bmem.Regression(b * X[:60]) + bmem.Noise())
        return (
            np.r_[
                result.params["beta"] * b,
                result.params["sigma_noise"],
                result.forecast(3, b * X[60:]).to_numpy().ravel(),
            ]
            / a
        )

    np.testing.assert_allclose(run(y_unit, x_unit), run(1, 1), rtol=1e-5)


def test_future_regressors_do_not_move_the_origin():
    X = pd.DataFrame(
        {"price": np.sin(np.arange(50.0))}, pd.date_range("2020", periods=50, freq="MS")
    )
    result = bmem.fit(pd.Series(ar1(40), X.index[:40]), KNOWN + bmem.Regression(X))
    for given_X in (X, X.iloc[40:43], X.to_numpy()[40:43]):
        pd.testing.assert_frame_equal(result.forecast(3, given_X), result.forecast(3))
    assert result.forecast(3).index[0] == X.index[40]


def test_simulated_series_have_their_models_moments_and_outliers():
    y = bmem.simulate(bmem.ARIMA(1, 0, 0, ar=0.6, sigma=2, mean=5), 50_000, seed=1)
    assert (y.mean(), y.std(), y.autocorr()) == pytest.approx((5, 2.5, 0.6), abs=0.06)
    y, events = bmem.simulate(
        bmem.Noise(sigma=1),
        3000,
        bmem.GrossErrors("normal", rate=0.01),
        seed=1,
        return_outliers=True,
    )
    rest = y - sum(
        size * effect(kind, time, 3000) for time, kind, size in events.itertuples(index=False)
    )
    assert rest.std() == pytest.approx(1, abs=0.05) and events["size"].std() == pytest.approx(
        10, rel=0.2
    )


def test_arviz_works_on_idata_as_it_is(robust, plain, spiked):
    idata = robust.idata
    assert idata.posterior["ar"].dims == ("chain", "draw", "ar_lag")
    assert list(idata.observed_data["time"].values) == list(spiked.dropna().index.to_timestamp())
    assert az.summary(idata, round_to="none").loc["sigma", "mean"] == pytest.approx(
        robust.summary().loc["sigma", "mean"]
    )
    ordinary = az.loo_pit(idata)["y"].values
    assert np.mean(ordinary) == pytest.approx(0.5, abs=0.07) and np.std(ordinary) == pytest.approx(
        0.29, abs=0.04
    )
    with warnings.catch_warnings(action="ignore", category=bmem.TrustWarning):
        table = bmem.compare({"robust": robust, "plain": plain})
    drawn = [
        az.plot_trace(idata),
        az.plot_rank(idata),
        az.plot_khat(az.loo(idata, pointwise=True)),
        az.plot_loo_pit(idata),
        az.plot_compare(table),
    ]
    assert all(collection.viz["figure"].item().axes for collection in drawn)
