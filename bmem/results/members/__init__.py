"""The public members of `Result`, by subject.

Each class is built on the one before: `basics`, `past`, `pictures`.
"""
