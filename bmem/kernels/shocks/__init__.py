"""Spike-and-slab shocks: their prior, and the Gibbs sweep that updates them.

Start with `slabs`, then `sweep`. `conditionals` has the recursion that makes a sweep linear in the
series' length. docs/methods/derivations.md derives it.
"""
