"""Labelled arrays in, figures out."""
