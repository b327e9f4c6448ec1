import pickle
import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import verify_grad

import bmem
from bmem.data import as_observations
from bmem.kernels.kalman.gradient import log_likelihood_gradient
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.methods.problem import define_problem
from bmem.ops.likelihood import LogLikelihood, kernel_name
from bmem.ops.polynomials import coefficients_from_partials
from tests.oracles import ar1

OP = LogLikelihood(kernel_name(log_likelihood), kernel_name(log_likelihood_gradient))


def graph(model):
    y = ar1(40)
    y[[0, 11]] = np.nan
    layout = define_problem(as_observations(y), model, bmem.GrossErrors(rate=0.1)).layout
    w = layout.allowed * (np.random.default_rng(0).random(layout.allowed.shape) < 0.1) * 1.5
    return (lambda system_values: OP(system_values, w, layout.y, *layout.packed)[0]), np.linspace(
        0.2, 0.4, layout.system_values.size
    )


@pytest.mark.parametrize(
    "model", [bmem.ARIMA(2, 0, 1), bmem.Trend() + bmem.Seasonal(4) + bmem.Noise()], ids=repr
)
def test_verify_grad(model):
    function, system_values = graph(model)
    verify_grad(function, [system_values], rng=np.random.default_rng(1), mode="FAST_COMPILE")


def test_verify_grad_of_the_stable_polynomial():
    verify_grad(
        coefficients_from_partials,
        [np.array([0.3, -0.5, 0.7, 0.1])],
        rng=np.random.default_rng(1),
        mode="FAST_COMPILE",
    )


def test_numba_form_runs_one_kernel_without_object_mode_and_survives_pickling():
    function, system_values = graph(bmem.ARIMA(2, 0, 1))
    x = pt.dvector()
    outputs = [function(x), pt.grad(function(x), x)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        both = pytensor.function([x], outputs, mode="NUMBA")
        alone = pytensor.function([x], outputs[0], mode="NUMBA")
        found = both(system_values)
    expected = pytensor.function([x], outputs, mode="FAST_COMPILE")(system_values)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-12)
    assert pickle.loads(pickle.dumps(alone))(system_values) == pytest.approx(expected[0])
    for compiled, gradient in ((both, OP.gradient), (alone, None)):
        assert [
            n.op.gradient
            for n in compiled.maker.fgraph.apply_nodes
            if isinstance(n.op, LogLikelihood)
        ] == [gradient]
