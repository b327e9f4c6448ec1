"""Events that the literature agrees on, with default priors."""

import numpy as np
import pandas as pd
import pytest

import bmem

OPTIONS = {"seed": 1, "progressbar": False}
load = bmem.datasets.load


def leaders(result, count):
    table = result.outliers(0.05).nlargest(count, "probability")
    return set(zip(table["time"], table["kind"], strict=True))


def test_saving_rate_of_wang_et_al(published):
    result = bmem.sample(
        published("us_saving_rate.csv"), bmem.ARIMA(1, 0, 2, ma=[0, None]), **OPTIONS
    )
    found = result.params["ar"][0], result.params["ma"][1], result.params["sigma"] ** 2
    assert found == pytest.approx((0.82, 0.27, 0.34), abs=0.07)
    assert list(result.outliers()["time"]) == [pd.Timestamp("1975-04-01")]


def test_air_passengers():
    y = np.log(load("air_passengers"))
    result = bmem.sample(y, bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)), **OPTIONS)
    assert leaders(result, 3) == {(y.index[t - 1], "additive") for t in (29, 62, 135)}
    assert result.outlier_probability["shift"].idxmax() == y.index[53]
    assert result.warnings == []


def test_nile():
    result = bmem.sample(load("nile"), bmem.Level() + bmem.Noise(), **OPTIONS)
    assert leaders(result, 1) == {(1899, "shift")}
    assert result.outlier_probability["additive"].idxmax() == 1913


def test_uk_gas():
    result = bmem.sample(
        np.log(load("uk_gas")),
        bmem.Trend() + bmem.Seasonal(4) + bmem.Noise(),
        bmem.GrossErrors(),
        **OPTIONS,
    )
    assert list(result.outliers()["time"]) == list(pd.to_datetime(["1970-07-01", "1970-10-01"]))
    assert result.warnings == []


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_seat_belts():
    table = np.log(load("seatbelts")[["drivers", "PetrolPrice"]])
    model = (
        bmem.Level()
        + bmem.Seasonal(12, sigma=0)
        + bmem.Regression(table[["PetrolPrice"]])
        + bmem.Noise()
    )
    result = bmem.sample(table["drivers"], model, draws=400, chains=2, **OPTIONS)
    assert list(zip(*result.outliers()[["time", "kind"]].T.to_numpy(), strict=True)) == [
        (pd.Timestamp("1983-02-01"), "shift")
    ]
    assert result.summary().loc["beta[PetrolPrice]", "upper"] < 0


def test_series_c(published):
    result = bmem.sample(
        published("bj_series_c.csv"),
        bmem.ARIMA(1, 1, 0),
        bmem.GrossErrors(kinds="innovation"),
        **OPTIONS,
    )
    assert leaders(result, 3) == {(t, "innovation") for t in (58, 59, 60)}
    assert result.params["ar"][0] == pytest.approx(0.851, abs=0.03)


def test_resex(published):
    y = published("resex.csv")
    result = bmem.sample(y, bmem.ARIMA(2, 0, 0, seasonal=(0, 1, 0, 12), drift=True), **OPTIONS)
    assert list(result.outliers()["time"]) == list(y.index[[82, 83]])
