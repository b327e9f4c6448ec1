"""With an automatic model, each of these gives a sensible result."""

import numpy as np
import pytest

import bmem
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning", "error::RuntimeWarning")


def analyse(y, model=None):
    result = bmem.sample(y, model, draws=300, tune=300, chains=2, seed=1, progressbar=False)
    numbers = result.outliers()[["probability", "size", "lower", "upper"]]
    for table in (
        result.summary(),
        result.clean(),
        result.forecast(3),
        result.components(),
        numbers,
    ):
        assert np.isfinite(table.to_numpy()).all()
    return result


def changed(y, times, values):
    y = np.array(y, float)
    y[times] = values
    return y


@pytest.mark.parametrize(
    "y, times",
    [
        (changed(np.full(40, 5.0), [12], 9), [12]),
        (changed(np.zeros(100), [7, 30, 55, 81], [4, 50, 4, 19]), [7, 30, 55, 81]),
        (changed(np.round(0.6 * ar1(150, 0.5)), [90], 9), [90]),
        (changed(ar1(80, 0.5), [33], 1e12), [33]),
        (changed(ar1(80, 0.5), [0, 79], [-9999, 1e12]), [0, 79]),
        (changed(0.01 * ar1(80, 0.5), [20, 50], -9999), [20, 50]),
        (1e9 + changed(ar1(80, 0.5), [33], 12), [33]),
        (changed(changed(ar1(200, 0.5), slice(50, 150), np.nan), [170], 11), [170]),
        (changed(ar1(150, 0.999), [70], ar1(150, 0.999)[70] + 10), [70]),
        ([3.1, 2.9, 3.3, 30.0, 3.0, 2.8, 3.2, 3.1], [3]),
    ],
    ids=[
        "one blip",
        "zeros",
        "rounded",
        "1e12",
        "ends",
        "-9999",
        "offset",
        "gap",
        "unit root",
        "short",
    ],
)
def test_the_spikes_are_found_at_their_size(y, times):
    result = analyse(y)
    events = result.outliers(0.8)
    assert list(events["time"]) == times
    spread = np.nanstd(np.delete(y, times)) + 0.05
    assert (np.abs(np.array(y)[times] - events["size"] - np.nanmedian(y)) < 4 * spread).all()
    assert np.abs(result.forecast(1)["forecast"].iloc[0] - np.nanmedian(y)) < 4 * spread


@pytest.mark.parametrize("n", [5, 9, 20])
def test_short_series(n):
    assert analyse(ar1(n, 0.3, seed=n)).outliers(0.9).empty


@pytest.mark.parametrize("start", [60, 114])
def test_a_block_of_shocked_months_leaves_the_noise_unbent(start):
    y = ar1(120, 0.5, seed=1)
    y[start : start + 6] += [-12, -40, -25, -14, -17, -9]
    result = analyse(y)
    assert result.params["sigma"] == pytest.approx(0.87, abs=0.15)
    assert result.outliers()["time"].between(start, start + 7).all()
    assert np.abs(result.clean()).max() < 4
