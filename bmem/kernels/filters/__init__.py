"""Robust filters whose likelihood is one pass over the data."""
