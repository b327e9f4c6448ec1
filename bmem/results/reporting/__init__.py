"""A result in sentences, tables and pictures, for the command line, `report` and Jupyter.

Start with `gathering.py`, which fills in the `Findings` of `findings.py`.
"""
