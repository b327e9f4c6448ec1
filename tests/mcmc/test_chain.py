"""A chain gives up the band when that fails, and keeps nothing that the band drew meanwhile."""

import numpy as np
import pytest

import bmem
from bmem.mcmc.chain import Chain

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def spiked(n, size):
    y = np.random.default_rng(0).normal(size=n)
    y[30::90] += size
    y[75::90] += 3.8
    return y


def test_large_spikes_on_a_flat_trend_are_sampled():
    model = bmem.Trend(damped=True) + bmem.Noise()
    result = bmem.sample(spiked(500, 100), model, draws="auto", cores=1, seed=3, progressbar=False)
    assert set(range(30, 500, 90)) <= set(result.outliers(0.99)["time"])
    assert result.params["sigma_noise"] == pytest.approx(1.0, abs=0.1)


def sample_with_failing_band(monkeypatch, moves_first):
    """The band fails in its second batch, at once or after it has moved the chain."""
    call = Chain._call
    failures = []

    def failing(chain, out, sweeping=True):
        if not getattr(chain, "_done", 0) or not chain._banded:
            return call(chain, out, sweeping)
        if moves_first:
            before = chain.rng.bit_generator.state
            call(chain, out, sweeping)
            chain.rng.bit_generator.state = before
        failures.append(chain._done)
        return np.nan

    y = spiked(120, 8)
    y[50:56] += 6
    model = bmem.Trend(drift=True) + bmem.Noise()
    with monkeypatch.context() as patch:
        patch.setattr(Chain, "_call", failing)
        result = bmem.sample(y, model, draws=100, tune=100, chains=1, seed=0, progressbar=False)
    assert len(failures) == 1
    return result


def test_a_failed_batch_leaves_no_trace(monkeypatch):
    moved = sample_with_failing_band(monkeypatch, moves_first=True)
    unmoved = sample_with_failing_band(monkeypatch, moves_first=False)
    assert moved.params == unmoved.params
    assert moved.outliers(0.01).equals(unmoved.outliers(0.01))
