"""Robust point estimators that solve estimating equations (Tan 1990, chapters 4 and 5).

Start with `base`. The methods are in `arma`, `m_scale` and `robust_glst`.
"""
