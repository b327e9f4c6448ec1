"""Small seeded versions of the calibration and coverage studies."""

import numpy as np
import pytest

from benchmarks.calibration import STUDIES, broken_sweep, calibrate
from benchmarks.coverage import coverage


def passes(study):
    return study.uniformity.min() > 0.002 and study.reliability["z"].abs().max() < 3.3


@pytest.mark.parametrize("design, slab", STUDIES)
def test_ranks_are_uniform_and_probabilities_reliable(design, slab):
    assert passes(calibrate(design, slab, 40 if "episodes" in design else 80))


def test_a_broken_sweep_fails_the_same_check():
    with broken_sweep():
        assert not passes(calibrate("local level with shifts", "cauchy", 80))


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
@pytest.mark.parametrize("case", ["spike 2 before the end", "shift 8 before the end"])
def test_forecast_intervals_cover_as_stated(case):
    np.testing.assert_allclose(coverage(case, 30).mean(axis=(0, 2)), [0.8, 0.95], atol=0.05)
