"""What bmem writes: tables, the HTML report and checkpoints.

Whole files go through `atomic`.
"""
