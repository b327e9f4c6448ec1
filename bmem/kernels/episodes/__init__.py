"""Episodes: stretches of time with an effect of their own.

`prior` says what one is, and `state` holds a chain's. `update` moves them: `proposals` offers a
change, and `evidence` weighs it.
"""
