"""The automatic choice of a model.

Start with `choose`. Its `search` moves among the `candidates`, by their evidence and the one table
of `priors`. `periods` and `recurring` only propose.
"""
