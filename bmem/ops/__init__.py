"""The kernels as PyTensor Ops and PyMC random variables.

Start with `likelihood`; `variables` wraps it in what `observe` adds to a model.
"""
