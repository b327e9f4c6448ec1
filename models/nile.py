"""The Nile's yearly flow: did the level fall at once in 1899, or wander down?"""

import bmem

y = bmem.datasets.load("nile")

wandering = bmem.sample(y, bmem.Level() + bmem.Noise(), seed=1)
constant = bmem.sample(y, bmem.Level(sigma=0) + bmem.Noise(), seed=1)

print("If the level may wander, a shift is one explanation of two:")
print(wandering.outliers(threshold=0.2).to_string())
print("If it is otherwise constant, the shift is certain:")
print(constant.outliers(threshold=0.2).to_string())
