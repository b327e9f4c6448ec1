"""Compiled loops. Arrays in, arrays out; nothing here imports the rest of bmem."""
