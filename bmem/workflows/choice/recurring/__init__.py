"""Events that recur, found from the series itself.

Start with `find`. For months it asks `monthly`; otherwise `lining_up`, which weighs the rules of `candidates`. Both
judge the series by the errors of `residuals`.
"""
