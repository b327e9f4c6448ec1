"""The public members of `Result` by subject, each class built on the one before: `basics`, `past`,
`pictures`.
"""
