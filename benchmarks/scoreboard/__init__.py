"""The call with no model on real series, beside X-13, statsforecast and one fixed model.

`collection` has the series, `cases` what is done to them, `tools` who answers, `scores` the tables.
"""
