"""Holidays and other events that recur.

Start with `component`. It takes its dates from `countries` and `rules`, and `spans` lays them on
the series' times. `sizes` takes a rough look at the data, for what a fit alone would get wrong.
"""
