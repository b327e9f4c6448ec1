"""The automatic choice of a model.

Start with `choose`. It asks `patterns`, `arima_search`, `scale` and `noise` in turn.
"""
