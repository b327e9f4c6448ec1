"""Results as netCDF files.

Start with `saving`, which defines the format. `reading` reverses it.
"""
