"""The log posterior of the parameters, given the shocks' variances."""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.algebra import assign
from bmem.kernels.jit import call_at, inner
from bmem.kernels.system import Packed, System, write_entries


class Target(NamedTuple):
    """A posterior. The three functions are addresses for `call_at`."""

    graph: int  # (theta, data, out): writes the log prior, then the entries
    likelihood: int  # (system, y, w)
    sweep: int  # (system, y, shocks, width)
    data: np.ndarray
    packed: Packed
    y: np.ndarray
    is_rate: np.ndarray  # the entries that the likelihood ignores
    reported: np.ndarray  # states to draw at the last time
    large: float  # if positive, only shocks beyond this many prediction sds count as outliers


class Cursor(NamedTuple):
    """The point evaluated last."""

    system: System
    buffer: np.ndarray
    out: np.ndarray
    entries: np.ndarray  # those for which `likelihood` holds
    likelihood: np.ndarray  # (1,) NaN when out of date
    active: np.ndarray  # (K,) shocks on the slab
    trials: np.ndarray  # (K,) shocks allowed
    crowding: np.ndarray  # (K,) the root of 1 + `active`, in which the parameters' means are nearly linear
    w: np.ndarray
    scratch: np.ndarray  # (5, parameters)


@inner
def log_density(target: Target, cursor: Cursor, theta: np.ndarray) -> float:
    call_at(target.graph, (theta, target.data, cursor.out))
    total, entries, system = cursor.out[0], cursor.out[1:], cursor.system
    if not np.isfinite(total):
        return -np.inf
    write_entries(target.packed, entries, cursor.buffer)
    for k in range(system.rate.size):
        total += cursor.active[k] * math.log(system.rate[k]) if cursor.active[k] else 0.0
        total += (cursor.trials[k] - cursor.active[k]) * math.log1p(-system.rate[k])
    stale = np.isnan(cursor.likelihood[0])
    for i in range(entries.size):
        stale = stale or (entries[i] != cursor.entries[i] and not target.is_rate[i])
    if stale:
        assign(cursor.entries, entries)
        cursor.likelihood[0] = call_at(target.likelihood, (system, target.y, cursor.w))
    total += cursor.likelihood[0]
    return total if np.isfinite(total) else -np.inf
