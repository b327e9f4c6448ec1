"""The likelihood and the sweep of one series whose matrices don't change, from a banded covariance.

They give what those of `kalman` and `shocks` give, many times more quickly. Start with `form` and
`factor`. docs/methods/derivations.md derives them.
"""
