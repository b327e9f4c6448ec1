"""Calendars that a series might follow.

Start with `proposals`, which weighs the rules of `rules`.
"""
