"""What users call: the verbs, and analyses that fit more than once.

Start with `one_series`, which has `sample`, `fit` and `build`.
"""
