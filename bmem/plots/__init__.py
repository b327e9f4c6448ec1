"""Labelled arrays to Matplotlib figures.

`timelines` has those with time across, `diagnostics` the rest, and `style` what they share.
"""
