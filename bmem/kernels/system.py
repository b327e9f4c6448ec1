"""The linear Gaussian system that every kernel works on.

    y[t]     = Z[t] x[t] + d[t] + noise,     noise ~ N(0, H[t])
    x[t + 1] = T[t] x[t] + disturbance,      disturbance ~ N(0, Q[t])
    x[0]     ~ N(a0, P0), flat on the `diffuse` states

There are n times, p series, m states and K kinds of shock. A matrix that doesn't change has a time
axis of length one. Shock k at time t is N(0, w[t, k] * slab[k]); it is added to series `series[k]` if
`additive[k]`, and otherwise to x[t] along `G[k]`.

All matrices are views of one buffer, which is an affine function of a short vector of `entries`. The
PyTensor graph computes only the entries, so its compiled form depends on no size and on no data.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bmem.kernels.jit import address_of, inner, kernel

# Added to the variance of diffuse states. It changes no result, as flat plus normal is still flat,
# but keeps prediction variances positive.
DIFFUSE_PADDING = 100.0


class Packed(NamedTuple):
    """A system with its entries left open: buffer = template, then [positions] += factors * entries[sources]."""

    shape: np.ndarray
    template: np.ndarray
    positions: np.ndarray
    sources: np.ndarray
    factors: np.ndarray


class System(NamedTuple):
    Z: np.ndarray  # (n or 1, p, m)
    d: np.ndarray  # (n or 1, p)
    H: np.ndarray  # (n or 1, p, p); the Gaussian kernels read its diagonal only
    T: np.ndarray  # (n or 1, m, m)
    Q: np.ndarray  # (n or 1, m, m)
    a0: np.ndarray  # (m,)
    P0: np.ndarray  # (m, m); `complete` fills the stationary block
    G: np.ndarray  # (K, m)
    rate: np.ndarray  # (K,) prior probability of each shock
    scale: np.ndarray  # (K,) slab scale, in prediction sds
    settings: np.ndarray  # a filter's own constants and parameters
    slab: np.ndarray  # (K,) squared slab scale in the data's unit, filled by `complete`
    state: np.ndarray  # (m,) a likelihood leaves the last filtered state here ...
    cov: np.ndarray  # (m, m) ... and its covariance here
    rows: np.ndarray  # where T can be non-zero
    cols: np.ndarray
    diffuse: np.ndarray
    stationary: np.ndarray
    series: np.ndarray  # (K,)
    additive: np.ndarray  # (K,)
    free_T: np.ndarray  # (count, 2) cells that depend on entries, and so need a gradient
    free_Q: np.ndarray
    free_Z: bool
    horizon: int  # steps after which the prediction sd is read off; 0 for the marginal sd
    family: int  # the slab, as numbered in `slabs`


# The order of the matrices in the buffer, and of the index lists after the header in `Packed.shape`.
MATRICES = System._fields[:14]
INDEX_LISTS = System._fields[14:22]


def describe_shape(
    matrices: dict[str, np.ndarray], lists: dict[str, np.ndarray], free_Z: bool, horizon: int, family: int
) -> np.ndarray:
    """The integer array from which `unpack` finds every field."""
    header = [*matrices["Z"].shape[1:], free_Z, horizon, family]
    bounds = np.cumsum([0, *(matrices[name].size for name in MATRICES)])
    list_bounds = len(header) + len(bounds) + len(INDEX_LISTS) + 1
    list_bounds += np.cumsum([0, *(lists[name].size for name in INDEX_LISTS)])
    parts = [header, bounds, list_bounds, *(lists[name].ravel() for name in INDEX_LISTS)]
    return np.concatenate([np.asarray(part, np.int64) for part in parts])


@kernel
def unpack(shape: np.ndarray, buffer: np.ndarray) -> System:
    """View a buffer as a system."""
    p, m = shape[0], shape[1]
    at, to = shape[5:20], shape[20:29]
    # Unsigned indices spare Numba its check for negative ones.
    index = shape.view(np.uint64)
    return System(
        buffer[at[0] : at[1]].reshape((-1, p, m)),
        buffer[at[1] : at[2]].reshape((-1, p)),
        buffer[at[2] : at[3]].reshape((-1, p, p)),
        buffer[at[3] : at[4]].reshape((-1, m, m)),
        buffer[at[4] : at[5]].reshape((-1, m, m)),
        buffer[at[5] : at[6]],
        buffer[at[6] : at[7]].reshape((m, m)),
        buffer[at[7] : at[8]].reshape((at[9] - at[8], m)),
        buffer[at[8] : at[9]],
        buffer[at[9] : at[10]],
        buffer[at[10] : at[11]],
        buffer[at[11] : at[12]],
        buffer[at[12] : at[13]],
        buffer[at[13] : at[14]].reshape((m, m)),
        index[to[0] : to[1]],
        index[to[1] : to[2]],
        index[to[2] : to[3]],
        index[to[3] : to[4]],
        index[to[4] : to[5]],
        index[to[5] : to[6]],
        index[to[6] : to[7]].reshape(((to[7] - to[6]) // 2, 2)),
        index[to[7] : to[8]].reshape(((to[8] - to[7]) // 2, 2)),
        shape[2] != 0,
        shape[3],
        shape[4],
    )


@inner
def write_entries(packed: Packed, entries: np.ndarray, buffer: np.ndarray) -> None:
    """Put entries into a buffer that began as a copy of the template."""
    for position in packed.positions:
        buffer[position] = packed.template[position]
    for i in range(packed.positions.size):
        buffer[packed.positions[i]] += packed.factors[i] * entries[packed.sources[i]]


@kernel
def filled(packed: Packed, entries: np.ndarray) -> System:
    """A new system with these entries, not yet completed."""
    buffer = packed.template.copy()
    write_entries(packed, entries, buffer)
    return unpack(packed.shape, buffer)


@kernel
def read_gradient(packed: Packed, slopes: np.ndarray, gradient: np.ndarray) -> None:
    """Add a gradient with respect to the buffer to one with respect to the entries."""
    for i in range(packed.positions.size):
        gradient[packed.sources[i]] += packed.factors[i] * slopes[packed.positions[i]]


def example_arguments() -> tuple[Packed, System, np.ndarray, np.ndarray]:
    """A packed system, a system, y and w that hold nothing but have the types that kernels are given."""
    floats = [np.zeros((1,) * rank) for rank in (3, 2, 3, 3, 3, 1, 2, 2, 1, 1, 1, 1, 1, 2)]
    lists = [np.zeros((1,) * rank, np.uint64) for rank in (1, 1, 1, 1, 1, 1, 2, 2)]
    whole, real = np.zeros(1, np.int64), np.zeros(1)
    system = System._make([*floats, *lists, False, 0, 0])
    return Packed(whole, real, whole, whole, real), system, np.zeros((1, 1)), np.zeros((1, 1))


@cache
def likelihood_address(likelihood: Any, with_gradient: bool = False) -> int:
    """The address of a kernel (system, y, w), or (system, y, w, slopes)."""
    _, system, y, w = example_arguments()
    return address_of(likelihood, system, y, w, *[system] * with_gradient)
