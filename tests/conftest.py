import os

# The test processes already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bmem
from tests.oracles import ar1, effect

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared" / "data" / "series"


@pytest.fixture
def published():
    """Reads one of the published series that the project doesn't ship."""

    def read(file, **options):
        if not (SHARED / file).exists():
            pytest.skip(f"{file} is not shipped, and ../shared/data/series is absent")
        return bmem.read_series(SHARED / file, **options)

    return read


@pytest.fixture(scope="session")
def spiked():
    """A monthly AR(1) about 10 with a gap, a spike at 30, a transient at 60 and a shift at 90."""
    y = (
        10
        + ar1(120, 0.5, seed=3)
        + 9 * effect("additive", 30, 120)
        + 12 * effect("transient", 60, 120)
    )
    y -= 8 * effect("shift", 90, 120)
    y[[10, 11]] = np.nan
    return pd.Series(
        y, pd.period_range("2010-01", periods=120, freq="M", name="month"), name="sales"
    )


@pytest.fixture(scope="session")
def robust(spiked):
    return bmem.sample(spiked, bmem.ARIMA(1, 0, 0), seed=1, progressbar=False)


@pytest.fixture(scope="session")
def plain(spiked):
    return bmem.sample(spiked, bmem.ARIMA(1, 0, 0), bmem.Kalman(), seed=1, progressbar=False)


@pytest.fixture(scope="session")
def point(spiked):
    return bmem.fit(spiked, bmem.ARIMA(1, 0, 0))


@pytest.fixture(params=["banded", "general"])
def kernels(request, monkeypatch):
    """Runs a test with each set of sampling kernels."""
    monkeypatch.setattr(
        "bmem.kernels.selection.suits_band", lambda system: request.param == "banded"
    )
