import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bmem.kernels import jit
from bmem.kernels.kalman import likelihood
from bmem.kernels.linalg import polynomials
from bmem.results.prediction.mixtures import Mixture


def test_an_edit_to_a_callee_changes_the_stamp_of_its_callers(tmp_path, monkeypatch):
    assert likelihood.log_likelihood._cache._cache_file._source_stamp == jit.source_stamp(likelihood.__file__)
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "jit.py"))
    (tmp_path / "caller.py").write_text("from bmem.kernels.middle import f\n")
    (tmp_path / "middle.py").write_text("from bmem.kernels.callee import g\n")
    stamps = set()
    for body in ("g = 1", "g = 2"):
        (tmp_path / "callee.py").write_text(body)
        jit.source_stamp.cache_clear()
        stamps.add(jit.source_stamp(str(tmp_path / "caller.py")))
    assert len(stamps) == 2


@given(st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=6))
def test_partials_give_stable_polynomials_and_back(partials):
    coefficients = np.zeros(len(partials))
    polynomials.coefficients_from_partials(np.array(partials), coefficients, np.zeros((len(partials),) * 2))
    assert np.abs(np.roots(np.r_[1, -coefficients])).max() < 1
    assert np.isclose(polynomials.largest_partial(coefficients), np.abs(partials).max(), atol=1e-6)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=4))
def test_stability_agrees_with_the_roots(coefficients):
    radius = np.abs(np.roots(np.r_[1, -np.array(coefficients)])).max()
    assert abs(radius - 1) < 1e-6 or (polynomials.largest_partial(np.array(coefficients)) < 1) == (radius < 1)


@given(st.integers(0, 1000), st.floats(0.01, 0.99))
def test_mixture_quantiles_invert_the_distribution_function(seed, level):
    rng = np.random.default_rng(seed)
    means, sds = 5 * rng.standard_cauchy((30, 3)), rng.lognormal(0, 1.5, (30, 3))
    quantile = Mixture(means, sds**2).quantile(level)
    np.testing.assert_allclose(stats.norm.cdf(quantile, means, sds).mean(axis=0), level, atol=1e-5)
