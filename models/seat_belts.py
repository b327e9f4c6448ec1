"""British drivers killed or seriously injured: the seat-belt law of 1983 is found without being
told.
"""

import numpy as np

import bmem

table = np.log(bmem.datasets.load("seatbelts")[["drivers", "PetrolPrice"]])
model = (
    bmem.Level()
    + bmem.Seasonal(12, sigma=0)
    + bmem.Regression(table[["PetrolPrice"]])
    + bmem.Noise()
)
result = bmem.sample(table["drivers"], model, seed=1)

print(result.summary().loc[["beta[PetrolPrice]"]])
for event in result.outliers().itertuples():
    print(
        f"{event.time:%Y-%m}: {event.kind} of {np.expm1(event.size):+.0%}, probability "
        f"{event.probability:.2f}"
    )
