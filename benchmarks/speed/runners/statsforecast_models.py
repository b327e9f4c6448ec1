"""statsforecast's automatic models with their defaults, for `benchmarks.scoreboard`."""

import json
import time
import warnings
from pathlib import Path

import numpy as np
from statsforecast.models import MSTL, AutoARIMA, AutoETS, AutoTheta
from work import serve

warnings.simplefilter("ignore")


def forecasts(path):
    """For each series in a JSON file: by model, the forecast and its 95% limits, and the processor
    time.
    """
    found = []
    for values, period, steps in json.loads(Path(path).read_text()):
        found.append({})
        for model in (AutoETS, AutoARIMA, AutoTheta):
            began = time.process_time()
            forecaster = model(season_length=period)
            if period == 24 and model is AutoARIMA:
                # A seasonal search takes minutes on hours, for which statsforecast advises MSTL.
                forecaster = MSTL([24, 168], trend_forecaster=AutoARIMA())
            table = forecaster.forecast(np.array(values), steps, level=[95])
            found[-1][model.__name__] = (
                [np.array(table[k]) for k in ("mean", "lo-95", "hi-95")],
                time.process_time() - began,
            )
    return found


if __name__ == "__main__":
    serve(globals())
