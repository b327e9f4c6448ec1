"""Front and rear passengers as two levels that move together, with gross errors of their own.

The 1983 law covered front seats only.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bmem

y = np.log(bmem.datasets.load("seatbelts")[["front", "rear"]])
y = y - y.groupby(y.index.month).transform("mean") + y.mean()


def covariance(name, scale):
    sds = pm.HalfNormal(f"{name}_sd", scale, shape=2)
    cross = pm.Uniform(f"{name}_correlation", -1, 1) * sds[0] * sds[1]
    return pt.stack([[sds[0] ** 2, cross], [cross, sds[1] ** 2]])


with pm.Model():
    model = bmem.StateSpace(
        np.eye(2),
        np.eye(2),
        covariance("level", 0.05),
        covariance("noise", 0.2),
        names=["front", "rear"],
    )

result = bmem.sample(y, model, bmem.GrossErrors(kinds=("additive", "shift")), seed=1)
print(result.summary()[["median", "lower", "upper"]])
print(result.outliers().to_string())
