"""From draws to tables, figures and files. Nothing here needs PyMC.

Start with `result`, the questions, then `fitted`, the interface that `sampled` and `filtered`
answer them through.
"""
