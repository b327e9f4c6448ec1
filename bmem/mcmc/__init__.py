"""The Python side of a Markov chain, which `sample` and the PyMC step method share.

`chain` starts and tunes the kernels of `kernels.mcmc`.
"""
