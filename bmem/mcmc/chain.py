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
from bmem.kernels.mcmc.slice_sampling import LIGHT, first_plan
from bmem.kernels.objective import evaluate_graph
from bmem.kernels.selection import (
    disturbances_address,
    is_banded,
    largest_variance,
    sweep_address,
    whiten_address,
)
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import STATE_COUNT, System, likelihood_address, unpack
from bmem.kernels.volatility.tails import tails_address
from bmem.kernels.volatility.update import SigmaPrior, fixed_sigma, volatility_address
from bmem.mcmc.ellipse import fitted_plan
from bmem.mcmc.pace import autocovariances, repeats
from bmem.mcmc.realigning import realign
from bmem.mcmc.starts import first_shocks, first_values, first_volatility, recurring_times
from bmem.methods.problem import Problem
from bmem.system.fixed_effects import Split
from bmem.system.layout import Layout
from bmem.system.repeats import repeats_of

# A shorter tuning is lengthened to this: the ellipse must be learnt before any draw is valid.
_LEAST_TUNING = 100
# Where in the tuning the ellipse is fitted again, and the stage that the episodes then enter.
# Before the first, coordinates move one by one.
_REFITS = {0.12: SEARCHES, 0.28: SEARCHES, 0.55: LEARNS, 1.0: FIXED}
# Draws of the parameters alone, so that the first sweep sees a model that fits.
_SETTLING = 12
# A chain starts with shocks at the points that lie so many steps out. It soon sheds too many, but
# with too few it may take them all for noise.
_FAR = (1.5, 3.5)
# A call to the kernel does about so many operations, and at most so many draws. That keeps the
# progress bar and Ctrl-C alive, and the output small.
_BATCH_WORK = 4e7
_LONGEST_BATCH = 500


def make_target(
    problem: Problem, system: Split, graph: int, data: np.ndarray, outputs: int
) -> Target:
    """The posterior of a problem whose graph writes `outputs` numbers after the log prior."""
    layout = problem.layout
    prior_only = ~np.isin(np.arange(outputs), system.packed.sources)
    rates = [shock.rate for shock in layout.outlier_model.shocks]
    for parameter in [*rates, layout.latent.parameter]:
        if parameter is not None and not parameter.fixed:
            prior_only[layout.system_values.place(parameter)] = True
    likelihood = likelihood_address(problem.method.kernels()[0])
    return Target(
        graph=graph,
        likelihood=likelihood,
        filter=likelihood,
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


def _batch_size(layout: Layout, target: Target) -> int:
    states = target.packed.shape[STATE_COUNT] + target.effects.beta.size // 4
    work_per_value = states**2 + 30 + 20 * len(layout.shock_types)
    return int(np.clip(_BATCH_WORK / (layout.y.size * work_per_value), 1, _LONGEST_BATCH))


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
        w[recurring_times(layout, w)] = 0.0
        self.shocks = new_shocks(layout.allowed.copy(), w, layout.latent.bounds.copy())
        self.episodes = no_episodes()
        if layout.episode_kind is not None:
            runs = repeats_of(layout)
            self.episodes = new_episodes(
                layout.episode_kind, layout.allowed, layout.y[:, 0], runs.lengths, runs.log_density
            )
            begin_with(self.episodes, runs.evident, self.target.y, self.shocks)
        kinds = len(layout.shock_types)
        self.plan = first_plan(start.size, kinds)
        self._space = new_space(target, start.size, kinds)
        if layout.latent.volatilities:
            self._system().volatility[:] = layout.latent.variances(self.volatility.logs)
        self._batch = _batch_size(layout, target)
        self._disperse(start)
        gaussian = target.filter == likelihood_address(log_likelihood)
        self._use_kernels(banded=gaussian and self._band_holds())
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
        """The coordinates, `root_counts` and fixed effects since the last fit but one."""
        since = sorted(self._refits)[-2]
        return np.concatenate(self._history)[since:]

    def _system(self) -> System:
        return unpack(self.target.packed.shape, self._space[0])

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

    def _band_holds(self) -> bool:
        return is_banded(self._system(), self.target.y, self.shocks.w)

    def _use_kernels(self, banded: bool) -> None:
        """Both sets make the same moves, so a chain may give up the banded ones at any time."""
        self._banded = banded
        target = self.target
        target = target._replace(
            likelihood=likelihood_address(banded_likelihood) if banded else target.filter,
            largest=largest_variance(banded),
        )
        # Asking for an address compiles its kernel.
        if self._layout.shock_types:
            target = target._replace(sweep=sweep_address(banded))
        if target.volatility or target.tails:
            target = target._replace(disturbances=disturbances_address(banded))
        if target.update_effects or target.update_episodes:
            target = target._replace(whiten=whiten_address(banded))
        self.target = target

    def _moving_arrays(self) -> list[np.ndarray]:
        """All that a call of the kernel may change."""
        parts = [self.theta, self.target.y, self.target.effects.beta, *self._space]
        parts += [*self.shocks, *self.episodes, *self.volatility]
        return [part for part in parts if isinstance(part, np.ndarray) and part.flags.writeable]

    def _draw_banded(self, out: Draws) -> bool:
        """Whether the band was accurate for this batch. If not, the batch is undone."""
        before = [(array, array.copy()) for array in self._moving_arrays()]
        finite = np.isfinite(self._call(out)) and np.isfinite(out.log_density).all()
        if finite and self._band_holds():
            return True
        for array, saved in before:
            array[:] = saved
        return False

    def _draw(self, size: int, record: bool) -> Draws:
        if self._banded:
            out = self._empty(size, record)
            if self._draw_banded(out):
                return out
            self._use_kernels(banded=False)
        out = self._empty(size, record)
        if not np.isfinite(self._call(out)):
            raise InputError(
                "The sampler reached values at which the filter loses its precision. Rescale "
                "or transform the series, or give the model some observation noise."
            )
        return out

    def _realign(self) -> None:
        period = self._layout.shock_period
        if period is None:
            return
        for k, shock_type in enumerate(self._layout.shock_types):
            if shock_type.shock.kind == "seasonal":
                realign(self._system(), self.target.y, self.shocks, k, period)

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
        """Find out which system values each coordinate moves, and so which block it is in."""
        target = self.target
        size = self.theta.size
        outputs = 1 + target.prior_only.size
        points = self.theta + 1e-3 * np.eye(size + 1, size, -1)
        values = np.array([evaluate_graph(target.graph, target.data, at, outputs) for at in points])
        moved = values[1:, 1:] != values[0, 1:]
        light = ~moved[:, ~target.prior_only].any(axis=1)
        effect_sources = target.effects.sources[target.effects.factors != 0]
        self.plan = self.plan._replace(
            order=np.argsort(light, kind="stable"),
            bounds=np.array([0, np.count_nonzero(~light), size]),
            effect_scales=np.flatnonzero(light & moved[:, effect_sources].any(axis=1)),
        )
        sigma = layout.latent.parameter
        if sigma and not sigma.fixed:
            place = layout.system_values.place(sigma).start
            own = moved[:, : layout.system_values.size]
            coordinates = np.flatnonzero(own[:, place] & (own.sum(axis=1) == 1))
            guess = np.array([self.theta, np.ones(size)])
            self._sigma_prior = SigmaPrior(
                target.graph, target.data, np.empty(outputs), 1 + place, coordinates, guess
            )

    @staticmethod
    def learn(chains: list["Chain"]) -> None:
        """Fit one plan to the tuning of these chains so far. Several tell more than one."""
        histories = [np.concatenate(chain._history) for chain in chains]
        # The first third still remembers the start.
        recent = np.concatenate([history[len(history) // 3 :] for history in histories])
        size = chains[0].theta.size
        kinds = chains[0].shocks.w.shape[1]
        theta = recent[:, :size]
        plan = fitted_plan(chains[0].plan, theta, recent[:, size : size + kinds])
        guess = np.array([theta.mean(axis=0), theta.std(axis=0) + 0.05])
        for chain in chains:
            chain.plan = plan
            chain._sigma_prior = chain._sigma_prior._replace(guess=guess)

    def pace_by(self, chains: list["Chain"]) -> None:
        """Repeat the steps that were slow in the tuning of these chains."""
        memory = np.sum([autocovariances(chain.last_tuning) for chain in chains], axis=0)
        heavy = self.plan.order[: self.plan.bounds[LIGHT]]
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
            to_refits = [refit - self._done for refit in self._refits if refit > self._done]
            size = min(count, self._batch, *to_refits)
            out = self._draw(size, record)
            self._done += size
            count -= size
            if tuning:
                self._history.append(np.hstack([out.theta, out.root_counts, out.effects]))
                if self._done in self._refits:
                    self.learn([self])
                    self._realign()
                    self.episodes.tally[STAGE] = self._refits[self._done]
            yield out
