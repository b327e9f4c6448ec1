"""The AR(1) model with Bernoulli indicators and Cauchy errors, written directly in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from work import serve


def ar1(given):
    y = np.array(given["y"])
    with pm.Model():
        phi, mean = pm.Uniform("ar", -1, 1), pm.Normal("mean", given["centre"], given["mean_sd"])
        sigma, rate = pm.HalfStudentT("sigma", nu=4, sigma=given["step"]), pm.Beta("rate_additive", 1, 9)
        # The Cauchy through its quantile function, which NUTS handles far better than its tails.
        size = 6 * sigma * pt.tan(pm.Uniform("angle", -np.pi / 2, np.pi / 2, shape=len(y)))
        x = y - pm.Bernoulli("outlier", rate, shape=len(y), initval=np.ones(len(y), int)) * size - mean
        start = pm.logp(pm.Normal.dist(0, sigma / pt.sqrt(1 - phi**2)), x[0])
        pm.Potential("y", start + pm.logp(pm.Normal.dist(phi * x[:-1], sigma), x[1:]).sum())
        idata = pm.sample(
            1000, tune=500, chains=2, cores=1, random_seed=1, quiet=True, compute_convergence_checks=False
        )
    draws = {name: idata.posterior[name].values for name in ("ar", "mean", "sigma", "rate_additive")}
    # Its loop alone: building and compiling are not counted against it.
    return [{"draws": draws, "seconds": idata.posterior.attrs["sampling_time"]}]


if __name__ == "__main__":
    serve(globals())
