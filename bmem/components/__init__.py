"""What users add up into a model.

Start with `structural.Level`, the shortest component; `base` and `block` say what every component
provides.
"""
