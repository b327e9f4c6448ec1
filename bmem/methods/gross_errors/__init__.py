"""Bayesian gross errors (Wang, Stefanski, Genton and Boos 2009).

`spike_and_slab` is the method; `location_scale` is the paper's independent case, from which its
tuning comes.
"""
