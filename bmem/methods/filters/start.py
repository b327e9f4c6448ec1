"""A robust start for diffuse and stationary states.

The first points set a diffuse state, so no filter can judge them from the past. Nor can it at a
stationary start, whose variance grows to fit any point as the model nears a unit root. They are
judged once, by the points around them and under a stand-in model, so that the verdict depends on no
parameter.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bmem.scaling import robust_sd
from bmem.system.assembly import stack
from bmem.system.layout import Layout

# The stand-in for the model's noise: white noise, plus a random walk with this share of its
# variance.
_SIGNAL_TO_NOISE = 0.3
# A row tells of a new diffuse state if this much of it lies outside the span of the rows before it.
_NEW = 0.03
_LEAST_WINDOW = 30


class Start(NamedTuple):
    mean: np.ndarray  # (m,) roughly where the diffuse states begin; 0 for the others
    cells: np.ndarray  # the flat places in y of outliers that would have set a state
    sizes: np.ndarray  # of those outliers


class _Span:
    """The span of the rows seen so far."""

    def __init__(self, size: int) -> None:
        self._basis = np.zeros((0, size))

    @property
    def full(self) -> bool:
        return len(self._basis) == self._basis.shape[1]

    def grows(self, row: np.ndarray, keep: bool = True) -> bool:
        if self.full:
            return False
        rest = row - (self._basis @ row) @ self._basis
        length = np.linalg.norm(rest)
        if length > _NEW and keep:
            self._basis = np.vstack([self._basis, rest / length])
        return bool(length > _NEW)


def _diffuse_rows(layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells near one that tells of a new diffuse state, their design, and how near they are."""
    Z = stack(layout.blocks, "Z")
    T = stack(layout.blocks, "T")
    observed = layout.data.observed
    columns = np.diag(layout.units.states / layout.units.scale)[:, layout.diffuse]
    span = _Span(columns.shape[1])
    window = max(_LEAST_WINDOW * observed.shape[1], 4 * columns.shape[1])
    cells: list[int] = []
    rows = []
    pivots = [0]
    for t in range(len(observed)):
        for j in np.flatnonzero(observed[t]):
            cells.append(t * observed.shape[1] + j)
            rows.append(Z[min(t, len(Z) - 1), j] @ columns)
            if span.grows(rows[-1]):
                pivots.append(len(rows) - 1)
        if span.full and len(rows) > pivots[-1] + window:
            break
        columns = T[min(t, len(T) - 1)] @ columns
    distance = np.abs(np.arange(len(rows))[:, None] - pivots).min(axis=1)
    near = distance <= window
    return np.array(cells)[near], np.array(rows)[near], distance[near]


def _outlier_sizes(
    layout: Layout, cells: np.ndarray, design: np.ndarray, cutoff: float
) -> np.ndarray:
    """Each cell's distance from what the others predict, or 0 within `cutoff` robust sds."""
    times, series = np.divmod(cells, layout.y.shape[1])
    times = times - times[0]
    own = np.equal.outer(series, np.unique(series))
    walk = _SIGNAL_TO_NOISE * np.minimum.outer(times, times)
    covariance = np.eye(cells.size) + np.where(np.equal.outer(series, series), walk, 0.0)
    whiten = linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(cells.size), lower=True)
    # A line for each series stands for any mean or drift that is still to be estimated.
    fitted = linalg.orth(whiten @ np.c_[design, own, own * times[:, None] / cells.size], 1e-9)
    residual = whiten - fitted @ (fitted.T @ whiten)
    precision = residual.T @ residual
    values = layout.y.ravel()[cells]
    sizes = np.zeros(cells.size)
    least_sd = max(layout.scales.floor / layout.units.scale, 1e-6)
    for _ in range(min(cells.size // 4, cells.size - fitted.shape[1] - 4)):
        leverage = np.diag(precision)
        smoothing_errors = precision @ values
        judged = leverage > 1e-6
        scores = np.where(judged, smoothing_errors / np.sqrt(np.abs(leverage) + 1e-300), 0.0)
        for member in (own & judged[:, None]).T:
            sd = max(robust_sd(scores[member]), least_sd) if member.sum() > 4 else np.inf
            scores[member] /= sd
        worst = np.abs(scores).argmax()
        if abs(scores[worst]) <= cutoff:
            break
        sizes[worst] = smoothing_errors[worst] / leverage[worst]
        precision = precision - np.outer(precision[worst], precision[worst]) / leverage[worst]
    return sizes


def robust_start(layout: Layout, cutoff: float) -> Start:
    """Screen the start for outliers beyond `cutoff` robust sds, which may be infinite."""
    mean = np.zeros(layout.diffuse.size)
    stationary = sum(int(block.stationary.sum()) for block in layout.model_blocks)
    if not (layout.diffuse.any() or stationary) or not layout.data.observed.any():
        return Start(mean, np.zeros(0), np.zeros(0))
    cells, design, distance = _diffuse_rows(layout)
    sizes = np.zeros(cells.size)
    if np.isfinite(cutoff):
        sizes = _outlier_sizes(layout, cells, design, cutoff)
    span = _Span(design.shape[1])
    dropped = np.zeros(cells.size, bool)
    for i, (row, size) in enumerate(zip(design, sizes, strict=True)):
        outlying = size != 0
        if span.grows(row, keep=not outlying):
            dropped[i] = outlying
        elif stationary:
            # Each stationary state is set by one more clean point.
            dropped[i] = outlying
            if not outlying:
                stationary -= 1
    weights = np.where(sizes == 0, 1.0 / (1.0 + distance), 0.0)
    values = layout.y.ravel()[cells]
    mean[layout.diffuse] = np.linalg.lstsq(design * weights[:, None], values * weights, 1e-4)[0]
    return Start(mean, cells[dropped], sizes[dropped])
