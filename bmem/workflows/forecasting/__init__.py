"""Forecasts from a mixture of models.

`verbs` has the public functions; `members` says which models go in, and `weights` how much each
counts.
"""
