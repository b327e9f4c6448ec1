import numpy as np
import pandas as pd
import pytest
from bmem.workflows.choice.method import choose_method
from bmem.workflows.choice.trial import decay_posterior
from scipy import integrate

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")
N, AR1 = 180, bmem.ARIMA(1, 0, 0)
SINCE, MONTHS = np.arange(N) - 90, pd.period_range("2000", periods=N, freq="M")
PLAIN = "GrossErrors(open_ended=True)"


def series(added, seed=4):
    return pd.Series(100 + ar1(N, 0.3, seed=seed) + added, MONTHS)


def sampled(y, model=AR1):
    return bmem.sample(y, model, choose_method(y, model), draws=200, tune=200, chains=1, seed=1)


@pytest.mark.parametrize(
    "added",
    [
        0.0,
        9.0 * (SINCE % 23 == 0),
        9.0 * (SINCE >= 0),
        12 * (SINCE >= 0) * 0.7 ** np.abs(SINCE),
        -9.0 * (abs(SINCE) < 4),
    ],
    ids=["clean", "spikes", "shift", "usual transient", "outage"],
)
def test_nothing_is_added_without_need(added):
    assert [repr(choose_method(series(added, seed), AR1)) for seed in range(4)] == [PLAIN] * 4


@pytest.mark.parametrize("size, decay", [(12, 0.93), (-80, 0.85), (60, 0.3)])
def test_a_decay_of_its_own_is_learned(size, decay):
    fading = size * (SINCE >= 0) * decay ** np.abs(SINCE)
    result = sampled(series(fading))
    assert result.outliers()[["time", "kind"]].to_numpy().tolist() == [[MONTHS[90], "transient"]]
    assert result.params["decay"] == pytest.approx(decay, abs=0.03)
    np.testing.assert_allclose(result.clean(), series(0.0), atol=2.5)


def test_the_method_is_chosen_only_where_the_model_was(capsys):
    y, quick = series(-80 * (SINCE >= 0) * 0.85 ** np.abs(SINCE)), {"draws": 50, "chains": 1, "seed": 1}
    assert repr(bmem.sample(y, AR1, **quick).method) == "GrossErrors()"
    assert bmem.sample(y, **quick).method.decay is None and "decay=None" in capsys.readouterr().err


def test_a_change_of_slope_is_found_and_carried_forward():
    result = sampled(series(0.5 * np.maximum(SINCE + 1, 0)))
    (row,) = result.outliers().itertuples()
    assert row.kind == "slope" and abs((row.time - MONTHS[90]).n) <= 2 and row.size == pytest.approx(0.5, abs=0.03)
    assert result.forecast(20)["forecast"].iloc[-1] == pytest.approx(100 + 0.5 * 110, abs=1.5)


def test_a_change_of_slope_is_found_under_a_drift():
    walks = (np.cumsum(ar1(N, 0.0, seed=seed) + np.where(SINCE < 0, 1.0, -0.5)) for seed in range(3))
    assert all("slope" in choose_method(walk, bmem.ARIMA(0, 1, 0, drift=True)).kinds for walk in walks)


def test_a_change_of_season_is_one_row():
    y = series(3 * np.sin(SINCE * np.pi / 6) + 9 * (SINCE >= 0) * (SINCE % 12 == 0))
    table = sampled(y, AR1 + bmem.Seasonal(12, sigma=0)).outliers()
    assert table[["time", "kind"]].to_numpy().tolist() == [[MONTHS[90], "seasonal"]]


@pytest.mark.parametrize("peak, sd", [(0.7, 0.2), (0.75, 0.02), (0.71, 0.004)])
def test_the_odds_of_a_free_decay_are_those_of_quadrature(peak, sd):
    def fit(decay):
        return -0.5 * ((decay - peak) / sd) ** 2

    top, at = np.log2(200 / 10), -np.log2(-np.log2(peak))
    free = integrate.quad(lambda u: np.exp(fit(0.5 ** (2.0**-u))), -1, top, points=[at])[0] / (top + 1)
    chances = decay_posterior(fit, 200)[1]
    assert chances[2:].sum() / chances[0] == pytest.approx(free / np.exp(fit(0.7)), rel=0.3)
