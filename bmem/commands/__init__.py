"""What the command line does once `bmem.cli` has parsed its arguments.

Start with `run`; `findings` turns a result into text, JSON and the files that `folder` writes.
"""
