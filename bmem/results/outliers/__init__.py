"""Tables of outliers.

`events` lists what was sampled, once `rivals` has grouped the shocks and `episodes` the episodes;
`flags` lists the points that a filter played down.
"""
