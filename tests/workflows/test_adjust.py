import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.stattools import acf

import bmem
from bmem.cli import main
from bmem.results.adjusting import adjusted_table, qs_test, remaining_seasons

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def test_the_factors_and_their_intervals_are_those_of_generalised_least_squares():
    rng = np.random.default_rng(1)
    times = np.arange(40)
    y = rng.normal(size=40).cumsum() + rng.normal(size=40) + np.tile([3, -1, 0, -2], 10)
    y[7] = np.nan
    model = bmem.Level(sigma=1) + bmem.Seasonal(4, sigma=0) + bmem.Noise(sigma=1)
    table = adjusted_table(bmem.fit(y, model)._fitted)
    seen = ~np.isnan(y)
    covariance = (np.minimum.outer(times, times) + np.eye(40))[np.ix_(seen, seen)]
    dummies = np.eye(4)[times % 4][seen]
    variance = np.linalg.inv(dummies.T @ np.linalg.solve(covariance, dummies))
    contrast = dummies - 1 / 4
    season = contrast @ variance @ dummies.T @ np.linalg.solve(covariance, y[seen])
    sd = np.sqrt(np.diag(contrast @ variance @ contrast.T))
    np.testing.assert_allclose(table["seasonal"][seen], season, atol=1e-4)
    np.testing.assert_allclose(table["upper"][seen], y[seen] - season + 1.96 * sd, atol=1e-3)
    assert table.iloc[7].isna().all()


def test_a_holiday_goes_to_the_calendar_and_totals_are_kept_under_a_logarithm():
    days = pd.date_range("2024-01-01", periods=140)
    truth = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, 140))
    first = days.day == 1
    y = pd.Series(truth * np.where(days.day_of_week > 4, 0.4, 1.24) * (1 + first / 2), days)
    parts = bmem.Level(sigma=0) + bmem.Seasonal(7, sigma=0) + bmem.Noise()
    model = bmem.Log(parts + bmem.Calendar(dates={"pay day": days[first]}))
    table = adjusted_table(bmem.fit(y, model)._fitted)
    assert table["adjusted"].sum() == pytest.approx(y.sum(), rel=0.005)
    assert (table["adjusted"] / truth).std() < 0.005
    assert table["calendar"][first].min() > 40 > 3 > table["calendar"][~first].abs().max()


def test_an_outlier_stays_in_the_series_and_out_of_the_season():
    season = np.tile([10, -4, 0, -6], 10)
    truth = 100 + np.random.default_rng(1).normal(size=40) + 40 * (np.arange(40) == 21)
    y = pd.Series(truth + season, pd.period_range("2010", periods=40, freq="Q"))
    table = bmem.adjust(y, seed=1, progressbar=False)
    np.testing.assert_allclose(table["adjusted"], truth, atol=1.5)
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.7
    assert table.attrs["qs"][4] > 0.01


def test_a_series_with_no_season_is_unchanged():
    y = bmem.datasets.load("nile")
    with pytest.warns(bmem.DataWarning, match="No season was found"):
        table = bmem.adjust(y)
    np.testing.assert_array_equal(table["adjusted"], y)
    assert not table["seasonal"].any()


@given(seed=st.integers(0, 999), lag=st.integers(2, 12), strength=st.floats(0, 2))
def test_qs_is_made_of_the_positive_autocorrelations(seed, lag, strength):
    steps = np.random.default_rng(seed).normal(size=60) + strength * (np.arange(60) % lag == 0)
    first, second = acf(steps, nlags=2 * lag)[[lag, 2 * lag]]
    terms = first**2 / (60 - lag) + max(second, 0) ** 2 / (60 - 2 * lag)
    assert qs_test(steps, lag)[0] == pytest.approx(60 * 62 * terms if first > 0 else 0)


def test_a_remaining_season_shows_despite_an_outlier_and_a_smooth_trend_is_none():
    noise = np.random.default_rng(1).normal(size=120)
    seasonal = noise + 2 * np.tile([1, 0, -1, 0], 30) + 500 * (np.arange(120) == 50)
    assert remaining_seasons(pd.Series(seasonal), [4])["p_value"].item() < 0.01
    assert remaining_seasons(pd.Series(noise.cumsum().cumsum()), [4])["p_value"].item() > 0.01


def test_the_commands_print_and_write_their_answers(tmp_path, capsys):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"north": rng.normal(50, 1, 24) + np.tile([9, 0, -9, 0], 6)})
    table["south"] = table["north"] + rng.normal(0, 0.3, 24) + 5 * (table.index >= 20)
    table.index = pd.date_range("2018", periods=24, freq="QS", name="date")
    table.to_csv(tmp_path / "sales.csv")
    shared = [str(tmp_path / "sales.csv"), "--seed", "1", "--json", "--out"]

    assert main(["adjust", *shared, str(tmp_path / "a"), "--column", "north"]) == 0
    adjusted = pd.DataFrame(json.loads(capsys.readouterr().out)["adjusted"])
    assert adjusted["adjusted"].std() < 1.5
    assert "Remaining seasons" in (tmp_path / "a" / "report.html").read_text()

    event = ["--column", "south", "--start", "2023-01", "--all-controls"]
    assert main(["impact", *shared, str(tmp_path / "i"), *event]) == 0
    average, _ = json.loads(capsys.readouterr().out)["impact"]
    assert 0 < average["lower"] < 5 < average["upper"]
    assert len(pd.read_csv(tmp_path / "i" / "effect.csv")) == 4


def test_too_few_draws_give_a_warning():
    y = bmem.datasets.load("air_passengers").loc[:"1954"]
    with pytest.warns(bmem.TrustWarning, match="may not have converged"):
        bmem.adjust(y, seed=1, progressbar=False, draws=20)
