import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal, special

import bmem

MODEL = bmem.Level() + bmem.Noise()


def local_level(seed, n=300, sigma_level=0.5, rate=0.0, size=10.0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=n) * np.where(rng.random(n) < rate, size, 1.0)
    return np.cumsum(rng.normal(0, sigma_level, n)) + noise


def estimates(result):
    return result.summary()["estimate"].to_numpy()


def tans_pair(y, sigma, ratio):
    """Equations (4.3.3), (4.3.7), (4.4.2) and (4.4.8), with derivatives with respect to q."""
    a = y[0]
    P = 1.0
    da = 0.0
    dP = 0.0
    rows = []
    for value in y[1:]:
        P = P + ratio**2
        dP = dP + 1
        v = value - a
        f = P + 1
        square = v * v / (f * sigma**2)
        rows.append((2 * (1 - square), 1 - square - 2 * v * da / (dP * sigma**2)))
        a = a + P * v / f
        da = da / f + v * dP / f**2
        P = P / f
        dP = dP / f**2
    return np.array(rows)


def bounded(z, psi, bound):
    length = np.linalg.norm(z, axis=1, keepdims=True)
    if psi == "redescending":
        return z * np.sinc(length / bound) * (length < bound)
    return z / length if psi == "median" else z * np.minimum(1, bound / length)


@pytest.mark.parametrize("ratio", [0.2, 1.0])
@pytest.mark.parametrize(
    "psi, bound", [("huber", 0.5), ("huber", 3.0), ("median", None), ("redescending", 5.0)]
)
def test_the_shifts_give_the_bounded_scores_mean_zero(psi, bound, ratio):
    pairs = tans_pair(local_level(1, 40_000, ratio), 1.0, ratio)
    shifted = bounded(pairs - bmem.MScale(psi, bound=bound).calibration(ratio), psi, bound)
    error = shifted.std(axis=0) / np.sqrt(len(pairs))
    assert (np.abs(shifted.mean(axis=0)) < 3.5 * error).all()
    assert (np.abs(bounded(pairs, psi, bound).mean(axis=0)) > 20 * error).all()


@pytest.mark.parametrize(
    "method, published",
    [
        (bmem.MScale(), (1.108, 0.567)),
        (bmem.MScale("median"), (1.126, 0.572)),
        (bmem.MScale("redescending", bound=5), (1.073, 0.566)),
    ],
)
def test_shifts_match_tans_tables_at_equal_variances(method, published):
    assert method.calibration(1.0) == pytest.approx(published, abs=0.01)


@given(bound=st.floats(0.01, 100))
@settings(derandomize=True, deadline=None, max_examples=8)
def test_without_level_memory_the_shift_is_that_of_independent_data(bound):
    squares = special.ndtri(np.linspace(0.5, 1, 100_001)[:-1] + 2.5e-6) ** 2
    limit = max(bound, 0.02) / np.sqrt(5)
    shift = optimize.brentq(lambda c: np.clip(1 - squares - c, -limit, limit).mean(), -1, 1)
    assert bmem.MScale(bound=bound).calibration(1e4) == pytest.approx((2 * shift, shift), abs=2e-3)


@pytest.mark.parametrize("psi, bound", [("huber", 0.5), ("redescending", 15.0)])
def test_the_estimate_solves_tans_equations(psi, bound):
    y = local_level(2, 1000, rate=0.05)
    method = bmem.MScale(psi, reject=None)

    def equations(logs):
        sigma, ratio = np.exp(logs)
        return bounded(tans_pair(y, sigma, ratio) - method.calibration(ratio), psi, bound).mean(
            axis=0
        )

    sigma, ratio = np.exp(optimize.fsolve(equations, [0.0, -0.7]))
    # Ours also allows for the first few points, before the filter is steady.
    assert estimates(bmem.fit(y, MODEL, method)) == pytest.approx([sigma * ratio, sigma], rel=0.01)


def seasonal_series(seed, rate):
    rng = np.random.default_rng(seed)
    y = local_level(seed, 800, rate=rate)
    y += signal.lfilter([1], [1, 1, 1, 1], rng.normal(0, 0.3, y.size))
    y[rng.random(y.size) < 0.1] = np.nan
    return y


@pytest.mark.parametrize(
    "model", [MODEL, MODEL + bmem.Seasonal(4), bmem.Level() + bmem.Noise(sigma=1.0)], ids=repr
)
def test_without_bounds_it_is_maximum_likelihood(model):
    y = seasonal_series(3, 0.0)
    ours = bmem.fit(y, model, bmem.MScale(bound=np.inf, reject=None, threshold=np.inf))
    gaussian = bmem.fit(y, model)
    assert estimates(ours) == pytest.approx(estimates(gaussian), rel=1e-4)
    assert ours.loglik == pytest.approx(gaussian.loglik, abs=1e-3)


@pytest.mark.parametrize("psi", ["huber", "median", "redescending"])
@pytest.mark.parametrize("sigma_level", [0.1, 0.5, 1.0])
def test_recovers_the_noise_where_kalman_doubles_it(psi, sigma_level):
    y = local_level(4, 1500, sigma_level, rate=0.05)
    result = bmem.fit(y, MODEL, bmem.MScale(psi))
    assert not result.warnings
    assert result.params["sigma_noise"] == pytest.approx(1.0, rel=0.25)
    assert bmem.fit(y, MODEL).params["sigma_noise"] > 2


def test_three_variances_with_gaps_and_outliers():
    table = bmem.fit(seasonal_series(5, 0.05), MODEL + bmem.Seasonal(4), bmem.MScale()).summary()
    assert (np.abs(table["estimate"] - [0.5, 1.0, 0.3]) < 3 * table["se"]).all()
    assert (table["se"] < 0.12).all()


def test_standard_errors_match_the_spread_of_estimates():
    tables = [
        bmem.fit(local_level(seed, 500), MODEL, bmem.MScale()).summary() for seed in range(80)
    ]
    spread = np.std([table["estimate"] for table in tables], axis=0)
    assert np.median([table["se"] for table in tables], axis=0) == pytest.approx(spread, rel=0.25)


@given(unit=st.floats(1e-6, 1e6), offset=st.floats(-1e3, 1e3))
@settings(derandomize=True, deadline=None, max_examples=8)
def test_equivariant_to_unit_and_offset(unit, offset):
    y = local_level(6, rate=0.05)
    moved = bmem.fit(unit * (y + offset), MODEL, bmem.MScale())
    assert estimates(moved) / unit == pytest.approx(
        estimates(bmem.fit(y, MODEL, bmem.MScale())), rel=1e-4
    )


@pytest.mark.parametrize("time", [0, 150, 299])
@pytest.mark.parametrize("size", [30.0, 1e12])
def test_one_outlier_is_found_and_bends_nothing(time, size):
    y = local_level(7)
    clean = bmem.fit(y, MODEL, bmem.MScale())
    y[time] += size
    y[[40, 41]] = np.nan
    result = bmem.fit(y, MODEL, bmem.MScale())
    assert estimates(result) == pytest.approx(estimates(clean), rel=0.08)
    assert time in result.outliers()["time"].to_list()
    assert result.clean()[time] == pytest.approx(clean.y[time], abs=4)
    assert result.components()["level"].to_numpy() == pytest.approx(
        clean.components()["level"].to_numpy(), abs=2.5
    )
    assert result.forecast(1)["forecast"].item() == pytest.approx(
        clean.forecast(1)["forecast"].item(), abs=2.5
    )


def test_a_boundary_is_reported():
    smooth = np.cumsum(signal.lfilter([1], [1, -0.6], np.random.default_rng(8).normal(size=300)))
    with pytest.warns(bmem.TrustWarning, match="sigma_noise is at the boundary"):
        result = bmem.fit(smooth, MODEL, bmem.MScale())
    assert result.params["sigma_noise"] < 1e-3
    assert result.summary()["se"].isna().to_list() == [False, True]


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_a_collapsed_redescending_root_is_never_returned_as_good():
    results = [
        bmem.fit(local_level(seed, 100), MODEL, bmem.MScale("redescending", bound=5))
        for seed in range(30)
    ]
    collapsed = [result for result in results if estimates(result).max() < 0.35]
    assert collapsed
    assert all(result.warnings for result in collapsed)


def test_sensitivity_is_bounded_where_kalmans_is_quadratic():
    y = local_level(9)
    errors = [-40, -20, 20, 40]
    robust = bmem.sensitivity_curve(y, MODEL, bmem.MScale(reject=None), errors)["sigma_noise"]
    gaussian = bmem.sensitivity_curve(y, MODEL, bmem.Kalman(), [3, 6])
    assert 0 < robust.abs().max() < 5
    assert robust[40] == pytest.approx(robust[20], abs=0.3)
    # For the prediction sd, a point u sds out has the influence (u² - 1) / 2.
    base = estimates(bmem.fit(y[:-1], MODEL))

    def log_prediction_sd(level, noise):
        return np.log(level / 2 + np.sqrt(level**2 / 4 + noise**2))

    for u in (3, 6):
        moved = base + gaussian.loc[u].to_numpy() / 299
        assert 299 * (log_prediction_sd(*moved) - log_prediction_sd(*base)) == pytest.approx(
            (u * u - 1) / 2, rel=0.15
        )
    with pytest.raises(bmem.InputError, match="finite numbers"):
        bmem.sensitivity_curve(y, MODEL, bmem.Kalman(), "wide")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"psi": "tukey"}, "psi must be"),
        ({"bound": 0}, "bound must be"),
        ({"psi": "median", "bound": 1}, "no bound"),
        ({"reject": 1}, "reject must be"),
        ({"threshold": -1}, "threshold must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.MScale(**arguments)


def test_refuses_parameters_that_are_no_sds():
    with pytest.raises(bmem.InputError, match=r"not for .*ar.*bmem\.GM"):
        bmem.fit(local_level(0), bmem.ARIMA(1, 0, 0), bmem.MScale())


def test_a_sensitivity_curve_keeps_to_one_root_while_that_exists():
    # At these errors the Nile's equations have a second root, with a sigma_level near 40.
    errors = np.linspace(-2.6, -1.8, 9)
    curve = bmem.sensitivity_curve(
        bmem.datasets.load("nile"), MODEL, bmem.MScale(reject=None), errors
    )
    assert curve["sigma_level"].is_monotonic_increasing
    assert curve["sigma_noise"].is_monotonic_decreasing
