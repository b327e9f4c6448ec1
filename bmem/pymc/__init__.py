"""The PyMC graph of a model, and the ways into and out of a user's own PyMC model.

Start with `graph`, which `compiled` turns into machine code. Then `observe`, `step` and `collect`.
"""
