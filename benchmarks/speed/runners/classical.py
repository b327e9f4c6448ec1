"""statsmodels' and pybuc's side of each comparison."""

import warnings

import numpy as np
from work import median_time, series, serve, timed

warnings.simplefilter("ignore")


def likelihood(name):
    from statsmodels.tsa.statespace.sarimax import SARIMAX
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = series(name)
    make, point = {
        "local level": (
            lambda: UnobservedComponents(y, "llevel", use_exact_diffuse=True),
            [1.0, 0.09],
        ),
        "ARMA(2,1)": (lambda: SARIMAX(y, order=(2, 0, 1)), [0.5, 0.2, 0.3, 1.0]),
        "trend + 12 seasons": (
            lambda: UnobservedComponents(y, "lltrend", seasonal=12, use_exact_diffuse=True),
            [1.0, 0.09, 0.0025, 0.04],
        ),
    }[name]
    model = make()
    point = np.array(point)
    return {
        "value": median_time(lambda: model.loglike(point)),
        # Estimates alone, its quickest way: bmem's time includes standard errors.
        "fit": median_time(lambda: make().fit(disp=False, return_params=True)),
        "loglik": model.loglikeobs(point).sum(),
        "maximum": make().fit(disp=False).llf_obs.sum(),
    }


def pybuc():
    from pybuc.buc import BayesianUnobservedComponents

    model = BayesianUnobservedComponents(
        series("trend + 12 seasons", 144), level=True, trend=True, dummy_seasonal=(12,), seed=1
    )
    model.sample(5)
    posterior, seconds = timed(lambda: model.sample(10_000))
    states = np.diagonal(posterior.state_error_covariance, axis1=1, axis2=2)
    variances = dict(zip(("level", "slope", "seasonal"), states.T, strict=True)) | {
        "noise": posterior.response_error_variance.ravel()
    }
    return [
        {
            "draws": {
                f"sigma_{key}": np.sqrt(values[None, 500:]) for key, values in variances.items()
            },
            "seconds": seconds,
        }
    ]


if __name__ == "__main__":
    serve(globals())
