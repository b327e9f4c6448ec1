"""One Markov chain: its start, its tuning, and its draws."""

from collections.abc import Iterator

import numpy as np

from bmem.errors import InputError
from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.episodes.state import (
    FIXED,
    LEARNS,
    SEARCHES,
    STAGE,
    begin_with,
    new_episodes,
    no_episodes,
)
from bmem.kernels.episodes.update import episodes_address
from bmem.kernels.kalman.fixed_effects import effects_address
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.mcmc.chain import advance, new_space
from bmem.kernels.mcmc.density import Target
from bmem.kernels.mcmc.recording import Draws, new_draws
from bmem.kernels.mcmc.slice_sampling import STEPS, Plan
from bmem.kernels.objective import evaluate_graph
from bmem.kernels.selection import (
    disturbances_address,
    is_banded,
    largest_variance,
    sweep_address,
    whiten_address,
)
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import STATE_COUNT, likelihood_address, unpack
from bmem.kernels.volatility.tails import tails_address
from bmem.kernels.volatility.update import SigmaPrior, fixed_sigma, volatility_address
from bmem.mcmc.pace import autocovariances, repeats
from bmem.mcmc.realigning import realign
from bmem.mcmc.starts import first_shocks, first_values, first_volatility
from bmem.methods.problem import Problem
from bmem.system.fixed_effects import Split
from bmem.system.layout import Layout
from bmem.system.repeats import repeats_of

# A shorter tuning is lengthened to this: the ellipse must be learnt before any draw is valid.
_LEAST_TUNING = 100
# Where in the tuning the ellipse is fitted again, and the stage that the episodes then enter.
# Before the first, coordinates move one by one.
_REFITS = {0.12: SEARCHES, 0.28: SEARCHES, 0.55: LEARNS, 1.0: FIXED}
_SETTLING = 12
_RATE_WIDTH = 6.0
# A chain starts with shocks at the points that lie so many steps out. It soon sheds too many, but
# with too few it may take them all for noise.
_FAR = (1.5, 3.5)
_BENDS = np.linspace(-0.75, 0.95, 18)


def make_target(
    problem: Problem, system: Split, graph: int, data: np.ndarray, outputs: int
) -> Target:
    """The posterior of a problem whose graph writes `outputs` numbers after the log prior."""
    layout = problem.layout
    prior_only = ~np.isin(np.arange(outputs), system.packed.sources)
    for parameter in [
        *(shock.rate for shock in layout.outlier_model.shocks),
        layout.latent.parameter,
    ]:
        if parameter is not None and not parameter.fixed:
            prior_only[layout.system_values.place(parameter)] = True
    return Target(
        graph=graph,
        likelihood=likelihood_address(problem.method.kernels()[0]),
        filter=likelihood_address(problem.method.kernels()[0]),
        sweep=0,
        volatility=volatility_address() if layout.latent.sigma else 0,
        tails=tails_address() if layout.latent.df else 0,
        disturbances=0,
        whiten=0,
        largest=np.inf,
        update_episodes=0 if layout.episode_kind is None else episodes_address(),
        update_effects=effects_address() if system.taken.size else 0,
        effects=system.effects,
        data=data,
        packed=system.packed,
        y=layout.y,
        prior_only=prior_only,
        reported=np.flatnonzero(np.isin(system.kept, layout.held_states)),
        large=layout.outlier_model.large,
    )


def _straighten(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Box-Cox transform that makes each column most nearly normal: its pivot, its bend, and the
    result.

    The logarithm of an sd or a rate that may be zero has a long left tail, which no ellipse fits.
    """
    pivot = draws.mean(axis=0)
    bends = _BENDS[:, None, None] / np.maximum(draws.std(axis=0), 1e-12)
    bent = np.expm1(bends * (draws - pivot)) / bends
    # The Jacobians average to 1 about the mean, so the likeliest transform is the one with the
    # least variance.
    best = bent.var(axis=1).argmin(axis=0)
    columns = np.arange(draws.shape[1])
    return pivot, bends[best, 0, columns], bent[best, :, columns].T


class Chain:
    """Call `run` for draws; the first `tune` of them adapt the sampler."""

    def __init__(
        self, target: Target, layout: Layout, start: np.ndarray, tune: int, rng: np.random.Generator
    ) -> None:
        self._layout = layout
        # Latent values and coefficients are drawn in place, so each chain has a series of its own.
        effects = target.effects._replace(beta=target.effects.beta.copy())
        self.target = target._replace(y=first_values(layout), effects=effects)
        self.rng = rng
        self.volatility = layout.latent.state(first_volatility(layout))
        self._sigma_prior = fixed_sigma()
        w = first_shocks(layout, self.volatility.logs, rng.uniform(*_FAR))
        self.shocks = new_shocks(layout.allowed.copy(), w, layout.latent.bounds.copy())
        self.episodes = no_episodes()
        if layout.episode_kind is not None:
            runs = repeats_of(layout)
            self.episodes = new_episodes(
                layout.episode_kind, layout.allowed, layout.y[:, 0], runs.lengths, runs.log_density
            )
            begin_with(self.episodes, runs.evident, self.target.y, self.shocks)
        size = start.size
        states = target.packed.shape[STATE_COUNT] + effects.beta.size // 4
        unset = np.ones(size)
        kinds = len(layout.shock_types)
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
            np.ones(len(STEPS), np.int64),
        )
        self._space = new_space(target, size, kinds)
        if layout.latent.volatilities:
            unpack(target.packed.shape, self._space[0]).volatility[:] = layout.latent.variances(
                self.volatility.logs
            )
        # Calls to the kernel are kept short, for the progress bar and for Ctrl-C, and their output
        # small.
        self._batch = int(
            np.clip(4e7 / (layout.y.size * (states**2 + 30 + 20 * len(layout.shock_types))), 1, 500)
        )
        self._disperse(start)
        self._banded = target.filter == likelihood_address(log_likelihood)
        self._choose_kernels()
        self._split_blocks(layout)
        self._history: list[np.ndarray] = []
        self._done = 0
        self.tune_for(max(tune, _LEAST_TUNING))
        self._call(self._empty(_SETTLING), sweeping=False)
        for _ in self.run(self._tune - tune):
            pass

    def tune_for(self, count: int) -> None:
        """Let the next `count` draws adapt the sampler."""
        self._tune = self._done + count
        self._refits = {
            self._done + round(share * count): stage for share, stage in _REFITS.items()
        }

    @property
    def last_tuning(self) -> np.ndarray:
        """The draws since the last fit but one: coordinates, numbers of shocks, and
        fixed effects.
        """
        since = sorted(self._refits)[-2]
        return np.concatenate(self._history)[since:]

    def _empty(self, count: int, record: bool = False) -> Draws:
        return new_draws(
            count,
            self.theta.size,
            self.target.prior_only.size,
            self.target.reported.size,
            self.shocks.w.shape,
            record,
            len(self.shocks.bounds),
            self.volatility.logs.size,
            self.target.effects.beta.size,
            len(self.episodes.rows) if record else 0,
        )

    def _call(self, out: Draws, sweeping: bool = True) -> float:
        seed = int(self.rng.integers(2**32))
        return advance(
            self.target,
            self.plan,
            self.theta,
            self.shocks,
            self.episodes,
            self.volatility,
            self._sigma_prior,
            sweeping,
            seed,
            self._space,
            out,
        )

    def _choose_kernels(self) -> None:
        """Both sets make the same moves, so a chain may give up the banded ones at any time."""
        system = unpack(self.target.packed.shape, self._space[0])
        w = self.shocks.w
        target = self.target
        banded = self._banded = self._banded and is_banded(system, target.y, w)
        self.target = target._replace(
            likelihood=likelihood_address(banded_likelihood) if banded else target.filter,
            sweep=w.shape[1] and sweep_address(banded),
            disturbances=(target.volatility or target.tails) and disturbances_address(banded),
            whiten=(target.update_effects or target.update_episodes) and whiten_address(banded),
            largest=largest_variance(banded),
        )

    def _realign(self) -> None:
        if self._layout.shock_period is None:
            return
        system = unpack(self.target.packed.shape, self._space[0])
        for k, shock_type in enumerate(self._layout.shock_types):
            if shock_type.shock.kind == "seasonal":
                realign(system, self.target.y, self.shocks, k, self._layout.shock_period)

    def _disperse(self, start: np.ndarray) -> None:
        for shrink in [*0.8 ** np.arange(30), 0.0]:
            self.theta = start + shrink * self.rng.uniform(-1, 1, start.size)
            if np.isfinite(self._call(self._empty(0))):
                return
        raise InputError(
            "The model gives these data no probability at its starting values. Check that it has "
            "some noise, that fixed values and priors suit the data's unit, and that stationary "
            "parts are stationary."
        )

    def _split_blocks(self, layout: Layout) -> None:
        """Put last the parameters that the likelihood ignores, such as rates: updating them needs
        no filtering.
        """
        target = self.target
        size = 1 + self.target.prior_only.size
        points = self.theta + 1e-3 * np.eye(self.theta.size + 1, self.theta.size, -1)
        here, *nudged = (
            evaluate_graph(target.graph, target.data, point, size)[1:] for point in points
        )
        moved = np.reshape(nudged, (self.theta.size, size - 1)) != here
        light = ~moved[:, ~target.prior_only].any(axis=1)
        bounds = np.array([0, (~light).sum(), light.size])
        self.plan = self.plan._replace(order=np.argsort(light, kind="stable"), bounds=bounds)
        if (sigma := layout.latent.parameter) and not sigma.fixed:
            place = layout.system_values.place(sigma).start
            own = moved[:, : layout.system_values.size]
            coordinates = np.flatnonzero(own[:, place] & (own.sum(axis=1) == 1))
            guess = np.array([self.theta, np.ones(self.theta.size)])
            self._sigma_prior = SigmaPrior(
                target.graph, target.data, np.empty(size), 1 + place, coordinates, guess
            )

    def learn_from(self, chains: list["Chain"]) -> None:
        """Fit the plan to the tuning of these chains so far. Several tell more than one."""
        histories = [np.concatenate(chain._history) for chain in chains]
        plan = self.plan
        size = self.theta.size
        recent = np.concatenate(
            [each[len(each) // 3 :, : size + self.shocks.w.shape[1]] for each in histories]
        )
        count = len(recent)
        guess = np.array([recent[:, :size].mean(axis=0), recent[:, :size].std(axis=0) + 0.05])
        self._sigma_prior = self._sigma_prior._replace(guess=guess)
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
        # A wide slice costs the rates little, and brings them back from their long tails.
        plan.widths[plan.order[heavy:]] = _RATE_WIDTH
        self.plan = plan._replace(
            pivot=pivot,
            bend=bend,
            centre=centre,
            count_effects=np.ascontiguousarray(count_effects),
            root=root,
            ellipses=1 + int(heavy) // 3,
        )

    def pace_by(self, chains: list["Chain"]) -> None:
        """Repeat the steps that were slow in the tuning of these chains."""
        memory = np.sum([autocovariances(chain.last_tuning) for chain in chains], axis=0)
        heavy = self.plan.order[: self.plan.bounds[1]]
        first_effect = self.theta.size + self.shocks.w.shape[1]
        self.plan = self.plan._replace(
            repeats=repeats(memory, heavy, self._sigma_prior.coordinates, first_effect)
        )

    def run(self, count: int, record: bool = False) -> Iterator[Draws]:
        """The next `count` draws, in batches.

        `record` keeps the shocks and their probabilities too.
        """
        while count > 0:
            tuning = self._done < self._tune
            size = min(
                count,
                self._batch,
                *(refit - self._done for refit in self._refits if refit > self._done),
            )
            out = self._empty(size, record)
            if not np.isfinite(self._call(out)):
                raise InputError(
                    "The sampler reached values at which the filter loses its precision. Rescale "
                    "or transform the series, or give the model some observation noise."
                )
            self._done = self._done + size
            count = count - size
            if tuning:
                self._history.append(np.hstack([out.theta, out.root_counts, out.effects]))
                if self._done in self._refits:
                    self.learn_from([self])
                    self._choose_kernels()
                    self._realign()
                    self.episodes.tally[STAGE] = self._refits[self._done]
            yield out
