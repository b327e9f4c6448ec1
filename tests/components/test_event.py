"""Known events: their regressors, their dates, and what `effects()` says of them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import bmem
from bmem.io.timeindex.locating import locate
from bmem.methods.parsing import parse_model

QUICK = {"draws": 300, "tune": 200, "chains": 2, "seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
T = np.arange(96)
CONSTANT = bmem.Level(sigma=0) + bmem.Noise(sigma=1)


def monthly(values):
    return pd.Series(values, pd.period_range("2000-01", periods=len(values), freq="M"))


def noise(n=96):
    return np.random.default_rng(0).standard_normal(n)


@pytest.mark.parametrize(
    ("options", "x"),
    [
        ({}, T == 36),
        ({"end": "2003-04"}, (T >= 36) & (T <= 39)),
        ({"kind": "shift"}, T >= 36),
        ({"kind": "transient", "decay": 0.8}, (T >= 36) * 0.8 ** (T - 36.0)),
        (
            {"kind": "transient", "decay": 0.8, "end": "2003-04"},
            (T >= 36) * 0.8 ** np.maximum(T - 39, 0),
        ),
        ({"kind": "slope", "end": "2003-12"}, np.clip(T - 35, 0, 12)),
        ({"kind": "seasonal"}, (T >= 36) & (T % 12 == 0)),
    ],
)
def test_effects_and_forecasts_are_those_of_least_squares(options, x):
    y = 50 + 6.0 * x + noise()
    result = bmem.fit(monthly(y[:84]), CONSTANT + bmem.Event("2003-01", name="it", **options))
    X = sm.add_constant(x.astype(float))
    level, size = sm.OLS(y[:84], X[:84]).fit().params
    reach = 1.96 * np.sqrt(np.linalg.inv(X[:84].T @ X[:84])[1, 1])
    row = result.effects().loc["it"]
    np.testing.assert_allclose(
        row[["size", "lower", "upper"]], [size, size - reach, size + reach], rtol=2e-3
    )
    np.testing.assert_allclose(
        row[["total", "total_upper"]], x[:84].sum() * np.r_[size, size + reach], rtol=2e-3
    )
    assert row["percent"] == pytest.approx(100 * size / level, rel=0.03)
    np.testing.assert_allclose(result.forecast(12)["forecast"], X[84:] @ [level, size], rtol=1e-6)


def test_a_free_decay_is_that_of_nonlinear_least_squares():
    def curve(t, level, size, decay):
        return level + size * (t >= 100) * decay ** np.maximum(t - 100, 0)

    t = np.arange(320)
    y = curve(t, 50, 20, 0.98) + noise(320)
    best = optimize.curve_fit(curve, t[:300], y[:300], (50, 20, 0.9))[0]
    result = bmem.fit(y[:300], CONSTANT + bmem.Event(100, "transient"))
    assert result.params["event_decay"] == pytest.approx(best[2], abs=1e-4)
    np.testing.assert_allclose(result.forecast(20)["forecast"], curve(t[300:], *best), atol=0.01)


def test_under_a_logarithm_effects_are_in_the_datas_units():
    y = monthly(200 * np.exp(0.01 * noise()) * np.where(T >= 60, 0.8, 1))
    model = bmem.Log(bmem.Level(sigma=0) + bmem.Noise(sigma=0.01)) + bmem.Event(
        "2005-01", "shift", name="law"
    )
    result = bmem.fit(y, model)
    ratio = np.exp(np.log(y)[60:].mean() - np.log(y)[:60].mean())
    lost = y[60:] - y[60:] / ratio
    expected = [100 * (ratio - 1), lost.mean(), lost.sum()]
    np.testing.assert_allclose(
        result.effects().loc["law", ["percent", "size", "total"]], expected, rtol=1e-4
    )
    without = result.plot_effects().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(without, np.r_[y[:60], y[60:] / ratio], rtol=1e-4)
    with pytest.raises(bmem.InputError, match="Choose from"):
        result.plot_effects("lore")


def test_outliers_beside_an_event_are_found_and_all_is_saved(tmp_path):
    y = monthly(50 + noise() + 8 * (T >= 40) - 15 * (T == 42))
    model = CONSTANT + bmem.Event(pd.Period("2003-05"), kind="shift", name="new till")
    assert repr(parse_model(repr(model))) == repr(model)
    result = bmem.sample(y, model, bmem.GrossErrors(), **QUICK)
    assert result.outliers()["time"].tolist() == [y.index[42]]
    assert result.effects().at["new till", "size"] == pytest.approx(
        y[40:].drop(y.index[42]).mean() - y[:40].mean(), 0.02
    )
    result.save(tmp_path / "result.nc", pointwise=False)
    pd.testing.assert_frame_equal(bmem.load(tmp_path / "result.nc").effects(), result.effects())


def test_an_event_to_come_widens_the_forecast_and_is_learned_by_an_update():
    with pytest.warns(bmem.DataWarning, match="its size is unknown"):
        result = bmem.fit(monthly(50 + noise()), CONSTANT + bmem.Event("2008-03", "shift"))
    widths = result.forecast(3).eval("upper - lower").to_numpy()
    assert widths[2] > 5 * widths[1]
    assert result.update([50, 50, 57, 57, 57]).effects()["size"].item() == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize(
    ("index", "time", "positions"),
    [
        (pd.date_range("2020-01", periods=9, freq="MS"), "2020-03-15", (2, 2)),
        (pd.date_range("2020-01", periods=9, freq="ME"), "2020-03-15", (2, 2)),
        (pd.date_range("2020-01", periods=9, freq="ME"), "2020-01-15", (0, 0)),
        (pd.date_range("2020-01", periods=9, freq="ME"), "2019-11", (-1, -1)),
        (pd.period_range("2020-01", periods=9, freq="M"), "2020Q2", (3, 5)),
        (pd.period_range("2020-01", periods=9, freq="M"), "2020-09-30", (8, 8)),
        (pd.period_range("2020-01", periods=9, freq="M"), "2021-09", (9, 9)),
        (pd.period_range("1990", periods=9, freq="Y"), 1993, (3, 3)),
        (pd.date_range("2024-03-04", periods=9, freq="B"), "2024-03-09", (5, 5)),
        (
            pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin"),
            "2024-03-31",
            (24, 46),
        ),
        (
            pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin"),
            "2024-03-30T00:30Z",
            (1, 1),
        ),
        (pd.Index(1983 + np.arange(9) / 12), 1983.083, (1, 1)),
        (pd.RangeIndex(1871, 1880), "1875", (4, 4)),
        (pd.Index(list("abc")), "b", (1, 1)),
    ],
)
def test_a_time_goes_to_the_step_that_holds_it(index, time, positions):
    assert locate(index, time) == positions


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("1999-01",), "begins too early"),
        (("2003-01", "shift", "2002-01"), "before it begins"),
        (("soon",), "not a time of this series"),
        (("2003-01", "step"), "kind must be one of"),
        (("2000-01", "shift"), "collinear"),
        ((["2003-01", "2004-01"],), "one time"),
    ],
)
def test_an_impossible_event_is_refused(arguments, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.fit(monthly(noise()), CONSTANT + bmem.Event(*arguments))


def test_a_batch_lists_each_series_effects():
    after = np.arange(96) >= 50
    table = pd.DataFrame({"a": monthly(noise() + 5 * after), "b": monthly(noise() - 3 * after)})
    batch = bmem.fit_many(
        table, bmem.ARIMA(0, 0, 0) + bmem.Event(table.index[50], "shift", name="law"), cores=1
    )
    assert batch.effects[["series", "name"]].to_numpy().tolist() == [["a", "law"], ["b", "law"]]
    np.testing.assert_allclose(
        batch.effects["size"], table[after].mean() - table[~after].mean(), atol=1e-3
    )


def test_an_outlier_of_the_same_shape_does_not_blur_an_effect():
    y = monthly(noise() + 9 * (T == 40))
    method = bmem.GrossErrors(kinds="additive", rate=0.2, scale=100)
    row = bmem.sample(y, CONSTANT + bmem.Event(y.index[40]), method, **QUICK).effects().iloc[0]
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * np.sqrt(1 + 1 / 95), rel=0.05)


def test_events_alone_leave_the_rest_of_the_model_to_the_choice():
    y = monthly(noise() + 5.0 * (T >= 48))
    result = bmem.sample(y, bmem.Event("2004-01", "shift"), **QUICK)
    assert result.effects()["size"].item() == pytest.approx(5.0, abs=1.0)
    assert result.outliers().empty
