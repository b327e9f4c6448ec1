"""Regular time indexes: putting data on a grid, and what follows from its step.

Start with `index`, which lists what the rest of the package uses.
"""
