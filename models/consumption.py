"""US consumption growth on income growth, with a coefficient that drifts."""

import bmem

table = bmem.datasets.load("us_change")
model = bmem.Level(sigma=0) + bmem.Regression(table[["Income"]], varying=True) + bmem.Noise()
result = bmem.sample(table["Consumption"], model, bmem.GrossErrors(kinds="additive"), seed=1)

print(result.components().filter(like="beta[Income]").iloc[::40])
print(result.outliers())
