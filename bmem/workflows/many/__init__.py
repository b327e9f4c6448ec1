"""One analysis for each of many series.

Start with `run`; `analysis` is what a worker does, `workers` keeps them busy, and `digest` keys the
checkpoint.
"""
