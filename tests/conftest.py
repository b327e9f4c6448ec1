from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import bmem

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared" / "data" / "series"


@pytest.fixture
def published():
    """Reads one of the published series that the project doesn't ship."""

    def read(file):
        if not (SHARED / file).exists():
            pytest.skip(f"{file} is not shipped, and ../shared/data/series is absent")
        return bmem.read_series(SHARED / file)

    return read
