"""From components and a method's shocks to one state-space system.

Start with `layout`. `assembly` packs the matrices, `units` scales the data, and `kinds` is the
table of outlier kinds.
"""
