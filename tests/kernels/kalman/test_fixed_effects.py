from dataclasses import dataclass

import numpy as np
import pytest

import bmem
from bmem.components.block import StateParameter
from bmem.components.parameter import square
from bmem.data import as_observations
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.start import realise
from bmem.kernels.selection import whiten_address
from bmem.methods.problem import define_problem
from bmem.system import fixed_effects
from tests.oracles import ar1, effect

N = 140
TIMES = np.arange(N)


def test_the_draws_are_those_of_dense_generalised_least_squares():
    y = np.cumsum(ar1(N, 0.0)) + 3 * (TIMES % 7 == 2)
    y[[5, 60]] = np.nan
    model = bmem.Level(sigma=0.7) + bmem.Seasonal(7, sigma=0) + bmem.Noise(sigma=1.2)
    layout = define_problem(
        as_observations(y), model, bmem.GrossErrors(kinds="additive", rate=0.1)
    ).layout
    system, w = fixed_effects.split(layout), 50.0 * (TIMES == 30)[:, None]
    reduced, X, seen = realise(system.packed, np.zeros(0)), system.effects.design, ~np.isnan(y)
    noise = 1.2**2 + w[:, 0] * reduced.slab[0] * layout.units.scale**2
    covariance = (0.7**2 * np.minimum.outer(TIMES, TIMES) + np.diag(noise))[np.ix_(seen, seen)]
    dummies = np.eye(7)[TIMES % 7][seen]
    variance = np.linalg.inv(dummies.T @ np.linalg.solve(covariance, dummies))
    mean, contrast = variance @ dummies.T @ np.linalg.solve(covariance, y[seen]), np.eye(7) - 1 / 7

    rest, draws = layout.y.copy(), []
    for spread in [0.0] + [1.0] * 4000:
        update_effects(
            whiten_address(),
            reduced,
            rest,
            w,
            np.zeros((0, 2)),
            system.effects,
            np.zeros(0),
            spread,
        )
        draws.append(layout.units.scale * X[:7] @ system.effects.beta)
    np.testing.assert_allclose(draws[0], contrast @ mean, atol=1e-8)
    np.testing.assert_allclose(
        np.cov(np.transpose(draws)), contrast @ variance @ contrast, atol=0.01
    )
    np.testing.assert_allclose(rest[:, 0], layout.y[:, 0] - X @ system.effects.beta, atol=1e-9)


@dataclass(eq=False, repr=False)
class Shrunk(bmem.Component):
    """Four pulses that recur, with a learned prior sd."""

    def block(self, context):
        block, states = bmem.Block.empty("pulses", 4), np.arange(4)
        block["Z"] = 1.0 * (np.arange(len(context.times))[:, None, None] % 20 == 3 * states)
        block["T"][0], block.fixed_effects = np.eye(4), True
        block.link(
            "P0", (states, states), bmem.Term(square, (bmem.sd_parameter("sigma_pulses", None),))
        )
        block.state_parameters.append(StateParameter("pulse", states, tuple("abcd"), "pulse_name"))
        return block


@pytest.mark.parametrize("scale", [lambda model: model, bmem.Counts], ids=["plain", "counts"])
def test_the_posterior_is_that_with_the_effects_in_the_state(scale, monkeypatch):
    y = (
        12
        + 2 * ar1(N, 0.5)
        + 3 * np.sin(TIMES * np.pi / 2)
        + 6 * (TIMES % 20 == 3)
        + 7 * effect("additive", 70, N)
    )
    model = scale(bmem.Seasonal(4, sigma=0) + Shrunk() + bmem.ARIMA(1, 0, 0))
    fast = bmem.sample(np.rint(y), model, seed=1, progressbar=False)
    monkeypatch.setattr(fixed_effects, "_POINTS_PER_EFFECT", np.inf)
    slow = bmem.sample(np.rint(y), model, seed=1, progressbar=False)
    first, second = fast.summary(), slow.summary()
    assert not first.equals(second)
    assert ((first["median"] - second["median"]).abs() < 0.15 * second["sd"]).all()
    assert np.allclose(first["upper"] - first["lower"], second["upper"] - second["lower"], rtol=0.2)
    assert (fast.outlier_probability - slow.outlier_probability).abs().max(axis=None) < 0.06
    assert (fast.components() - slow.components()).filter(regex="^[a-z]+$").abs().max(
        axis=None
    ) < 0.6


def test_constant_regressors_leave_the_state_and_equal_least_squares():
    X = np.column_stack([np.cos(TIMES), TIMES / N])
    y = X @ [2.0, -3.0] + ar1(N, 0.5)
    model = bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0) + bmem.Regression(X)
    result = bmem.sample(
        y, model, bmem.GrossErrors(kinds="additive", rate=1e-9), seed=1, progressbar=False
    )
    assert fixed_effects.split(result._fitted.layout).taken.size == 2
    weighted = np.linalg.solve(0.5 ** np.abs(np.subtract.outer(TIMES, TIMES)) / 0.75, X)
    covariance = np.linalg.inv(X.T @ weighted)
    table = result.summary().filter(like="beta", axis=0)
    np.testing.assert_allclose(table["mean"], covariance @ weighted.T @ y, atol=0.03)
    np.testing.assert_allclose(table["sd"], np.sqrt(np.diag(covariance)), rtol=0.05)
