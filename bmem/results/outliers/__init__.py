"""Tables of outliers.

`events` groups sampled shocks into events; `flags` lists the points that a filter played down.
"""
