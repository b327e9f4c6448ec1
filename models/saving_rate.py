"""The monthly US saving rate: an ARMA model that tax rebates and special dividends can't bend."""

import bmem

y = bmem.datasets.load("saving_rate")
model = bmem.ARIMA(1, 0, 1)

robust = bmem.sample(y, model, bmem.GrossErrors(), seed=1)
plain = bmem.fit(y, model, bmem.Kalman())

print(robust.outliers(threshold=0.9).drop(columns="note"))
print(
    f"Innovation sd: {robust.params['sigma']:.2f} with gross errors, {plain.params['sigma']:.2f} "
    "without."
)
