"""Sizes and seeds that can't be used are refused before time or memory is spent."""

import tracemalloc

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import bmem
from bmem.components import block
from tests.oracles import ar1

Y, FIXED = ar1(20), bmem.Level(sigma=0.5) + bmem.Noise(sigma=1)


@pytest.mark.parametrize("size", ["tune", "draws"])
def test_endless_chains(size):
    for verb, y in ((bmem.sample, Y), (bmem.sample_many, pd.DataFrame({"a": Y, "b": Y}))):
        with pytest.raises(bmem.InputError, match=f"{size}=10,000,000,000 won't fit"):
            verb(y, FIXED, **{size: 10**10})


def test_more_origins_than_times_means_every_time():
    table = bmem.backtest(bmem.fit(Y, FIXED), origins=10**15, start=16, progressbar=False)
    assert table["n"].tolist() == [4]


@pytest.mark.parametrize("seed", [-1, 0.5, "one"])
@pytest.mark.parametrize(
    "call",
    [
        lambda seed: bmem.sample(Y, FIXED, seed=seed),
        lambda seed: bmem.sample_many(pd.DataFrame({"a": Y, "b": Y}), FIXED, seed=seed),
        lambda seed: bmem.simulate(FIXED, 5, seed=seed),
        lambda seed: bmem.fit(Y, FIXED).forecast_paths(2, seed=seed),
        lambda seed: bmem.collect(None, model=bmem.build(Y, FIXED), seed=seed),
    ],
    ids=["sample", "sample_many", "simulate", "forecast_paths", "collect"],
)
def test_bad_seeds(call, seed):
    with pytest.raises(bmem.InputError, match="seed must be a whole number of at least 0"):
        call(seed)


@pytest.mark.parametrize(
    "make",
    [
        lambda T: bmem.StateSpace(T, np.ones(10), np.ones(10)),
        lambda T: bmem.StateSpace(pt.tensor(shape=T.shape), np.ones(10), np.ones(10)),
        lambda T: bmem.Regression(T[:, 0]),
        lambda T: bmem.Block.empty("own", 10).__setitem__("T", T),
    ],
    ids=["numbers", "symbolic", "regression", "own"],
)
def test_a_matrix_over_the_limit_is_never_allocated(make, monkeypatch):
    monkeypatch.setattr(block, "MAX_CELLS", 500_000)
    view, _ = np.broadcast_to(np.eye(10), (100_000, 10, 10)), (bmem.StateSpace, bmem.Regression)
    tracemalloc.start()
    try:
        with pytest.raises(bmem.InputError, match="cells, and the limit is 500,000"):
            make(view)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


def test_the_limit_holds_for_a_sum_of_components(monkeypatch):
    monkeypatch.setattr(block, "MAX_CELLS", 70)
    varying = bmem.StateSpace(np.full((20, 1, 1), 0.5), [1.0], [1.0], stationary=True)
    with pytest.raises(bmem.InputError, match="80 cells"):
        bmem.fit(Y, FIXED + varying)
