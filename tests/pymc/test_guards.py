"""What PyMC may do with a series' latent variables."""

import numpy as np
import pymc as pm
import pytest

import bmem
from tests.oracles import ar1

QUICK = {
    "draws": 20,
    "tune": 20,
    "chains": 1,
    "quiet": True,
    "random_seed": 1,
    "compute_convergence_checks": False,
}


@pytest.fixture
def model():
    with pm.Model() as model:
        noise = bmem.Noise(sigma=pm.HalfNormal("sigma", 2))
        bmem.observe("y", ar1(30), noise, bmem.GrossErrors(kinds="additive", rate=0.05))
        yield model


@pytest.mark.parametrize("step", [pm.Metropolis, pm.NUTS, pm.Slice, pm.DEMetropolisZ])
def test_no_other_step_takes_the_shock_variances(model, step):
    w = model["y_shock_variance"]
    for make in (
        step,
        lambda: step(w),
        lambda: step(vars=model.value_vars),
        lambda: step(None, model=model),
    ):
        with pytest.raises(
            bmem.InputError, match=rf"{step.__name__} can't sample 'y_shock_variance'.*\['sigma'\]"
        ):
            make()


def test_another_step_may_take_the_parameters(model):
    idata = pm.sample(step=pm.Metropolis([model["sigma"]]), **QUICK)
    assert "accepted" in idata.sample_stats
    assert 0 < (idata.posterior["y_shock_variance"] > 0).mean() < 0.2


def test_a_method_that_takes_the_variances_for_continuous_is_stopped(model):
    logp = model.compile_logp([model["y_shock_variance"]])
    with pytest.raises(bmem.InputError, match="shock variance is negative"):
        logp({"sigma_log__": 0.0, "y_shock_variance": np.full((30, 1), -0.1)})


@pytest.mark.parametrize(
    "use",
    [
        lambda w: pm.Potential("use", -w.sum()),
        lambda w: pm.Normal("use", pm.Deterministic("total", w.sum()), observed=1.0),
        lambda w: bmem.observe("use", ar1(30), bmem.Noise(sigma=1 + w.sum()), bmem.Kalman()),
    ],
    ids=["potential", "observed", "series"],
)
def test_any_other_use_in_the_log_density_is_named(model, use):
    use(model["y_shock_variance"])
    with pytest.raises(bmem.InputError, match="'use' depends on 'y_shock_variance'"):
        pm.sample(**QUICK)


def test_target_accept_and_harmless_uses_leave_the_draws_as_they_are(model):
    plain = pm.sample(**QUICK)
    pm.Deterministic("count", (model["y_shock_variance"] > 0).sum())
    pm.Potential("of_the_data", 0 * model["y"].sum())
    np.testing.assert_array_equal(
        pm.sample(target_accept=0.9, **QUICK).posterior["sigma"], plain.posterior["sigma"]
    )
