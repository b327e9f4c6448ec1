"""A whole Markov chain in compiled code.

Start with `chain`, which alternates the parameter updates of `slice_sampling` with sweeps of the
shocks.
"""
