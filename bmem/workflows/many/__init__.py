"""One analysis for each of many series.

Start with `run`; `analysis` is what a worker does, and `workers` keeps them busy.
"""
