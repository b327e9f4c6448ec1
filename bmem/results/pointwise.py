"""Each point's density given all the others, computed on demand."""

import numpy as np

from bmem.errors import InputError
from bmem.kernels.revisit import leave_one_out
from bmem.kernels.sweep import new_shocks, sweep_address
from bmem.results.fitted import Fitted, Scenario

# With fewer, rare flips of a neighbouring shock make the importance weights of LOO lumpy.
_INNER_SWEEPS = 8
_MOST_CELLS = 100_000_000


class Pointwise:
    """Two arrays of shape (chains, draws, points), in the user's units."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._points: np.ndarray | None = None
        self.arrays: tuple[np.ndarray, np.ndarray] | None = None

    def _one(self, scenario: Scenario, rng: np.random.Generator, own: bool = True) -> tuple[np.ndarray, np.ndarray]:
        fitted, layout = self._fitted, self._fitted.layout.with_handle
        if fitted.filter:
            return fitted.filter.leave_one_out(fitted.layout, scenario.entries, rng)
        shocks = new_shocks(layout.allowed, scenario.w)
        system = layout.system(scenario.entries)
        if not own:
            # The shocks are another draw's, so they first settle under these parameters.
            leave_one_out(sweep_address(), system, layout.y, shocks, 3, rng.integers(2**32))
        return leave_one_out(sweep_address(), system, layout.y, shocks, _INNER_SWEEPS, rng.integers(2**32))

    @property
    def points(self) -> np.ndarray:
        """(n, p): the observed points that the others can predict."""
        if self._points is None:
            scenario = next(self._fitted.scenarios(1, self._fitted.layout.with_handle))
            self._points = ~np.isnan(self._one(scenario, self._fitted.rng())[0])
        return self._points

    @property
    def shape(self) -> tuple[int, int, int]:
        chains, draws = self._fitted.trace.log_density.shape
        return chains, draws, int(self.points.sum())

    @property
    def feasible(self) -> bool:
        return self._fitted.trace.log_density.size * self._fitted.layout.y.size <= _MOST_CELLS

    def compute(self) -> tuple[np.ndarray, np.ndarray]:
        """The log densities, and a draw from each density."""
        if self.arrays is None:
            if not self.feasible:
                raise InputError(
                    "The series is too long to keep a log-likelihood for every point and draw. Sample fewer "
                    "draws, or compare by ic='lfo'."
                )
            fitted, layout, rng = self._fitted, self._fitted.layout, self._fitted.rng()
            found = np.empty((2, fitted.trace.log_density.size, self.shape[2]))
            for i, (scenario, own) in enumerate(fitted.every_draw(layout.with_handle)):
                found[0, i], found[1, i] = (part[self.points] for part in self._one(scenario, rng, own))
            # A draw in which shocks hide a point from all others says nothing of it; its median stands in.
            if np.isnan(found).any():
                found = np.where(np.isnan(found), np.nanmedian(found, axis=1, keepdims=True), found)
            self.arrays = (
                (found[0] - np.log(layout.scale)).reshape(self.shape),
                layout.unscale(found[1]).reshape(self.shape),
            )
        return self.arrays
