"""Files and time indexes in; tables and reports out.

Start with `files.read`.
"""
