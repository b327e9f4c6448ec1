"""pymc-extras' side of each comparison."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace import BayesianSARIMAX, structural
from work import POINTS, compile_likelihood, median_time, series, serve

WIDE_START = 1e6


def _observe(name, y, given, filter_type):
    if name == "ARMA(2,1)":
        system = BayesianSARIMAX(order=(2, 0, 1), filter_type=filter_type, verbose=False)
        values = {"ar_params": given["ar"], "ma_params": given["ma"], "sigma_state": given["sigma"]}
    else:
        sds = [given[key] for key in ("level", "slope") if key in given]
        parts = structural.LevelTrend(len(sds), len(sds)) + structural.MeasurementError("e")
        values = {
            "initial_level_trend": pt.zeros(len(sds)),
            "sigma_level_trend": pt.stack(sds),
            "sigma_e": given["noise"],
        }
        if "seasonal" in given:
            parts += structural.TimeSeasonality(12, name="s", use_time_varying=False)
            values |= {"params_s": pt.zeros(11), "sigma_s": given["seasonal"]}
        system = parts.build(filter_type=filter_type, verbose=False)
        values["P0"] = WIDE_START * pt.eye(system.k_states)
    for key, value in values.items():
        pm.Deterministic(key, value)
    system.build_statespace_graph(y[:, None])


def likelihood(name, filter_type):
    with pm.Model() as model:
        given = {key: pm.Flat(key, shape=np.shape(value)) for key, value in POINTS[name].items()}
        _observe(name, series(name), given, filter_type)
    both, numbers = compile_likelihood(model, POINTS[name])
    return {"gradient": median_time(both), "numbers": numbers}


def _sample(name, n, draws):
    with pm.Model():
        given = {
            key: pm.HalfStudentT(key, nu=4, sigma=0.3 if key == "slope" else 1.5)
            for key in POINTS[name]
        }
        _observe(name, series(name, n), given, "standard")
        idata = pm.sample(
            draws,
            tune=300,
            chains=1,
            random_seed=1,
            var_names=list(given),
            quiet=True,
            nuts_sampler="nutpie",
        )
    return {f"sigma_{key}": idata.posterior[key].values for key in given}, idata.posterior.attrs[
        "sampling_time"
    ]


def structural_posterior():
    draws, seconds = _sample("trend + 12 seasons", 144, 700)
    return [{"draws": draws, "seconds": seconds}]


def first_result():
    return {
        name: float(np.median(values))
        for name, values in _sample("local level", 200, 200)[0].items()
    }


if __name__ == "__main__":
    serve(globals())
