"""Tapes against PyTensor's own evaluation of the same graphs."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bmem
from bmem.data import as_observations
from bmem.kernels.tape import run_tape
from bmem.methods.problem import define_problem
from bmem.pymc.compiled import compiled_model
from bmem.pymc.graph import declare, flatten, prior_data
from bmem.pymc.tape import record
from tests.oracles import ar1

Y = ar1(80)
REGRESSION = bmem.Regression(np.cos(np.arange(80)), varying=True)


def layout_of(model, method):
    return define_problem(as_observations(Y), model, method).layout


@pytest.mark.parametrize(
    "model, method",
    [
        (
            bmem.ARIMA(3, 1, 2, seasonal=(1, 1, 1, 4), drift=True) + bmem.Volatility(),
            bmem.GrossErrors(),
        ),
        (
            bmem.Trend(damped=True)
            + bmem.Cycle()
            + bmem.Noise(sigma=pm.Gamma.dist(2, 1))
            + REGRESSION,
            bmem.AGSF(),
        ),
        (bmem.ARIMA(1, 0, 2, ma=[0, None]), bmem.ScoreT()),
        (bmem.Trend(damped=True) + bmem.Noise(sigma=1), bmem.GrossErrors(rate="sparse")),
    ],
)
def test_a_tape_gives_what_the_graph_gives(model, method):
    layout = layout_of(model, method)
    compiled = compiled_model(layout)
    assert compiled.function.tape.size
    with pm.Model() as graph:
        terms = graph.replace_rvs_by_values(declare(layout).terms)
    exact = graph.compile_fn(
        flatten([graph.logp(), *terms]), inputs=graph.value_vars, mode="FAST_COMPILE"
    )
    rng, found = np.random.default_rng(0), np.empty(compiled.size)
    for _ in range(5):
        point = {
            name: rng.normal(0, 2, value.shape) for name, value in graph.initial_point().items()
        }
        theta = np.concatenate([point[value.name].ravel() for value in graph.value_vars])
        run_tape(theta, compiled.function.with_data(prior_data(layout)), found)
        np.testing.assert_allclose(found, exact(point), rtol=1e-10)


def test_every_operation_and_a_failed_check():
    x = pt.vector(shape=(3,))
    unary = [
        pt.exp,
        pt.log1p,
        pt.sqrt,
        pt.abs,
        pt.cos,
        pt.sin,
        pt.tanh,
        pt.expm1,
        pt.erf,
        pt.erfc,
        pt.gammaln,
        pt.sign,
    ]
    outputs = [
        *(f(x) for f in unary),
        x ** x[::-1],
        pt.prod(x[:, None] / x, axis=0),
        pt.concatenate([x[1:], x]),
    ]
    outputs.append(pt.switch((x > 1) | pt.eq(x, 0.25), pt.softplus(x), -pt.sigmoid(x)))
    point, found = np.array([0.25, 0.5, 3.0]), np.empty(51)
    run_tape(point, record([*outputs, pm.logp(pm.Normal.dist(0, x[0] - 1), 0.0)], {x: (3,)}), found)
    np.testing.assert_allclose(found[:-1], flatten(outputs).eval({x: point}, mode="FAST_COMPILE"))
    assert found[-1] == -np.inf


def test_a_graph_that_no_tape_holds_is_compiled():
    sigma = pt.arctan(pm.HalfNormal.dist(1))
    assert not compiled_model(
        layout_of(bmem.ARIMA(1, 0, 0, sigma=sigma), bmem.Kalman())
    ).function.tape.size
    found, expected = (
        bmem.fit(Y, bmem.ARIMA(1, 0, 0, sigma=given)).loglik for given in (sigma, None)
    )
    assert found == pytest.approx(expected, abs=1e-5)
