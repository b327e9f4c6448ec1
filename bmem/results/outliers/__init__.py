"""Tables of outliers.

`events` lists sampled shocks, once `rivals` and `episodes` have joined them;
`flags` lists the points that a filter played down.
"""
