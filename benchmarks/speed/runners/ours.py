"""bmem's side of each comparison."""

import os
import resource
import warnings

import numpy as np
import pandas as pd
from work import POINTS, compile_likelihood, contaminated, median_time, series, serve, timed

import bmem
from bmem.results.result import record_of

warnings.simplefilter("ignore", bmem.TrustWarning)
AR1 = bmem.ARIMA(1, 0, 0)
ADDITIVE = bmem.GrossErrors(kinds="additive")
WEEK = bmem.Seasonal(168, harmonics=40, sigma=0, shrink=True)
HOURLY = bmem.ARIMA(1, 0, 1, seasonal=(0, 1, 1, 24)) + WEEK


def _model(name, **given):
    if name == "ARMA(2,1)":
        return bmem.ARIMA(2, 0, 1, mean=0, **given)
    noise = bmem.Noise(sigma=given.get("noise"))
    if name == "local level":
        return bmem.Level(sigma=given.get("level")) + noise
    trend = bmem.Trend(sigma_level=given.get("level"), sigma_slope=given.get("slope"))
    return trend + bmem.Seasonal(12, sigma=given.get("seasonal")) + noise


def _runs(sample):
    """Five warm runs' draws of each parameter, and their times."""
    sample(0)
    runs = [timed(lambda seed=seed: sample(seed)) for seed in range(1, 6)]
    return [{"draws": draws(), "seconds": seconds} for draws, seconds in runs]


def _draws(idata):
    return {
        name: v.values.reshape(v.shape[:2])
        for name, v in idata.posterior.data_vars.items()
        if "shock" not in name
    }


def prior_scales():
    from bmem.scaling import measure

    scales = measure(contaminated())
    return {
        "y": contaminated(),
        "centre": scales.centre,
        "mean_sd": 5 * scales.spread,
        "step": scales.step,
    }


def _sampled(y, model, method):
    def sample(seed):
        result = bmem.sample(y, model, method, cores=1, seed=seed, progressbar=False)
        return lambda: _draws(result.idata)

    return _runs(sample)


def ar1():
    return _sampled(contaminated(), AR1, ADDITIVE)


def structural():
    return _sampled(series("trend + 12 seasons", 144), _model("trend + 12 seasons"), bmem.Kalman())


def observed():
    import pymc as pm

    def sample(seed):
        with pm.Model():
            bmem.observe("y", y, AR1, ADDITIVE)
            idata = pm.sample(
                chains=4, cores=1, random_seed=seed, quiet=True, compute_convergence_checks=False
            )
        return lambda: _draws(idata)

    y = contaminated()
    return _runs(sample)


def likelihood(name):
    import pymc as pm

    with pm.Model() as model:
        given = {key: pm.Flat(key, shape=np.shape(value)) for key, value in POINTS[name].items()}
        bmem.observe("y", series(name), _model(name, **given), bmem.Kalman())
    both, numbers = compile_likelihood(model, POINTS[name])
    alone = model.compile_fn(
        model.observedlogp, inputs=model.value_vars, point_fn=False, trust_input=True
    )
    arguments = [np.array(value, float) for value in POINTS[name].values()]
    y = series(name)
    return {
        "gradient": median_time(both),
        "value": median_time(lambda: alone(*arguments)),
        "fit": median_time(lambda: bmem.fit(y, _model(name))),
        "numbers": numbers,
        "maximum": bmem.fit(y, _model(name)).loglik,
    }


def first_result():
    return bmem.sample(
        series("local level", 200), _model("local level"), bmem.Kalman(), seed=1, progressbar=False
    ).params


def filters(name):
    """Seconds for each filter's likelihood kernel, at its own estimate."""
    from bmem.kernels.kalman.likelihood import log_likelihood

    y = series(name)
    times = {}
    for method in (bmem.Kalman(), bmem.Huber(), bmem.ScoreT(), bmem.AGSF()):
        fitted = record_of(bmem.fit(y, _model(name), method)).fitted
        system = fitted.layout.system(fitted.trace.flat_values[0])
        data = (fitted.layout.y, np.zeros((len(y), 0)))
        kernel = method.kernels()[0]
        if kernel is log_likelihood:
            # A second time slice of H turns the steady-state and scalar shortcuts off.
            system = system._replace(H=np.repeat(system.H, 2, axis=0))
        times[type(method).__name__] = median_time(
            lambda kernel=kernel, system=system, data=data: kernel(system, *data)
        )
    return times


def leave_one_out():
    """Seconds to score every point of the AR(1) series, for each posterior draw."""
    times = {}
    for method in (bmem.Kalman(), bmem.GrossErrors(), bmem.Huber(), bmem.ScoreT(), bmem.AGSF()):
        for draws in (4, 200):
            idata = bmem.sample(
                contaminated(), AR1, method, draws=draws, chains=1, seed=1, progressbar=False
            ).idata
            times[type(method).__name__] = timed(idata.log_likelihood["y"].load)[1] / draws
    return times


def growth(task, n):
    """Seconds, and the process's peak megabytes."""

    def run(y):
        if task in ("Kalman", "Huber"):
            return bmem.fit(y, _model("ARMA(2,1)"), getattr(bmem, task)())
        options = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "progressbar": False}
        return bmem.sample(y, AR1, **options).outliers()

    run(contaminated(300))
    y = contaminated(n)
    _, seconds = timed(lambda: run(y))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": seconds, "megabytes": peak}


def ablated():
    """Seconds for the first call of a process with empty caches, and for whole calls after it."""
    y = bmem.datasets.load("air_passengers")
    errors = contaminated()
    hours = series("local level") + 5 * np.sin(np.arange(1000) * np.pi / 12)
    level = series("local level", 100_000)

    def sample(*given, **options):
        return bmem.sample(*given, seed=1, progressbar=False, **options)

    times = {"first call": timed(lambda: sample(y))[1]}
    calls = {
        "hours": lambda: sample(hours, HOURLY, draws=10, tune=100, chains=1),
        "AR(1), additive errors": lambda: sample(errors, AR1, ADDITIVE, cores=1),
        "`fit`, local level": lambda: bmem.fit(level, _model("local level")),
    }
    # The least of several, since the first compiles and the machine's speed varies.
    return times | {work: min(timed(run)[1] for _ in range(6)) for work, run in calls.items()}


def many(where):
    table = pd.DataFrame({f"s{i}": contaminated(seed=i) for i in range(1000)})

    def run(data=table, **options):
        return bmem.sample_many(
            data, AR1, ADDITIVE, draws=500, tune=300, chains=2, seed=1, progressbar=False, **options
        )

    run(table.iloc[:, :1])
    if where == "dask":
        from distributed import Client

        with Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as client:
            batch, seconds = timed(lambda: run(client=client))
    else:
        batch, seconds = timed(lambda: run(cores=min(where, os.cpu_count())))
    return {"seconds": seconds, "checksum": batch.params["median"].sum()}


if __name__ == "__main__":
    serve(globals())
