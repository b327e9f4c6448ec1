"""Dates and numbers as people write them.

`dates` and `numerals` read one cell; the modules named `_column` settle what only a whole column
can.
"""
