"""How outliers are treated, with a folder for each family of methods.

Start with `base`, the interface, and `kalman`, the shortest method. `problem` joins a method to a
model and data.
"""
