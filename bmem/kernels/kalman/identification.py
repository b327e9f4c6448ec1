"""How the observed values depend on the start of the state.

Starting at the columns of A, (m, c), moves y[t] by the rows X[t] = Z[t] T[t - 1] ⋯ T[0] A. The data
can tell those starts apart only if X'X, (c, c), summed over the observed values, has full rank.
"""

import numpy as np

from bmem.kernels.jit import kernel
from bmem.kernels.linalg.matrices import add_outer, at, move_columns, weigh_rows


@kernel
def start_information(
    Z: np.ndarray,
    T: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    start: np.ndarray,
    observed: np.ndarray,
) -> np.ndarray:
    """X'X, where column c of X is the effect on the observed values of starting at start[:, c]."""
    columns = start.copy()
    work = np.empty_like(start)
    effects = np.empty(start.shape[1])
    total = np.zeros((start.shape[1], start.shape[1]))
    for t in range(observed.shape[0]):
        for j in range(observed.shape[1]):
            if observed[t, j]:
                weigh_rows(at(Z, t)[j], columns, effects)
                add_outer(total, 1.0, effects, effects)
        move_columns(at(T, t), rows, cols, False, columns, work)
    return total
