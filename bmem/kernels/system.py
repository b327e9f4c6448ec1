"""The linear Gaussian system that every kernel works on.

    y[t]     = Z[t] x[t] + d[t] + noise,     noise ~ N(0, v[t] H[t])
    x[t + 1] = T[t] x[t] + disturbance,      disturbance ~ N(0, v[t + 1] Q[t])
    x[0]     ~ N(a0, P0), flat on the `diffuse` states

There are n times, p series, m states and K kinds of shock. A matrix that doesn't change has a time
axis of length one. Shock k at time t is N(0, v[t] w[t, k] slab[k]); it is added to series
`series[k]` if `additive[k]`, and otherwise to x[t] along `G[k]`. The `volatility` v is 1 unless the
model has one.

All matrices are views of one buffer, which is an affine function of a short vector of
`system_values`. The PyTensor graph computes only the system values, so its compiled form depends on
no size and on no data.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bmem.kernels.jit import address_of, inner, kernel, step
from bmem.kernels.references import by_reference

# Added to the variance of diffuse states. It changes no result, as flat plus normal is still flat,
# but keeps prediction variances positive.
DIFFUSE_PADDING = 100.0


class Packed(NamedTuple):
    """A system with its values left open.

    Its buffer is the template, with `factors * system_values[sources]` added at `positions`.
    """

    shape: np.ndarray
    template: np.ndarray
    positions: np.ndarray
    sources: np.ndarray
    factors: np.ndarray


@by_reference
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
    volatility: np.ndarray  # (n or 1,)
    volatility_sigma: np.ndarray  # (1,) the sd of a step of log sqrt(v); empty without volatility
    tail_df: np.ndarray  # (1,) if v is independent from time to time, for heavy tails; or empty
    slab: np.ndarray  # (K,) squared slab scale in the data's unit, filled by `complete`
    state: np.ndarray  # (m,) a likelihood leaves the last filtered state here ...
    cov: np.ndarray  # (m, m) ... and its covariance here
    rows: np.ndarray  # where T can be non-zero
    cols: np.ndarray
    diffuse: np.ndarray
    stationary: np.ndarray
    series: np.ndarray  # (K,)
    additive: np.ndarray  # (K,)
    free_T: np.ndarray  # (count, 2) cells that depend on system values, and so need a gradient
    free_Q: np.ndarray
    free_Z: bool
    horizon: int  # steps after which the prediction sd is read off; 0 for the marginal sd
    family: int  # the slab, as numbered in `slabs`


# The order of the matrices in the buffer, and of the index lists after the header in
# `Packed.shape`.
MATRICES = System._fields[: System._fields.index("rows")]
INDEX_LISTS = System._fields[len(MATRICES) : System._fields.index("free_Z")]
# `Packed.shape` begins with these numbers. The bounds of each matrix in the buffer follow, then
# those of each list.
SERIES_COUNT, STATE_COUNT, _FREE_Z, _HORIZON, _FAMILY, _MATRIX_BOUNDS = range(6)
_LIST_BOUNDS = _MATRIX_BOUNDS + len(MATRICES) + 1
_Z, _D, _H, _T, _Q, _A0, _P0, _G, _RATE, _SCALE, _SETTINGS, VOLATILITY, *_LATER = range(
    _MATRIX_BOUNDS, _LIST_BOUNDS - 1
)
_VOLATILITY_SIGMA, _TAIL_DF, _SLAB, _STATE, _COV = _LATER
_ROWS, _COLS, _DIFFUSE, _STATIONARY, _SERIES, _ADDITIVE, _FREE_T, _FREE_Q = range(
    _LIST_BOUNDS, _LIST_BOUNDS + len(INDEX_LISTS)
)


def describe_shape(
    matrices: dict[str, np.ndarray],
    lists: dict[str, np.ndarray],
    free_Z: bool,
    horizon: int,
    family: int,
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
    p = shape[SERIES_COUNT]
    m = shape[STATE_COUNT]
    # Unsigned indices spare Numba its check for negative ones.
    index = shape.view(np.uint64)
    return System(
        Z=buffer[shape[_Z] : shape[_Z + 1]].reshape((-1, p, m)),
        d=buffer[shape[_D] : shape[_D + 1]].reshape((-1, p)),
        H=buffer[shape[_H] : shape[_H + 1]].reshape((-1, p, p)),
        T=buffer[shape[_T] : shape[_T + 1]].reshape((-1, m, m)),
        Q=buffer[shape[_Q] : shape[_Q + 1]].reshape((-1, m, m)),
        a0=buffer[shape[_A0] : shape[_A0 + 1]],
        P0=buffer[shape[_P0] : shape[_P0 + 1]].reshape((m, m)),
        G=buffer[shape[_G] : shape[_G + 1]].reshape((shape[_RATE + 1] - shape[_RATE], m)),
        rate=buffer[shape[_RATE] : shape[_RATE + 1]],
        scale=buffer[shape[_SCALE] : shape[_SCALE + 1]],
        settings=buffer[shape[_SETTINGS] : shape[_SETTINGS + 1]],
        volatility=buffer[shape[VOLATILITY] : shape[VOLATILITY + 1]],
        volatility_sigma=buffer[shape[_VOLATILITY_SIGMA] : shape[_VOLATILITY_SIGMA + 1]],
        tail_df=buffer[shape[_TAIL_DF] : shape[_TAIL_DF + 1]],
        slab=buffer[shape[_SLAB] : shape[_SLAB + 1]],
        state=buffer[shape[_STATE] : shape[_STATE + 1]],
        cov=buffer[shape[_COV] : shape[_COV + 1]].reshape((m, m)),
        rows=index[shape[_ROWS] : shape[_ROWS + 1]],
        cols=index[shape[_COLS] : shape[_COLS + 1]],
        diffuse=index[shape[_DIFFUSE] : shape[_DIFFUSE + 1]],
        stationary=index[shape[_STATIONARY] : shape[_STATIONARY + 1]],
        series=index[shape[_SERIES] : shape[_SERIES + 1]],
        additive=index[shape[_ADDITIVE] : shape[_ADDITIVE + 1]],
        free_T=index[shape[_FREE_T] : shape[_FREE_T + 1]].reshape((-1, 2)),
        free_Q=index[shape[_FREE_Q] : shape[_FREE_Q + 1]].reshape((-1, 2)),
        free_Z=shape[_FREE_Z] != 0,
        horizon=shape[_HORIZON],
        family=shape[_FAMILY],
    )


@step
def volatility_at(system: System, t: int) -> float:
    return system.volatility[min(t, system.volatility.size - 1)]


@inner
def write_values(packed: Packed, system_values: np.ndarray, buffer: np.ndarray) -> None:
    """Put system values into a buffer that began as a copy of the template."""
    for position in packed.positions:
        buffer[position] = packed.template[position]
    for i in range(packed.positions.size):
        buffer[packed.positions[i]] += packed.factors[i] * system_values[packed.sources[i]]


@kernel
def filled(packed: Packed, system_values: np.ndarray) -> System:
    """A new system with these values, not yet completed."""
    buffer = packed.template.copy()
    write_values(packed, system_values, buffer)
    return unpack(packed.shape, buffer)


@kernel
def read_gradient(packed: Packed, adjoint: np.ndarray, gradient: np.ndarray) -> None:
    """Add a gradient with respect to the buffer to one with respect to the system values."""
    for i in range(packed.positions.size):
        gradient[packed.sources[i]] += packed.factors[i] * adjoint[packed.positions[i]]


def example_arguments() -> tuple[Packed, System, np.ndarray, np.ndarray]:
    """A packed system, a system, y and w that hold nothing, but have the types of real ones."""
    floats = [np.zeros((1,) * rank) for rank in (3, 2, 3, 3, 3, 1, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 2)]
    lists = [np.zeros((1,) * rank, np.uint64) for rank in (1, 1, 1, 1, 1, 1, 2, 2)]
    whole = np.zeros(1, np.int64)
    real = np.zeros(1)
    system = System._make([*floats, *lists, False, 0, 0])
    return Packed(whole, real, whole, whole, real), system, np.zeros((1, 1)), np.zeros((1, 1))


@cache
def likelihood_address(likelihood: Any, with_gradient: bool = False) -> int:
    """The address of a kernel (system, y, w), or (system, y, w, adjoint)."""
    _, system, y, w = example_arguments()
    return address_of(likelihood, system, y, w, *[system] * with_gradient)
