"""All Numba code. Arrays in, arrays out; nothing here imports the rest of bmem.

Start with `system`, the model that every kernel works on, and `jit`, which says what Python may
call.
"""
