"""Episodes: stretches of time with an effect of their own.

`prior` says what one is, `state` holds a chain's, and `update` moves them by what `proposals` offers.
"""
