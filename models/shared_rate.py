"""A hierarchical PyMC model: three US growth rates, each with its own dynamics, share one rate of
outliers.
"""

import pymc as pm

import bmem

table = bmem.datasets.load("us_change")[["Consumption", "Income", "Production"]]

with pm.Model():
    rate = pm.Beta("rate", 1, 9)
    for name, y in table.items():
        bmem.observe(
            name,
            y,
            bmem.ARIMA(1, 0, 0),
            bmem.GrossErrors(kinds="additive", rate=rate),
            prefix=f"{name}_",
        )
    idata = pm.sample(600, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
    results = {name: bmem.collect(idata, name) for name in table}

print(f"Shared rate: {float(idata.posterior['rate'].median()):.3f}")
for name, result in results.items():
    print(f"{name}: {len(result.outliers())} outliers, ar = {result.params['ar'][0]:.2f}")
