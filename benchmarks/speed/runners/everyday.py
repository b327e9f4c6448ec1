"""The calls with no model, and their peers. Each takes a JSON file of series, and gives seconds."""

import json
import warnings
from pathlib import Path

import pandas as pd
from work import serve, timed

warnings.simplefilter("ignore")
_STEPS = {"h": 48, "W-SUN": 13}


def _read(path):
    return [
        pd.Series(values, pd.date_range(start, periods=len(values), freq=step))
        for values, start, step in json.loads(Path(path).read_text())
    ]


def _each_timed(run, path):
    """After one call that loads what it needs."""
    series = _read(path)
    run(series[0].iloc[:120])
    return [timed(lambda y=y: run(y))[1] for y in series]


def _load_kernels():
    """Those that only some series need, so that no timed call compiles."""
    import bmem

    y = bmem.datasets.load("air_passengers")
    regressor = bmem.Seasonal(12, sigma=0, shrink=True)
    # An error of this size rules out the banded kernels.
    for series in (y, y.mask(y.index == y.index[50], 1e6)):
        bmem.choose(series)
        for noise in (bmem.Volatility(), bmem.HeavyTails()):
            model = bmem.Level() + bmem.Noise() + regressor + noise
            bmem.sample(series, model, draws=4, chains=1, tune=0, progressbar=False).forecast(2)
    bmem.choose((y // 100 - 1).clip(lower=0))


def sampled(path):
    import bmem

    _load_kernels()
    return _each_timed(lambda y: bmem.sample(y, seed=1, progressbar=False).outliers(), path)


def sampled_together(path):
    import bmem

    _load_kernels()
    many = dict(enumerate(_read(path)))
    batch, seconds = timed(lambda: bmem.sample_many(many, cores=1, seed=1, progressbar=False))
    return {"seconds": seconds, "failed": len(batch.errors)}


def forecasts(path):
    import bmem

    def run(y):
        bmem.forecast(y, _STEPS[y.index.freqstr], seed=1, progressbar=False)

    _load_kernels()
    return _each_timed(run, path)


def auto_arima(path):
    from statsforecast.models import AutoARIMA

    return sum(_each_timed(lambda y: AutoARIMA(season_length=12).fit(y.to_numpy()), path))


def peer_forecasts(path):
    from statsforecast.models import MSTL, AutoARIMA

    def run(y):
        model = AutoARIMA()
        if y.index.freqstr == "h":
            model = MSTL([24, 168], trend_forecaster=model)
        model.forecast(y.to_numpy(), _STEPS[y.index.freqstr], level=[95])

    return _each_timed(run, path)


def prophet(path):
    from prophet import Prophet

    return _each_timed(lambda y: Prophet().fit(pd.DataFrame({"ds": y.index, "y": y.values})), path)


if __name__ == "__main__":
    serve(globals())
