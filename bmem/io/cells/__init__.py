"""Dates and numbers as people write them.

`dates` and `numerals` read one cell. The `_column` modules settle what only a whole column can.
"""
