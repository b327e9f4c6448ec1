"""The score-driven Student-t filter (Harvey and Luati 2014).

Start with `score_t`. `counterpart` rewrites a Gaussian model in score-driven form.
"""
