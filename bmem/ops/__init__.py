"""The kernels as PyTensor Ops and PyMC random variables.

Start with `likelihood`; `series` and `variables` are what `observe` adds to a model.
"""
