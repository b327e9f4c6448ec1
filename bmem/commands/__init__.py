"""What the command line does once `bmem.cli` has parsed its arguments.

Start with `run`; `describing` turns a result into findings, whose files `folder` writes.
"""
