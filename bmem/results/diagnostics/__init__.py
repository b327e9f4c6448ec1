"""Whether a result can be trusted, and its form for ArviZ.

`convergence` checks the chains, `residuals` the model, and `pointwise` gives the densities behind
LOO and WAIC.
"""
