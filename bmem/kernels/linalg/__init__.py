"""In-place linear algebra for small arrays.

`matrices` is built on the SIMD loops of `vectors`; `polynomials` keeps lag polynomials stable.
"""
