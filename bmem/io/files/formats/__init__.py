"""One reader for each format.

Text and workbooks give a `Sheet` to search; JSON and Parquet give a `Table`.
"""
