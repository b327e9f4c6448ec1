"""Each point's density given all the others, computed on demand."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import batched, compress, cycle

import numpy as np
from scipy import special

from bmem.errors import InputError
from bmem.kernels.onsets import onset_densities
from bmem.kernels.revisit import cavity_densities, leave_one_out
from bmem.kernels.smoother import deletion_errors
from bmem.kernels.sweep import new_shocks, sweep_address
from bmem.progress import Progress
from bmem.results.fitted import Fitted, Scenario
from bmem.threads import all_results, available_cores

_INNER_SWEEPS = 4
_LIKELY_ONSET = 0.1
# Noise is pooled over draws by a regression on at most this many parameters, with this many draws for each.
_MOST_FEATURES, _DRAWS_PER_FEATURE = 12, 25
_MOST_CELLS = 100_000_000
# A comparison thins the draws of a filter whose densities are integrals, down to no fewer than this.
_ENOUGH_DRAWS = 500


def _features(fitted: Fitted) -> np.ndarray:
    """Orthonormal columns: a constant, then the leading combinations of the parameters' normal scores."""
    entries = fitted.trace.flat_entries
    ranks = entries[:, np.ptp(entries, axis=0) > 0].argsort(axis=0).argsort(axis=0)
    vectors, sizes, _ = np.linalg.svd(special.ndtri((ranks + 0.5) / len(entries)), full_matrices=False)
    count = min(_MOST_FEATURES, len(entries) // _DRAWS_PER_FEATURE, int(np.sum(sizes > 1e-6 * sizes.max(initial=0))))
    return np.column_stack([np.full(len(entries), len(entries) ** -0.5), vectors[:, :count]])


def pool_noise(log_density: np.ndarray, baseline: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Take the sweeps' noise out of (draws, points) log densities whose inverses are unbiased.

    A rare shock beside a point makes a lump in that point's importance weights, which Pareto k takes for a heavy
    tail. The true density is a smooth function of the parameters. `baseline`, the density under one fixed set of
    shocks, follows most of it exactly; the rest is fitted by a gamma regression. Each mean weight is kept.
    """
    log_ratio = baseline - log_density
    fitted = features @ (features.T @ log_ratio)
    for _ in range(6):
        surplus = special.softmax(log_ratio - fitted, axis=0) * len(fitted) - 1
        fitted += np.clip(features @ (features.T @ surplus), -1, 1)
    pooled = baseline - fitted
    return pooled + special.logsumexp(-pooled, axis=0) - special.logsumexp(-log_density, axis=0)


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
        density, drawn = leave_one_out(sweep_address(), system, layout.y, shocks, _INNER_SWEEPS, rng.integers(2**32))
        if self._onsets.any():
            summed = onset_densities(system, layout.y, shocks.w, layout.allowed, self._onsets)
            density = np.where(np.isfinite(summed + density), summed, density)
        return density, drawn

    @cached_property
    def _onsets(self) -> np.ndarray:
        """(n,): the times at which, or just after which, a shock to the state may well have begun."""
        lasting = [slot.shock.kind != "additive" for slot in self._fitted.layout.slots]
        chance = self._fitted.trace.probability.mean(axis=0)[:, lasting].sum(axis=1)
        return chance + np.r_[chance[1:], 0.0] > _LIKELY_ONSET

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

    def _every_draw(self, stride: int = 1) -> np.ndarray:
        """(2, draws, points): `_one` for every `stride`-th draw of each chain, in threads."""
        fitted, count = self._fitted, self._fitted.trace.log_density[:, ::stride].size
        found, points = np.empty((2, count, self.shape[2])), self.points

        def fill(batch: tuple[tuple[int, tuple[Scenario, bool]], ...]) -> None:
            rng = np.random.default_rng([fitted.seed, batch[0][0]])
            for i, (scenario, own) in batch:
                found[0, i], found[1, i] = (part[points] for part in self._one(scenario, rng, own))
            progress.add(len(batch))

        wanted = cycle(np.arange(self.shape[1]) % stride == 0)
        draws = compress(fitted.every_draw(fitted.layout.with_handle), wanted)
        cores, batches = available_cores(), batched(enumerate(draws), 20)
        with Progress("Leaving points out", count, sys.stderr.isatty()) as progress, ThreadPoolExecutor(cores) as pool:
            for group in batched(batches, 4 * cores):
                all_results([pool.submit(fill, batch) for batch in group])
        return found

    def _usual_shocks(self) -> np.ndarray:
        """w of the stored draw whose shocks are, one by one, the likeliest."""
        shocks, layout = self._fitted.trace.shocks, self._fitted.layout
        share = np.bincount(shocks.cells, minlength=layout.allowed.size) / len(shocks.draws)
        agreement = np.r_[0, np.cumsum(share[shocks.cells] - 0.5)]
        w = shocks.dense(int(np.diff(agreement[shocks.bounds]).argmax()), layout.allowed.shape)
        return np.pad(w, ((0, 0), (0, len(layout.with_handle.slots) - w.shape[1])))

    def _pooled(self, log_density: np.ndarray) -> np.ndarray:
        layout, w, baseline = self._fitted.layout.with_handle, self._usual_shocks(), np.empty_like(log_density)
        for i, entries in enumerate(self._fitted.trace.flat_entries):
            system = layout.system(entries)
            baseline[i] = cavity_densities(system, *deletion_errors(system, layout.y, w))[self.points]
        baseline[:, ~np.isfinite(baseline).all(axis=0)] = 0.0
        features = _features(self._fitted)
        for block in (slice(start, start + 500) for start in range(0, baseline.shape[1], 500)):
            log_density[:, block] = pool_noise(log_density[:, block], baseline[:, block], features)
        return log_density

    def _computed(self, stride: int) -> tuple[np.ndarray, np.ndarray]:
        if not self.feasible:
            raise InputError(
                "The series is too long to keep a log-likelihood for every point and draw. Sample fewer "
                "draws, or compare by ic='lfo'."
            )
        fitted, layout, found = self._fitted, self._fitted.layout, self._every_draw(stride)
        # A draw in which shocks hide a point from all others says nothing of it; its median stands in.
        if np.isnan(found).any():
            found = np.where(np.isnan(found), np.nanmedian(found, axis=1, keepdims=True), found)
        log_density = (found[0] if fitted.filter else self._pooled(found[0])) - np.log(layout.scale)
        shape = self.shape[0], -1, self.shape[2]
        return log_density.reshape(shape), layout.unscale(found[1]).reshape(shape)

    def compute(self) -> tuple[np.ndarray, np.ndarray]:
        """The log densities, and a draw from each density."""
        if self.arrays is None:
            self.arrays = self._computed(1)
        return self.arrays

    @cached_property
    def for_comparison(self) -> tuple[int, np.ndarray]:
        """A stride through each chain, and the log densities at those draws."""
        chains, draws, _ = self.shape
        costly = self._fitted.filter is not None and self._fitted.filter.integrates
        stride = max(min((chains * draws - 1) // _ENOUGH_DRAWS, draws // 25), 1) if costly else 1
        if stride == 1 or self.arrays is not None:
            return stride, self.compute()[0][:, ::stride]
        return stride, self._computed(stride)[0]
