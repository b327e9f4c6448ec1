import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bmem
from tests.oracles import ar1

MODEL = bmem.ARIMA(1, 0, 0)
DAYS = pd.date_range("2024-01-01", periods=40)
Y = pd.Series(np.where(np.arange(40) == 7, np.nan, ar1(40)), DAYS)
LIBRARIES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
}
library = pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)


def cells(y):
    return [None if np.isnan(value) else value for value in y]


@library
@pytest.mark.parametrize(
    "dates", [list(DAYS.date), list(DAYS.to_pydatetime()), list(DAYS.strftime("%Y-%m-%d"))]
)
def test_a_date_column_and_a_value_column_need_no_arguments(table, dates):
    result = bmem.fit(table({"sales": cells(Y)[::-1], "day": dates[::-1]}), MODEL)
    assert result.y.name == "sales" and list(result.y.index) == list(DAYS)
    assert result.loglik == pytest.approx(bmem.fit(Y, MODEL).loglik)


@library
def test_regressors_and_new_points_are_matched_by_their_dates(table):
    x = np.cos(np.arange(40.0))
    days = list(DAYS.date)
    X = table({"day": days[::-1], "price": x[::-1].copy()})
    result = bmem.fit(table({"day": days[:36], "v": cells(Y)[:36]}), MODEL + bmem.Regression(X))
    expected = bmem.fit(Y[:36], MODEL + bmem.Regression(pd.Series(x, DAYS, name="price")))
    pd.testing.assert_frame_equal(result.summary(), expected.summary())
    np.testing.assert_allclose(result.forecast(2, X), expected.forecast(2))
    np.testing.assert_array_equal(
        result.update(table({"day": days[37:38], "v": [0.5]})).y[-2:], [np.nan, 0.5]
    )


@library
@pytest.mark.parametrize("times", [list(DAYS.date), list(range(1, 41))], ids=["dates", "numbers"])
def test_the_layout_of_unique_id_ds_and_y(table, times):
    long = table(
        {"unique_id": ["a"] * 40 + ["b"] * 40, "ds": times * 2, "y": cells(Y) + cells(2 * Y)}
    )
    forecasts = bmem.fit_many(long, MODEL, steps=1, progressbar=False).forecasts
    one = bmem.fit(table({"unique_id": ["a"] * 40, "ds": times, "y": cells(Y)}), MODEL).forecast(1)
    assert list(forecasts["series"]) == ["a", "b"] and list(forecasts["time"]) == [one.index[0]] * 2
    assert one.index[0] in (41, pd.Timestamp("2024-02-10"))
    np.testing.assert_allclose(
        forecasts["forecast"], np.array([1, 2]) * one["forecast"].iloc[0], rtol=1e-3
    )
    with pytest.raises(bmem.InputError, match="2 series.*sample_many"):
        bmem.fit(long, MODEL)


def test_columns_and_wide_tables():
    assert bmem.fit(pl.Series("sales", cells(Y)), MODEL).y.name == "sales"
    assert bmem.fit(pa.chunked_array([cells(Y)]), MODEL).y.name == "y"
    wide = pl.DataFrame({"day": list(DAYS.date), "a": cells(Y), "b": cells(-Y)})
    forecasts = bmem.fit_many(wide, MODEL, steps=1).forecasts
    assert list(forecasts["time"]) == [pd.Timestamp("2024-02-10")] * 2


def test_what_is_unclear_is_said_and_the_table_is_not_changed():
    frame = pd.DataFrame({"ds": DAYS, "y": Y.to_numpy(), "price": 1.0})
    before = frame.copy()
    with pytest.warns(bmem.DataWarning, match="'price'.* not used"):
        assert bmem.fit(frame, MODEL).y.name == "y"
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(bmem.InputError, match="'paid', 'sent'.*Keep only"):
        bmem.fit(pd.DataFrame({"paid": DAYS, "sent": DAYS, "v": 1.0}), MODEL)
    with pytest.raises(bmem.InputError, match="01/01/2024.*to_datetime"):
        bmem.fit(pd.DataFrame({"ds": DAYS.strftime("%d/%m/%Y"), "y": 1.0}), MODEL)


def test_a_dask_series_keeps_its_dates():
    import dask.dataframe as dd

    for lazy in (
        dd.from_pandas(Y, 2),
        dd.from_pandas(Y.to_frame(), 2),
        {"v": dd.from_pandas(Y, 2)},
    ):
        assert list(bmem.fit(lazy, MODEL).y.index) == list(DAYS)


def test_integers_of_128_bits():
    counts = [None, *np.rint(10 * ar1(39)).astype(int).tolist()]
    column = pl.Series("y", counts, pl.Int128)
    long = pl.DataFrame(
        {"unique_id": pl.Series([2**100 + 1] * 40, dtype=pl.Int128), "ds": DAYS, "y": column}
    )
    for data in (column, long, long.lazy()):
        np.testing.assert_array_equal(bmem.fit(data, MODEL).y, np.array(counts, float))
    assert list(bmem.fit_many(long, MODEL).status["series"]) == [2**100 + 1]
