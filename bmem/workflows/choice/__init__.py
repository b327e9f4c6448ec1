"""The automatic choice of a model.

Start with `choose`.
"""
