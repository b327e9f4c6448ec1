from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import bmem
from bmem.methods.estimators.trimmed_regression import Whitened

ERRORS = bmem.Level() + bmem.Noise()
KNOWN = bmem.Level(sigma=0.5) + bmem.Noise(sigma=1.0)
SPIRITS = Path(__file__).parents[4] / "shared" / "data" / "series" / "uk_spirits.csv"
BETA = np.array([2.0, -1.0])


def regression(seed, n=150, rate=0.0):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=n), np.cumsum(rng.normal(size=n))]
    noise = rng.normal(size=n) * np.where(rng.random(n) < rate, 10.0, 1.0)
    return X @ BETA + np.cumsum(rng.normal(0, 0.5, n)) + noise, X


def fit(y, X, method=None, errors=ERRORS):
    return bmem.fit(y, errors + bmem.Regression(X), method or bmem.RobustGLST())


def dropped(result):
    return set(np.flatnonzero(result.outlier_weight == 0))


def test_every_step_against_dense_algebra_and_statsmodels():
    y, X = regression(1, rate=0.05)
    y = np.clip(y - X @ BETA, -7, 7) + X @ BETA
    n = len(y) - 1
    dy = np.diff(y)
    dX = np.diff(X, axis=0)
    root = np.linalg.cholesky(2.25 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    white_y = np.linalg.solve(root, dy)
    white_X = np.linalg.solve(root, dX)
    beta = sm.QuantReg(dy, dX).fit(0.5).params
    for _ in range(20):
        kept = np.argsort(np.abs(white_y - white_X @ beta))[: n - 15]
        beta = sm.OLS(white_y[kept], white_X[kept]).fit().params
    cook = sm.OLS(white_y, white_X).fit().get_influence().cooks_distance[0]
    gone = {*np.argsort(np.abs(white_y - white_X @ beta))[-10:], *np.argsort(cook)[-10:]}
    kept = sorted(set(range(n)) - gone)

    result = fit(y, X, errors=KNOWN)
    assert result.params["beta"] == pytest.approx(
        sm.OLS(white_y[kept], white_X[kept]).fit().params, rel=1e-7
    )
    assert dropped(result) == {row + 1 for row in gone}
    table = result.outliers()
    assert set(table["time"][table["weight"] == 0]) == dropped(result)


@given(seed=st.integers(0, 1000))
@settings(derandomize=True, deadline=None, max_examples=10)
def test_the_regression_median_has_the_least_absolute_residuals(seed):
    y, X = regression(seed, 40, 0.2)
    ours = Whitened(np.arange(40), y, X, np.ones((40, 1), bool)).median()
    theirs = sm.QuantReg(y, X).fit(0.5).params
    assert np.abs(y - X @ ours).sum() <= np.abs(y - X @ theirs).sum() + 1e-8


def test_without_trimming_it_is_generalised_least_squares():
    y, X = regression(2)
    y[[0, 30, 31]] = np.nan
    ours = fit(y, X, bmem.RobustGLST(0, threshold=np.inf), KNOWN)
    gaussian = fit(y, X, bmem.Kalman(), KNOWN)
    assert ours.summary().to_numpy() == pytest.approx(gaussian.summary().to_numpy(), rel=1e-6)
    assert not dropped(ours)
    future = [[1.0, 2.0]]
    assert ours.forecast(1, future)["forecast"].item() == pytest.approx(
        gaussian.forecast(1, future)["forecast"].item()
    )


def test_intervals_cover_under_contamination():
    tables = [fit(*regression(seed, rate=0.05)).summary().iloc[:2] for seed in range(60)]
    scores = np.array([(table["estimate"] - BETA) / table["se"] for table in tables])
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.3


@pytest.mark.parametrize("time", [0, 70, 149])
def test_one_gross_error_bends_nothing(time):
    y, X = regression(3)
    clean = fit(y, X)
    y[time] += 1e4
    result = fit(y, X)
    assert (
        np.abs(result.params["beta"] - clean.params["beta"]) < clean.summary()["se"].iloc[:2]
    ).all()
    assert time in dropped(result)
    assert result.clean()[time] == pytest.approx(clean.y[time], abs=4)
    parts = result.components()[["regression", "level", "noise", "additive"]]
    assert parts.sum(axis=1).to_numpy() == pytest.approx(y, abs=1e-4)
    assert parts["regression"].to_numpy() == pytest.approx(X @ result.params["beta"])


@given(unit=st.floats(1e-4, 1e4), factor=st.floats(-1e4, -1e-4))
@settings(derandomize=True, deadline=None, max_examples=6)
def test_equivariant_to_the_units_of_series_and_regressors(unit, factor):
    y, X = regression(4, rate=0.05)
    plain = fit(y, X)
    scaled = fit(unit * y, X * [factor, 1.0])
    assert scaled.params["beta"] * [factor, 1.0] / unit == pytest.approx(
        plain.params["beta"], rel=1e-4
    )
    assert dropped(scaled) == dropped(plain)


def test_regressors_that_dwarf_the_errors_change_nothing():
    y, X = regression(5, rate=0.05)
    plain = fit(y, X)
    dwarfed = fit(y + X @ [1e4, 1e3], X)
    assert dwarfed.params["beta"] - [1e4, 1e3] == pytest.approx(plain.params["beta"], abs=0.02)
    assert dwarfed.params["sigma_noise"] == pytest.approx(plain.params["sigma_noise"], rel=0.05)


def test_a_saved_result_drops_the_same_points(tmp_path):
    result = fit(*regression(6, rate=0.05))
    result.save(tmp_path / "glst.nc")
    assert dropped(bmem.load(tmp_path / "glst.nc")) == dropped(result) != set()


@pytest.mark.skipif(
    not SPIRITS.exists(), reason="the series is not shipped, and ../shared/data/series is absent"
)
def test_spirits():
    data = bmem.read_table(SPIRITS).iloc[:60]
    y = data["log_consumption"]
    X = data[["log_income", "log_price"]]
    assert fit(y, X, bmem.Kalman()).params["beta"] == pytest.approx([0.648, -0.922], abs=5e-4)
    with pytest.warns(bmem.TrustWarning, match="sigma_noise is at the boundary"):
        result = fit(y, X)
    assert (np.abs(result.params["beta"] - [0.52, -0.73]) < [0.14, 0.10]).all()
    assert {39, 45, 46, 48} <= dropped(result)


def test_a_pulse_whose_evidence_is_trimmed_is_reported():
    y, X = regression(7)
    X[:, 0] = np.arange(len(y)) == 60
    y[60:63] += [8, -15, 15]
    with pytest.warns(bmem.TrustWarning, match="pulse or a step"):
        fit(y, X, errors=KNOWN)


def test_refusals():
    y, X = regression(8)
    with pytest.raises(bmem.InputError, match="needs one Regression"):
        bmem.fit(y, ERRORS, bmem.RobustGLST())
    with pytest.raises(bmem.InputError, match="constant coefficients"):
        bmem.fit(y, ERRORS + bmem.Regression(X, varying=True), bmem.RobustGLST())
    with pytest.raises(bmem.InputError, match="x2"):
        fit(y, np.c_[X[:, 0], np.ones(len(y))])
    with pytest.raises(bmem.InputError, match="trim must be"):
        bmem.RobustGLST(0.5)
