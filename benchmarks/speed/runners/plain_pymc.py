"""The AR(1) model with Bernoulli indicators and Cauchy errors, written directly in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from work import serve


def ar1(given):
    y = np.array(given["y"])
    # It begins with the evident outliers flagged; from elsewhere it takes thousands of draws to
    # find them.
    distance = y - given["centre"]
    with pm.Model():
        phi = pm.Uniform("ar", -1, 1)
        mean = pm.Normal("mean", given["centre"], given["mean_sd"])
        sigma = pm.HalfStudentT("sigma", nu=4, sigma=given["step"])
        rate = pm.Beta("rate_additive", 1, 9)
        size = 6 * sigma * pm.Cauchy("size", 0, 1, initval=distance / 6, shape=len(y))
        x = (
            y
            - pm.Bernoulli(
                "outlier", rate, shape=len(y), initval=(np.abs(distance) > 4).astype(int)
            )
            * size
            - mean
        )
        start = pm.logp(pm.Normal.dist(0, sigma / pt.sqrt(1 - phi**2)), x[0])
        pm.Potential("y", start + pm.logp(pm.Normal.dist(phi * x[:-1], sigma), x[1:]).sum())
        idata = pm.sample(
            1000,
            tune=500,
            chains=2,
            cores=1,
            random_seed=1,
            quiet=True,
            compute_convergence_checks=False,
        )
    draws = {
        name: idata.posterior[name].values for name in ("ar", "mean", "sigma", "rate_additive")
    }
    # Its loop alone: building and compiling are not counted against it.
    return [{"draws": draws, "seconds": idata.posterior.attrs["sampling_time"]}]


if __name__ == "__main__":
    serve(globals())
