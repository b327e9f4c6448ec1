"""From a file to a series, in stages: bytes, rows, the table among them, and its times and values.

Start with `read`.
"""
