"""UK gas consumption: a trend and a changing season, with two disrupted quarters in 1970."""

import numpy as np

import bmem

y = np.log(bmem.datasets.load("uk_gas"))
result = bmem.sample(y, bmem.Trend() + bmem.Seasonal(4) + bmem.Noise(), seed=1)

print(result.outliers())
print(result.components()[["level", "slope", "seasonal"]].tail(4))
print(np.exp(result.forecast(4)))
