"""`draws="auto"`, which stops when the answers are settled."""

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.inference import keeping, sampling
from bmem.progress import Progress
from bmem.results.result import record_of
from tests.oracles import ar1

Y = ar1(100, 0.5, seed=2) + 9 * (np.arange(100) == 40) + 4 * (np.arange(100) == 70)
AR1 = bmem.ARIMA(1, 0, 0)


def shape(result):
    return record_of(result).fitted.trace.log_density.shape


def test_it_is_the_default_only_where_bmem_chooses():
    assert shape(bmem.sample(Y, seed=1))[1] < 1000
    assert shape(bmem.sample(Y, AR1, seed=1)) == (4, 1000)


def test_a_plan_that_is_typed_back_in_gives_the_same_on_any_number_of_cores():
    plan = bmem.choose(Y)
    chosen = bmem.sample(Y, seed=3, cores=1)
    typed = bmem.sample(Y, plan.model, plan.method, draws="auto", seed=3, cores=3)
    pd.testing.assert_frame_equal(typed.summary(), chosen.summary())
    pd.testing.assert_frame_equal(typed.outliers(), chosen.outliers())


def test_it_stops_settled_and_near_a_long_run():
    result = bmem.sample(Y, AR1, draws="auto", seed=1)
    table = result.summary()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    long = bmem.sample(Y, AR1, draws=4000, seed=2)
    np.testing.assert_allclose(result.outlier_probability, long.outlier_probability, atol=0.06)


def test_it_gives_up_at_its_limit_and_warns(monkeypatch):
    monkeypatch.setattr("bmem.results.diagnostics.convergence._LEAST_ESS", 4000)
    with pytest.warns(bmem.TrustWarning, match="may not have converged"):
        assert shape(bmem.sample(Y, AR1, draws="auto", seed=1)) == (4, 2000)


def test_it_gives_up_sooner_if_the_limit_is_far_too_low(monkeypatch):
    monkeypatch.setattr("bmem.results.diagnostics.convergence._LEAST_ESS", 10**6)
    with pytest.warns(bmem.TrustWarning, match="may not have converged"):
        assert shape(bmem.sample(Y, AR1, draws="auto", seed=1)) == (4, 800)


def test_the_progress_bar_ends_at_its_total(monkeypatch):
    bars = []
    monkeypatch.setattr(
        sampling, "Progress", lambda *given: bars.append(Progress(*given)) or bars[-1]
    )
    result = bmem.sample(Y, AR1, draws="auto", seed=1, progressbar=False)
    chains, draws = shape(result)
    assert draws > 200
    assert bars[0]._done == bars[0]._total > chains * draws


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_thinning_earlier_draws_keeps_those_that_it_keeps_whole(monkeypatch):
    y = np.random.default_rng(0).poisson(3, 50)
    y[20:26] += 60
    monkeypatch.setattr(sampling, "shortfall", lambda fitted: 3.0)
    monkeypatch.setattr(sampling, "_MOST_DRAWS", 1000)
    options = {"draws": "auto", "chains": 2, "seed": 1}
    every = record_of(bmem.sample(y, bmem.Counts(AR1), **options)).fitted.trace.shocks
    monkeypatch.setattr(keeping, "_MOST_LATENT", 50 * 450)
    some = record_of(bmem.sample(y, bmem.Counts(AR1), **options)).fitted.trace.shocks
    np.testing.assert_array_equal(some.draws, every.draws[::2])
    np.testing.assert_array_equal(some.values, every.values[::2])
    for place in (0, 150, 499):
        np.testing.assert_array_equal(some.dense(place, (50, 5)), every.dense(2 * place, (50, 5)))
        np.testing.assert_array_equal(
            some.episodes_by_draw()[place], every.episodes_by_draw()[2 * place]
        )


def test_another_word_is_refused():
    with pytest.raises(bmem.InputError, match="whole number or 'auto'"):
        bmem.sample(Y, AR1, draws="many")
