"""Time indexes: the functions that the rest of the package uses."""

from bmem.io.timeindex.codec import decode_index, encode_index, plain_coordinate
from bmem.io.timeindex.frequency import describe_index, future_index, season_candidates
from bmem.io.timeindex.grid import regularize
from bmem.io.timeindex.labels import iso_time

__all__ = [
    "decode_index",
    "describe_index",
    "encode_index",
    "future_index",
    "iso_time",
    "plain_coordinate",
    "regularize",
    "season_candidates",
]
