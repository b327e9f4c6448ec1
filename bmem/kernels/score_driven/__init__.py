"""The score-driven Student-t recursion.

`filtering` has the likelihood and its gradient; `later_points` serves leave-one-out densities.
"""
