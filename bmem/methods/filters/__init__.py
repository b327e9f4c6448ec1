"""Robust filters: those of Tan (1990), chapters 2 and 3, and of Crevits and Croux.

Start with `base`, then `rule_filters`, whose filters differ only in their update.
"""
