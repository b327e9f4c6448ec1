"""Linear algebra on small matrices, where a call to BLAS would cost more than the work."""

import operator
from typing import Any

import numpy as np
from numba import types

from bmem.kernels.jit import inner, intrinsic, kernel, step
from bmem.kernels.linalg.vectors import add_scaled, clear, dot, mirror, set_scaled, transpose

# A pivot below this share of its variance is rounding error, and counts as zero.
_SINGULAR = 1e-12


@intrinsic
def at(typing_context: Any, matrices: Any, t: Any) -> Any:
    """The matrix in force at time t: `matrices[min(t, len(matrices) - 1)]`.

    An intrinsic, because a function without reference counts may not return a view.
    """
    view = matrices.copy(ndim=matrices.ndim - 1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        length = builder.extract_value(
            context.make_array(matrices)(context, builder, values[0]).shape, 0
        )
        last = builder.sub(length, length.type(1))
        index = builder.select(builder.icmp_signed("<", values[1], last), values[1], last)
        return context.get_function(operator.getitem, view(matrices, types.uint64))(
            builder, (values[0], index)
        )

    return view(matrices, types.int64), generate


@step
def assign(target: np.ndarray, source: np.ndarray) -> None:
    """Copy one contiguous array into another. Slice assignment is slow to compile and to run."""
    set_scaled(target, 1.0, source)


@step
def add_outer(target: np.ndarray, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """target += factor x y'."""
    for i in range(x.size):
        if x[i] != 0.0:
            add_scaled(target[i], factor * x[i], y)


@step
def weigh_rows(x: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """out = x' matrix, quick where x is sparse."""
    clear(out)
    for i in range(x.size):
        if x[i] != 0.0:
            add_scaled(out, x[i], matrix[i])


@step
def move_vector(
    T: np.ndarray, rows: np.ndarray, cols: np.ndarray, back: bool, x: np.ndarray, work: np.ndarray
) -> None:
    """x = T x, or T' x if `back`, for a T that is zero outside (rows, cols)."""
    for i in range(x.size):
        work[i] = x[i]
        x[i] = 0.0
    for e in range(rows.size):
        i = rows[e]
        k = cols[e]
        if back:
            x[k] += T[i, k] * work[i]
        else:
            x[i] += T[i, k] * work[k]


@step
def add_product(
    T: np.ndarray, rows: np.ndarray, cols: np.ndarray, back: bool, X: np.ndarray, out: np.ndarray
) -> None:
    """out += T X, or T' X if `back`."""
    for e in range(rows.size):
        i = rows[e]
        k = cols[e]
        if back:
            add_scaled(out[k], T[i, k], X[i])
        else:
            add_scaled(out[i], T[i, k], X[k])


@step
def move_columns(
    T: np.ndarray, rows: np.ndarray, cols: np.ndarray, back: bool, X: np.ndarray, work: np.ndarray
) -> None:
    """X = T X, or T' X if `back`."""
    assign(work, X)
    clear(X)
    add_product(T, rows, cols, back, work, X)


@step
def move_covariance(
    T: np.ndarray, rows: np.ndarray, cols: np.ndarray, back: bool, P: np.ndarray, work: np.ndarray
) -> None:
    """P = T P T', or T' P T if `back`. Leaves P T', or P T, in `work`."""
    clear(work)
    add_product(T, rows, cols, back, P, work)
    transpose(work)
    clear(P)
    add_product(T, rows, cols, back, work, P)
    mirror(P)


@inner
def multiply(A: np.ndarray, B: np.ndarray, out: np.ndarray) -> None:
    """out = A B."""
    for i in range(A.shape[0]):
        weigh_rows(A[i], B, out[i])


@inner
def cholesky(A: np.ndarray, size: int) -> float:
    """Overwrite the lower triangle of A[:size, :size] with its factor; return log det A, or NaN."""
    log_det = 0.0
    for i in range(size):
        for j in range(i + 1):
            rest = A[i, j] - dot(A[i, :j], A[j])
            if j < i:
                A[i, j] = rest / A[j, j]
            elif rest > 0.0:
                A[i, i] = np.sqrt(rest)
                log_det += np.log(rest)
            else:
                return np.nan
    return log_det


@kernel
def square_root(covariance: np.ndarray) -> np.ndarray:
    """Rows whose outer products add up to a covariance, which may be singular."""
    rest = covariance.copy()
    root = np.zeros_like(covariance)
    size = rest.shape[0]
    for i in range(size):
        if rest[i, i] > _SINGULAR * covariance[i, i] or np.isnan(rest[i, i]):
            add_scaled(root[i, i:], 1.0 / np.sqrt(rest[i, i]), rest[i, i:])
            for k in range(i, size):
                add_scaled(rest[k], -root[i, k], root[i])
    return root


@inner
def solve_lower(L: np.ndarray, x: np.ndarray) -> None:
    """x = inverse(L) x."""
    for i in range(x.size):
        for k in range(i):
            x[i] -= L[i, k] * x[k]
        x[i] /= L[i, i]


@inner
def solve_upper(L: np.ndarray, x: np.ndarray) -> None:
    """x = inverse(L') x."""
    for i in range(x.size - 1, -1, -1):
        for k in range(i + 1, x.size):
            x[i] -= L[k, i] * x[k]
        x[i] /= L[i, i]
