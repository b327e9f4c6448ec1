"""The filters with one Gaussian term, against plain NumPy versions of the published recursions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import bmem
from benchmarks.papers.crevits_croux import later_mse, regression_model
from bmem.data import as_observations
from bmem.kernels.system import MATRICES
from bmem.methods.filters.m_filters import huber_constants, trimmed_constant
from bmem.methods.problem import define_problem

T = 0.9
Q = 0.3
H = 1.0
P0 = 2.0
SCALAR = bmem.StateSpace(T, 1.0, Q, H, initial_cov=P0)


def spiked(n, p=1, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(n, p)) * np.where(rng.random((n, p)) < 0.15, 7, 1.3)
    y[rng.random((n, p)) < 0.08] = np.nan
    return y


def run_of(y, model, method):
    layout = define_problem(as_observations(y), model, method).layout
    return method.run(layout.system(np.zeros(0)), layout.y), layout.units.scale


def contaminated(e, narrow, wide):
    return 0.95 * stats.norm.pdf(e, 0, np.sqrt(narrow)) + 0.05 * stats.norm.pdf(e, 0, np.sqrt(wide))


def score_and_curvature(e, narrow, wide, h=1e-4):
    below, at, above = np.log(contaminated(e + np.array([-h, 0, h]), narrow, wide))
    return (below - above) / (2 * h), (2 * at - below - above) / h**2


def kalman(e, P, noise):
    return P * e / (P + noise), P * noise / (P + noise)


def missing_value(e, P):
    return kalman(e, P, H) if abs(e) <= 3 * np.sqrt(P + H) else (0.0, P)


def minimax(e, P):
    middle = integrate.quad(stats.norm.pdf, -2, 2)[0]
    slope = middle / (middle + stats.norm.pdf(2))
    return P * np.clip(e / np.sqrt(P + H), -2, 2) / np.sqrt(P + H), P - P**2 * slope / (P + H)


def masreliez(e, P):
    score, curvature = score_and_curvature(e, P + H, P + 100 * H)
    return P * score, P - P**2 * curvature


def west(e, P):
    score, curvature = score_and_curvature(e, H, 100 * H)
    after = 1 / (1 / P + max(curvature, 0))
    return np.clip(after * score, -abs(e), abs(e)), after


def ershov_liptser(e, P):
    return kalman(e, P, 100 * H if abs(e) >= stats.norm.isf(0.0025) * np.sqrt(P + H) else H)


def guttman_pena(e, P):
    chance = 0.05 * stats.norm.pdf(e, 0, np.sqrt(P + 100 * H)) / contaminated(e, P + H, P + 100 * H)
    steps, variances = kalman(e, P, np.array([H, 100 * H]))
    weights = np.array([1 - chance, chance])
    return weights @ steps, weights @ (variances + (steps - weights @ steps) ** 2)


@pytest.mark.parametrize(
    ("method", "update"),
    [
        (bmem.MissingValue(), missing_value),
        (bmem.Minimax(), minimax),
        (bmem.Masreliez(), masreliez),
        (bmem.West(), west),
        (bmem.ErshovLiptser(), ershov_liptser),
        (bmem.GuttmanPena(), guttman_pena),
    ],
    ids=lambda value: getattr(value, "__name__", repr(value)),
)
def test_predictions_follow_the_published_recursion(method, update):
    y = spiked(60)[:, 0]
    a = 0.0
    P = P0
    expected = []
    for datum in y:
        expected.append((datum - a, P + H if np.isfinite(datum) else np.nan))
        step, P = update(datum - a, P) if np.isfinite(datum) else (0.0, P)
        a = T * (a + step)
        P = T * T * P + Q
    run, scale = run_of(y, SCALAR, method)
    np.testing.assert_allclose(
        np.c_[run.error * scale, run.variance * scale**2], expected, atol=1e-5
    )


def test_the_p_value_psi_is_the_score_of_a_density_with_normal_tail_mass():
    method = bmem.Minimax(psi="p-value")
    layout = define_problem(as_observations([0.3, -1.0, 0.8]), SCALAR, method).layout
    system = layout.system(np.zeros(0))
    u = np.linspace(0, 12, 601)
    sd = np.sqrt(P0 + H) / layout.units.scale
    runs = [method.run(system, np.array([[x * sd], [0.0]])) for x in u]
    log_density = np.array([run.log_density[0, 0] for run in runs]) + np.log(sd)
    psi = np.array([-run.error[1, 0] for run in runs]) / (T * sd * P0 / (P0 + H))
    np.testing.assert_allclose(psi[1:-1], -np.gradient(log_density, u)[1:-1], atol=0.03)
    assert integrate.simpson(np.exp(log_density[100:]), x=u[100:]) == pytest.approx(
        stats.norm.sf(2), rel=1e-4
    )
    information = 2 * integrate.simpson(psi**2 * np.exp(log_density), x=u)
    filtered = (runs[0].variance[1, 0] * layout.units.scale**2 - H - Q) / T**2
    assert filtered == pytest.approx(P0 - P0**2 * information / (P0 + H), rel=1e-4)


def test_the_constants_are_those_of_crevits_and_croux():
    assert [huber_constants(d, 0.95)[1] for d in (1, 2)] == pytest.approx(
        [1.01314, 1.00593], abs=1e-5
    )
    assert [trimmed_constant(d, 0.1) for d in (1, 2)] == pytest.approx([1.78344, 1.49311], abs=1e-5)
    bend, factor = huber_constants(7, 0.8)
    loss = stats.chi(7).expect(lambda x: x**2 / 2 if x < bend else bend * x - bend**2 / 2)
    assert factor * loss == pytest.approx(7 / 2)


def random_system(p, n, noisy, m=2):
    rng = np.random.default_rng(p)
    root = rng.normal(size=(p, p))
    return {
        "transition": 0.5 * np.eye(m) + 0.1 * rng.normal(size=(m, m)),
        "design": rng.normal(size=(n, p, m)) + 2 * np.eye(p, m),
        "state_cov": np.eye(m) + 0.3,
        "obs_cov": 0.3 * root @ root.T + 0.5 * np.eye(p) if noisy else None,
    }


def cipra(y, transition, design, state_cov, obs_cov):
    """For each time: the number of series seen, log det S, and the squared distance."""
    a = np.zeros(2)
    P = np.eye(2)
    found = []
    for row, full in zip(y, design, strict=True):
        seen = np.isfinite(row)
        if seen.any():
            Z = full[seen]
            e = row[seen] - full[seen] @ a
            # Without noise, the whole prediction variance plays its part.
            noise = Z @ P @ Z.T if obs_cov is None else obs_cov[np.ix_(seen, seen)]
            root = linalg.sqrtm(noise)
            weights = np.minimum(1, 2 / np.abs(np.linalg.solve(root, e)))
            S = root @ np.diag(1 / weights) @ root + (0 if obs_cov is None else Z @ P @ Z.T)
            gain = P @ Z.T @ np.linalg.inv(S)
            a = a + gain @ e
            P = P - gain @ Z @ P
            found.append(
                (seen.sum(), np.linalg.slogdet(2 * np.pi * S)[1], e @ np.linalg.solve(S, e))
            )
        a = transition @ a
        P = transition @ P @ transition.T + state_cov
    return np.array(found).T


SHAPES = [(1, True), (1, False), (2, True), (2, False), (3, True)]


@pytest.mark.parametrize(("p", "noisy"), SHAPES)
def test_the_huber_objective_is_that_of_the_paper(p, noisy):
    y = spiked(40, p)
    matrices = random_system(p, 40, noisy)
    counts, log_det, squares = cipra(y, **matrices)
    bend, factor = np.array([huber_constants(int(d), 0.95) for d in counts]).T
    loss = np.where(squares < bend**2, squares / 2, bend * np.sqrt(squares) - bend**2 / 2)
    result = bmem.fit(
        pd.DataFrame(y), bmem.StateSpace(**matrices, initial_cov=np.eye(2)), bmem.Huber()
    )
    assert result.loglik == pytest.approx(-np.sum(log_det / 2 + factor * loss))
    assert not result.normalised


@pytest.mark.parametrize("p", [1, 3])
def test_the_trimmed_objective_is_that_of_the_paper(p):
    y = np.nan_to_num(spiked(40, p), nan=0.3)
    matrices = random_system(p, 40, True)
    _, log_det, squares = cipra(y, **matrices)
    kept = np.argsort(squares)[:36]
    result = bmem.fit(
        pd.DataFrame(y), bmem.StateSpace(**matrices, initial_cov=np.eye(2)), bmem.Trimmed()
    )
    assert result.loglik == pytest.approx(
        -np.sum((log_det + trimmed_constant(p, 0.1) * squares)[kept]) / (2 * 0.9)
    )


SMOOTH = [bmem.Huber(), bmem.Minimax(), bmem.Minimax(psi="p-value"), bmem.Masreliez(), bmem.West()]
GRADIENT_CASES = [(method, 1, noisy) for method in SMOOTH for noisy in (True, False)]


@pytest.mark.parametrize("start", [{"initial_cov": np.eye(2)}, {"stationary": True}, {}], ids=str)
@pytest.mark.parametrize(
    ("method", "p", "noisy"), GRADIENT_CASES + [(bmem.Huber(), *s) for s in SHAPES[2:]], ids=repr
)
def test_the_gradient_matches_differences(method, p, noisy, start):
    layout = define_problem(
        as_observations(pd.DataFrame(spiked(25, p))),
        bmem.StateSpace(**random_system(p, 25, noisy), **start),
        method,
    ).layout
    every_cell = np.argwhere(np.ones((2, 2))).astype(np.uint64, order="C")
    system = layout.system(np.zeros(0))._replace(free_T=every_cell, free_Q=every_cell, free_Z=True)
    derivatives = system._replace(
        **{name: np.zeros_like(getattr(system, name)) for name in MATRICES}
    )
    value, gradient = method.kernels()
    w = np.zeros((25, 0))
    rng = np.random.default_rng(0)
    assert gradient(system, layout.y, w, derivatives) == pytest.approx(value(system, layout.y, w))
    for name in ["Z", "d", "T", "Q", "a0", *["H"] * noisy, *["P0"] * ("initial_cov" in start)]:
        direction = rng.normal(size=getattr(system, name).shape)
        if name in ("H", "Q", "P0"):
            direction += direction.swapaxes(-1, -2)
        step = 1e-7 if start else 3e-6
        above, below = (
            value(system._replace(**{name: getattr(system, name) + h * direction}), layout.y, w)
            for h in (step, -step)
        )
        slope = np.sum(getattr(derivatives, name) * direction)
        assert slope == pytest.approx(
            (above - below) / (2 * step), rel=1e-4, abs=1e-4 if start else 2e-2
        ), name


@pytest.mark.parametrize(
    ("method", "figure"), [(bmem.Kalman(), 4.15), (bmem.Huber(), 4.11), (bmem.Trimmed(), 4.33)]
)
def test_consumption_is_predicted_as_in_table_5(method, figure):
    file = Path(__file__).parents[4] / "shared" / "data" / "series" / "us_consumption_income.csv"
    if not file.exists():
        pytest.skip(f"{file.name} is not shipped, and ../shared/data/series is absent")
    growth = 100 * np.log(bmem.read_table(file)).diff().iloc[1:229].reset_index(drop=True)
    result = bmem.fit(growth["pcec"][:100], regression_model(growth["dpi"].to_numpy()), method)
    assert 10 * later_mse(result, growth["pcec"], 128) == pytest.approx(figure, rel=0.05)
