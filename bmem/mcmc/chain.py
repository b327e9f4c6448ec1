"""One Markov chain: its start, its tuning, and its draws."""

from collections.abc import Iterator

import numpy as np

from bmem.errors import InputError
from bmem.kernels.mcmc.chain import advance, new_space
from bmem.kernels.mcmc.density import Target
from bmem.kernels.mcmc.slice_sampling import Plan
from bmem.kernels.objective import evaluate_graph
from bmem.kernels.shocks.recording import Draws, new_draws
from bmem.kernels.shocks.slabs import CAUCHY, NORMAL
from bmem.kernels.shocks.sweep import new_shocks, sweep_address
from bmem.kernels.system import likelihood_address
from bmem.methods.problem import Problem
from bmem.scaling import robust_sd, running_median
from bmem.system.layout import Layout

# A shorter tuning is lengthened to this: the ellipse must be learnt before any draw is valid.
_LEAST_TUNING = 100
# Where in the tuning the ellipse is fitted again. Before the first, coordinates move one by one.
_REFITS = (0.12, 0.28, 0.55, 1.0)
_SETTLING = 12
_BENDS = np.linspace(-0.75, 0.95, 18)
# A draw takes more rounds, up to the most, where fewer would leave its autocorrelation time above this.
_WANTED_TIME, _MOST_ROUNDS = 2.8, 5


def make_target(problem: Problem, graph: int, data: np.ndarray, outputs: int) -> Target:
    """The posterior of a problem whose graph writes `outputs` numbers after the log prior."""
    layout = problem.layout
    is_rate = np.arange(outputs) >= layout.system_values.size
    for shock in layout.outlier_model.shocks:
        if not shock.rate.fixed:
            is_rate[layout.system_values.place(shock.rate)] = True
    return Target(
        graph,
        likelihood_address(problem.method.kernels()[0]),
        sweep_address() if layout.shock_types else 0,
        data,
        layout.packed,
        layout.y,
        is_rate,
        layout.held_states,
        layout.outlier_model.large,
    )


def _suspects(layout: Layout, threshold: float) -> np.ndarray:
    """A first w, with points far from their neighbours flagged, so that they can't bend the first parameters."""
    w = np.zeros(layout.allowed.shape)
    for k, shock_type in enumerate(layout.shock_types):
        if shock_type.shock.kind == "additive":
            y = layout.y[:, shock_type.series]
            distance = np.nan_to_num(np.abs(y - running_median(y, 7)))
            distance /= max(robust_sd(np.diff(y[~np.isnan(y)])), 1e-3) if layout.allowed[:, k].sum() > 2 else np.inf
            family = layout.outlier_model.family
            size = 1.0 if family == NORMAL else np.minimum(distance ** (2 if family == CAUCHY else 1), 1e10)
            w[:, k] = np.where(distance > threshold, size, 0.0)
    return w


def _autocorrelation_time(draws: np.ndarray) -> float:
    """Of the slowest column, from the first lags."""
    centred = draws - draws.mean(axis=0)
    lags = min(len(draws) // 8, 12)
    products = np.array([np.einsum("ij,ij->j", centred[lag:], centred[: len(draws) - lag]) for lag in range(lags + 1)])
    return float(np.max(1 + 2 * products[1:].sum(axis=0) / np.maximum(products[0], 1e-300), initial=1.0))


def _straighten(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Box-Cox transform that makes each column most nearly normal: its pivot, its bend, and the result.

    The logarithm of an sd or a rate that may be zero has a long left tail, which no ellipse fits.
    """
    pivot = draws.mean(axis=0)
    bends = _BENDS[:, None, None] / np.maximum(draws.std(axis=0), 1e-12)
    bent = np.expm1(bends * (draws - pivot)) / bends
    # The Jacobians average to 1 about the mean, so the likeliest transform is the one with the least variance.
    best, columns = bent.var(axis=1).argmin(axis=0), np.arange(draws.shape[1])
    return pivot, bends[best, 0, columns], bent[best, :, columns].T


class Chain:
    """Call `run` for draws; the first `tune` of them adapt the sampler."""

    def __init__(
        self,
        target: Target,
        layout: Layout,
        start: np.ndarray,
        tune: int,
        rng: np.random.Generator,
        jitter: bool = True,
    ) -> None:
        self.target, self.rng = target, rng
        self.shocks = new_shocks(layout.allowed, _suspects(layout, rng.uniform(2.0, 5.0)))
        size, states = start.size, len(layout.units.states)
        unset, kinds = np.ones(size), len(layout.shock_types)
        self.plan = Plan(
            np.arange(size),
            np.zeros(3, np.int64),
            unset,
            unset,
            unset,
            np.zeros((size, kinds)),
            np.eye(size),
            2 * unset,
            0,
            1,
        )
        self._space = new_space(target, size, kinds)
        # Calls to the kernel are kept short, for the progress bar and for Ctrl-C, and their output small.
        self._batch = int(np.clip(4e7 / (layout.y.size * (states**2 + 30 + 20 * len(layout.shock_types))), 1, 500))
        self._disperse(start, float(jitter))
        self._split_blocks()
        self._tune = max(tune, _LEAST_TUNING)
        self._refits = [round(share * self._tune) for share in _REFITS]
        self._history: list[np.ndarray] = []
        self._done = 0
        self._call(self._empty(_SETTLING), sweeping=False)
        for _ in self.run(self._tune - tune):
            pass

    def _empty(self, count: int, record: bool = False) -> Draws:
        return new_draws(
            count, self.theta.size, self.target.is_rate.size, self.target.reported.size, self.shocks.w.shape, record
        )

    def _call(self, out: Draws, sweeping: bool = True) -> float:
        seed = int(self.rng.integers(2**32))
        return advance(self.target, self.plan, self.theta, self.shocks, sweeping, seed, self._space, out)

    def _disperse(self, start: np.ndarray, width: float) -> None:
        for shrink in [*0.8 ** np.arange(30), 0.0]:
            self.theta = start + width * shrink * self.rng.uniform(-1, 1, start.size)
            if np.isfinite(self._call(self._empty(0))):
                return
        raise InputError(
            "The model gives these data no probability at its starting values. Check that it has some noise, that "
            "fixed values and priors suit the data's unit, and that stationary parts are stationary."
        )

    def _split_blocks(self) -> None:
        """Put last the parameters that only the rates depend on: updating them needs no filtering."""
        target = self.target

        def system_values(theta: np.ndarray) -> np.ndarray:
            return evaluate_graph(target.graph, target.data, theta, 1 + target.is_rate.size)[1:][~target.is_rate]

        here = system_values(self.theta)
        light = np.array(
            [np.array_equal(system_values(self.theta + 1e-3 * unit), here) for unit in np.eye(self.theta.size)], bool
        )
        bounds = np.array([0, (~light).sum(), light.size])
        self.plan = self.plan._replace(order=np.argsort(light, kind="stable"), bounds=bounds)

    def _refit(self) -> None:
        history = np.concatenate(self._history)
        recent = history[len(history) // 3 :]
        plan, count, size = self.plan, len(recent), self.theta.size
        pivot, bend, straightened = _straighten(recent[:, :size])
        root_counts = recent[:, size:] - recent[:, size:].mean(axis=0)
        count_effects = np.linalg.solve(
            root_counts.T @ root_counts + np.eye(root_counts.shape[1]), root_counts.T @ straightened
        ).T
        straightened = straightened - recent[:, size:] @ count_effects.T
        centre = straightened.mean(axis=0)
        centred = (straightened - centre)[:, plan.order]
        covariance = centred.T @ centred / count
        heavy = plan.bounds[1]
        covariance[:heavy, heavy:] = covariance[heavy:, :heavy] = 0.0
        variances = np.maximum(np.diag(covariance), (1e-6 * plan.widths[plan.order]) ** 2)
        doubt = size / (size + count)
        root = np.linalg.cholesky((1 - doubt) * covariance + (doubt + 1e-9) * np.diag(variances))
        rounds = 1
        if self._done == self._tune:
            slowest = _autocorrelation_time(history[self._refits[-2] :])
            rounds = int(np.clip(round(slowest / _WANTED_TIME), 1, _MOST_ROUNDS))
        self.plan = plan._replace(
            pivot=pivot,
            bend=bend,
            centre=centre,
            count_effects=np.ascontiguousarray(count_effects),
            root=root,
            ellipses=1 + int(heavy) // 3,
            rounds=rounds,
        )

    def run(self, count: int, record: bool = False) -> Iterator[Draws]:
        """The next `count` draws, in batches. `record` keeps the shocks and their probabilities too."""
        while count > 0:
            tuning = self._done < self._tune
            size = min(count, self._batch, *(refit - self._done for refit in self._refits if refit > self._done))
            out = self._empty(size, record)
            if not np.isfinite(self._call(out)):
                raise InputError(
                    "The sampler reached values at which the filter loses its precision. Rescale or transform the "
                    "series, or give the model some observation noise."
                )
            self._done, count = self._done + size, count - size
            if tuning:
                self._history.append(np.hstack([out.theta, out.root_counts]))
                if self._done in self._refits:
                    self._refit()
            yield out
