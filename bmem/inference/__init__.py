"""Fitting one model to one series.

`sampling` runs chains in threads; `fitting` and `optimise` find a point estimate.
"""
