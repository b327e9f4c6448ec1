"""Each point's density given all the others, computed on demand."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import batched, compress, cycle

import numpy as np

from bmem.errors import InputError
from bmem.progress import Progress
from bmem.results.fitted import Draw, Fitted
from bmem.threads import all_results, core_count

# Two floats for each of so many pairs of a draw and a point take 1.6 GB.
_MOST_CELLS = 100_000_000
# A comparison thins the draws of a filter whose densities are integrals, down to no fewer than
# this.
_ENOUGH_DRAWS = 500
_FEWEST_PER_CHAIN = 25
# Each batch of so many draws is one task, with a generator of its own.
_BATCH = 20


class Pointwise:
    """Two arrays of shape (chains, draws, points), in the user's units."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._points: np.ndarray | None = None
        self.arrays: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def points(self) -> np.ndarray:
        """(n, p): the observed points that the others can predict."""
        if self._points is None:
            draw = next(self._fitted.draws(1, self._fitted.layout.with_additive))
            self._points = ~np.isnan(self._fitted.left_out(draw, self._fitted.rng())[0])
        return self._points

    @property
    def shape(self) -> tuple[int, int, int]:
        chains, draws = self._fitted.trace.log_density.shape
        return chains, draws, int(self.points.sum())

    @property
    def feasible(self) -> bool:
        return self._fitted.trace.log_density.size * self._fitted.layout.y.size <= _MOST_CELLS

    def _every_draw(self, stride: int) -> np.ndarray:
        """(2, draws, points): `Fitted.left_out` for every `stride`-th draw of each chain."""
        fitted = self._fitted
        count = fitted.trace.log_density[:, ::stride].size
        found = np.empty((2, count, self.shape[2]))
        points = self.points

        def fill(batch: tuple[tuple[int, tuple[Draw, bool]], ...]) -> None:
            rng = np.random.default_rng([fitted.seed, batch[0][0]])
            for i, (draw, own) in batch:
                density, drawn = fitted.left_out(draw, rng, own)
                found[0, i] = density[points]
                found[1, i] = drawn[points]
            progress.add(len(batch))

        wanted = cycle(np.arange(self.shape[1]) % stride == 0)
        draws = compress(fitted.every_draw(fitted.layout.with_additive), wanted)
        cores = core_count()
        batches = batched(enumerate(draws), _BATCH)
        with (
            Progress("Leaving points out", count, sys.stderr.isatty()) as progress,
            ThreadPoolExecutor(cores) as pool,
        ):
            for group in batched(batches, 4 * cores):
                all_results([pool.submit(fill, batch) for batch in group])
        return found

    def _computed(self, stride: int) -> tuple[np.ndarray, np.ndarray]:
        if not self.feasible:
            raise InputError(
                "The series is too long to keep a log-likelihood for every point and draw. "
                "Sample fewer draws, or compare by ic='lfo'."
            )
        fitted = self._fitted
        layout = fitted.layout
        found = self._every_draw(stride)
        # A draw in which shocks hide a point from all others says nothing of it; its median stands
        # in.
        if np.isnan(found).any():
            found = np.where(np.isnan(found), np.nanmedian(found, axis=1, keepdims=True), found)
        log_density = fitted.pooled(found[0], self.points) + layout.log_slopes[self.points]
        shape = self.shape[0], -1, self.shape[2]
        return log_density.reshape(shape), layout.units.restore(found[1]).reshape(shape)

    def compute(self) -> tuple[np.ndarray, np.ndarray]:
        """The log densities, and a draw from each density."""
        if self.arrays is None:
            self.arrays = self._computed(1)
        return self.arrays

    @cached_property
    def for_comparison(self) -> tuple[int, np.ndarray]:
        """A stride through each chain, and the log densities at those draws."""
        chains, draws, _ = self.shape
        stride = 1
        if self._fitted.slow_to_leave_out:
            longest = min((chains * draws - 1) // _ENOUGH_DRAWS, draws // _FEWEST_PER_CHAIN)
            stride = max(longest, 1)
        if stride == 1 or self.arrays is not None:
            return stride, self.compute()[0][:, ::stride]
        return stride, self._computed(stride)[0]
