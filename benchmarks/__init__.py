"""Studies too long for the tests.

Run each from the repository's root with `python -m benchmarks.NAME`.
"""
