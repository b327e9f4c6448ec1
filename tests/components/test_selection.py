import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bmem
from bmem.data import as_observations
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.start import realise
from bmem.kernels.selection import whiten_address
from bmem.kernels.volatility.update import seed_kernels
from bmem.methods.parsing import parse_model
from bmem.methods.problem import define_problem
from bmem.system.fixed_effects import split

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
QUICK = {"seed": 1, "chains": 2, "tune": 100, "progressbar": False}
KNOWN = bmem.Level(sigma=0.5) + bmem.Noise(sigma=1)


def case(n, k, seed=0, later=0):
    """The first two columns are alike, and the first and the last matter."""
    rng = np.random.default_rng(seed)
    X = 20 + rng.normal(size=(n + later, k))
    X[:, 1] = X[:, 0] + 0.4 * X[:, 1]
    y = 0.5 * rng.normal(size=n).cumsum() + rng.normal(size=n) + X[:n, 0] + 0.5 * X[:n, -1]
    return pd.Series(y), pd.DataFrame(X).add_prefix("x")


def enumerated(y, X, slab, covariances):
    """The inclusion probabilities and the mean of beta, over all subsets and these covariances."""
    k = X.shape[1]
    chance = min(3 / k, 0.5)
    subsets = np.array(list(itertools.product([0, 1], repeat=k)))
    logs = []
    means = []
    for subset, (log_prior, covariance) in itertools.product(subsets, covariances):
        variances = subset * slab**2
        total = covariance + X * variances @ X.T
        solved = np.linalg.solve(total, y)
        log_prior += stats.bernoulli.logpmf(subset, chance).sum()
        logs.append(log_prior - (np.linalg.slogdet(total)[1] + y @ solved) / 2)
        means.append([subset, variances * (X.T @ solved)])
    return np.tensordot(special.softmax(logs), np.array(means), 1)


def exact(y, X, layout, noises=((0.0, 1.0),)):
    """Under `KNOWN`, whose level drops out of the differences."""
    X = X.to_numpy()[: len(y)]
    D = np.diff(np.eye(len(y)), axis=0)
    covariances = [(prior, 0.25 * np.eye(len(D)) + D * noise @ D.T) for prior, noise in noises]
    return enumerated(D @ y, D @ X, layout.scales.spread / X.std(axis=0), covariances)


@settings(max_examples=8)
@given(n=st.integers(5, 30), k=st.integers(2, 7), seed=st.integers(0, 99), banded=st.booleans())
def test_the_kernel_equals_enumeration(n, k, seed, banded):
    y, X = case(n, k, seed)
    model = KNOWN + bmem.Regression(X, select=True)
    layout = define_problem(as_observations(y), model, bmem.Kalman()).layout
    parts = split(layout)
    ones = np.ones(k)
    given = realise(parts.packed, ones), layout.y.copy(), np.zeros((n, 0)), np.zeros((0, 2))
    seed_kernels(seed)
    draws = []
    for _ in range(4000):
        update_effects(whiten_address(banded), *given, parts.effects, ones, 1.0)
        draws.append(parts.effects.beta * layout.units.states[parts.taken])
    inclusion, beta = exact(y, X, layout)
    np.testing.assert_allclose(np.mean(np.array(draws) != 0, axis=0), inclusion, atol=0.04)
    np.testing.assert_allclose(np.mean(draws, axis=0), beta, atol=0.07)


def test_with_more_columns_than_values_and_unknown_noise_it_equals_enumeration():
    y, X = case(5, 6)
    model = bmem.Level(sigma=0.5) + bmem.Noise() + bmem.Regression(X, select=True)
    result = bmem.sample(y, model, bmem.Kalman(), draws=4000, **QUICK)
    layout = result._fitted.layout
    sds = layout.scales.step * np.geomspace(0.01, 20, 25)
    priors = stats.t.logpdf(sds / layout.scales.step, 4) + np.log(sds)
    inclusion, _ = exact(y, X, layout, list(zip(priors, sds**2, strict=True)))
    np.testing.assert_allclose(result.inclusion(), inclusion, atol=0.03)


def test_a_model_with_no_other_state_has_no_intercept():
    y, X = case(12, 3)
    model = bmem.Noise(sigma=2) + bmem.Regression(X, select=True)
    result = bmem.sample(y, model, bmem.Kalman(), draws=4000, **QUICK)
    slab = result._fitted.layout.scales.spread / X.to_numpy().std(axis=0)
    inclusion, _ = enumerated(y.to_numpy(), X.to_numpy(), slab, [(0.0, 4 * np.eye(12))])
    np.testing.assert_allclose(result.inclusion(), inclusion, atol=0.03)


def test_pymc_draws_the_same_indicators():
    y, X = case(20, 3)
    with bmem.build(y, KNOWN + bmem.Regression(X, select=True), bmem.Kalman()):
        idata = pm.sample(
            1500, tune=50, chains=1, random_seed=1, quiet=True, compute_convergence_checks=False
        )
        result = bmem.collect(idata)
    inclusion, _ = exact(y, X, result._fitted.layout)
    np.testing.assert_allclose(result.inclusion(), inclusion, atol=0.06)


@pytest.fixture(scope="module")
def selected():
    y, X = case(60, 12, later=3)
    y += 2 * X["x5"][:60]
    y[30] += 25
    model = parse_model("level + noise + regression(select=true)", X)
    return bmem.sample(y, model, draws=150, **QUICK), X


def test_an_outlier_hides_no_regressor(selected):
    result, _ = selected
    assert result.inclusion()["x5"] > 0.99
    assert result.inclusion()[["x2", "x3", "x4", "x6"]].max() < 0.3
    assert result.outliers()["time"].tolist() == [30]


def test_forecasts_and_components_use_each_draws_own_columns(selected):
    result, X = selected
    beta = result.summary()["mean"].filter(like="beta").rename(lambda name: name[5:-1])
    parts = result.components()
    expected = (X - X[:60].mean())[beta.index] @ beta
    np.testing.assert_allclose(parts["regression"], expected[:60], atol=0.15)
    level = result.forecast_paths(3).mean(axis=1) - expected[60:]
    np.testing.assert_allclose(
        level, parts[["level", "shift", "slope_shift"]].iloc[-1].sum(), atol=0.2
    )


def test_it_is_saved_updated_and_compared(selected, tmp_path):
    result, _ = selected
    result.save(tmp_path / "result.nc", pointwise=False)
    loaded = bmem.load(tmp_path / "result.nc")
    assert "select=True" in repr(loaded.model)
    pd.testing.assert_series_equal(loaded.inclusion(), result.inclusion())
    pd.testing.assert_frame_equal(loaded.forecast(3), result.forecast(3))
    updated = loaded.update(result.forecast(2)["forecast"] + [40, 0])
    assert updated.outliers()["time"].tolist() == [30, 60]
    without = bmem.sample(result.y, bmem.Level() + bmem.Noise(), draws=150, **QUICK)
    assert bmem.compare({"without": without, "selected": result}).index[0] == "selected"


def test_what_can_not_select_says_so(plain):
    y, X = case(30, 3)
    model = bmem.ARIMA(1, 0, 0) + bmem.Regression(X, select=True)
    for run in (
        lambda: bmem.fit(y, model),
        lambda: bmem.sample(y, model, bmem.AGSF()),
        lambda: bmem.sample(y, model, bmem.GrossErrors.tuned()),
    ):
        with pytest.raises(bmem.InputError, match="can't select regressors. Use bmem.sample"):
            run()
    with pytest.raises(bmem.InputError, match="second Regression"):
        bmem.Regression(X, varying=True, select=True)
    with pytest.raises(bmem.InputError, match="selects no regressors"):
        plain.inclusion()
