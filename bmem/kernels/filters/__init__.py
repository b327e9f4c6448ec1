"""Robust filters whose likelihood is one pass over the data.

Start with `settings` and `common`, then `rules` and `single`: the Kalman recursion with its update
left to a rule.
"""
