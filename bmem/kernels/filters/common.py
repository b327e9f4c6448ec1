"""What the robust filters share: their memory, their start and their trace.

Each family has one `recursion(system, y, first, last, workspace, trace) -> float`. It filters the
times first..last - 1 from what `workspace.terms` remembers of the time before, and returns their
share of the objective. If `trace` has room, it describes each observed point in trace[t, j].

A term is one (m + 2, m) matrix: a covariance, then a mean, then a row that begins with a weight.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.filters.settings import SCREENED, SCREENED_DENSITY, START, TABLE
from bmem.kernels.jit import inner, kernel, routine, step
from bmem.kernels.linalg.matrices import add_outer, assign
from bmem.kernels.linalg.vectors import add_scaled, clear
from bmem.kernels.references import by_reference
from bmem.kernels.system import System

# The fields of a trace. SHARE is the step of the state over that which the Kalman filter would
# take.
FIELDS = 7
ERROR, VARIANCE, LOG_DENSITY, SHARE, PROBABILITY, OBJECTIVE, DISTANCE = range(FIELDS)

# Diffuse states start this many times wider than the noise, about a mean found from the data. A
# filter can then judge points while some state is still unknown, and its Gaussian limit is exact to
# about 1e-6.
_DIFFUSE = 1e7
# A prediction rests on a diffuse state if its variance exceeds this share of that state's.
_STILL_DIFFUSE = 1e-3
_VECTORS = 10


@by_reference
class Workspace(NamedTuple):
    terms: np.ndarray  # (count, m + 2, m): all that the filter remembers
    matrices: np.ndarray  # (count, size + 2, size) scratch
    vectors: np.ndarray  # (_VECTORS, count) scratch


@inner
def diffuse_variance(system: System) -> float:
    noise = 0.0
    for i in range(system.a0.size):
        noise += system.Q[0, i, i]
    for j in range(system.H.shape[1]):
        noise += system.H[0, j, j]
    return _DIFFUSE * max(noise, 1.0)


@inner
def diffuse_threshold(system: System) -> float:
    """The prediction variance from which a diffuse state leaves a point unjudged."""
    return _STILL_DIFFUSE * diffuse_variance(system) if system.diffuse.size else np.inf


@inner
def initial_log_density(system: System) -> float:
    """What a pass over all times lacks of the log-likelihood."""
    diffuse = 0.5 * system.diffuse.size * math.log(diffuse_variance(system))
    return diffuse + system.settings[SCREENED_DENSITY]


@kernel
def new_workspace(system: System, terms: int, matrices: int, size: int, vectors: int) -> Workspace:
    """A workspace whose first term is the distribution of x[0]."""
    m = system.a0.size
    workspace = Workspace(
        np.zeros((terms, m + 2, m)),
        np.zeros((matrices, size + 2, size)),
        np.zeros((_VECTORS, vectors)),
    )
    first = workspace.terms[0]
    variance = diffuse_variance(system)
    assign(first, system.P0)
    assign(first[m], system.a0)
    first[m + 1, 0] = 1.0
    for i in system.diffuse:
        first[i, i] += variance
        first[m, i] += system.settings[START + np.int64(i)]
    return workspace


@kernel
def screened(system: System, y: np.ndarray) -> np.ndarray:
    """The series with gaps where an outlier would otherwise set the start."""
    count = int(system.settings[SCREENED])
    first = START + system.a0.size
    if not count:
        return y
    kept = y.copy()
    for i in range(count):
        t, j = divmod(int(system.settings[first + i]), y.shape[1])
        if t < y.shape[0]:
            kept[t, j] = np.nan
    return kept


@routine
def no_trace() -> np.ndarray:
    return np.empty((0, 0, 0))


@step
def table_place(system: System, place: int) -> int:
    """Where in the settings a cell of the method's table lies."""
    return int(system.settings[TABLE]) + place


@inner
def conclude(system: System, terms: np.ndarray, total: float) -> float:
    """Leave the terms' mean and covariance in the system; return the objective for this total."""
    m = system.a0.size
    clear(system.state)
    clear(system.cov)
    for k in range(terms.shape[0]):
        if terms[k, m + 1, 0] > 0.0:
            add_scaled(system.state, terms[k, m + 1, 0], terms[k, m])
    for k in range(terms.shape[0]):
        weight = terms[k, m + 1, 0]
        if weight > 0.0:
            add_scaled(terms[k, m], -1.0, system.state)
            add_outer(system.cov, weight, terms[k, m], terms[k, m])
            for i in range(m):
                add_scaled(system.cov[i], weight, terms[k, i])
    total += initial_log_density(system)
    return total if np.isfinite(total) else -np.inf
