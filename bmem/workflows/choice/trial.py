"""A small Gibbs sampler for the shocks of all kinds and the transients' decay, under parameters that it is given.

It evaluates no graph, so nothing is compiled for it, and it stops as soon as nothing stirs.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.components.arima import ARIMA
from bmem.components.block import MAX_STATES
from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.selection import is_banded, sweep_address, whiten_address
from bmem.kernels.shocks.resweep import sweep_often
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import System
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.results.fitted import Draw, Fitted
from bmem.system.fixed_effects import split
from bmem.system.layout import Layout

_TRIED, PLAIN_DECAY = ("additive", "shift", "transient", "slope", "seasonal"), 0.7
_ADDITIVE, _SHIFT, _TRANSIENT, _SLOPE, _SEASONAL = range(len(_TRIED))
_SETTLING, _SWEEPS = 4, 2
# The prior expects this many shocks of each further kind in the whole series.
_EXPECTED = 0.1
# A slope adds up, so a change of one prediction sd a step is already large.
_SLOPE_SCALE = 1.0
# A seasonal shock needs a state for each step of its period.
_LONGEST_PERIOD = 24
# An extension is a candidate from this posterior probability on. So is the decay of a transient whose variance is this
# multiple of the slab's, since the parameters may have bent to its shape.
_CANDIDATE, _HUGE = 0.4, 10.0


class Outcome(NamedTuple):
    chances: dict[str, float]  # of those of "decay", "slope" and "seasonal" that are candidates
    decay: float
    gain: float  # of the score, over the plain pilot's
    largest_transient: int  # its time


def with_kinds(kinds: tuple[str, ...], n: int, decay: float | None, rates: dict[str, float]) -> GrossErrors:
    """The further kinds get fixed rates, and so leave the graph as it is."""
    rates = rates | dict.fromkeys(kinds[_SLOPE:], _EXPECTED / n)
    return GrossErrors(
        kinds=kinds, rate=rates, scale={"slope": _SLOPE_SCALE} if "slope" in kinds else None, decay=decay
    )


def _score(layout: Layout, draw: Draw) -> float:
    """Roughly the log density of the data and of a draw's shocks."""
    system = draw.system(layout)
    prior = np.where(draw.w > 0, np.log(system.rate) - 0.5 * np.log1p(draw.w), np.log1p(-system.rate))
    return log_likelihood(system, draw.y, draw.w) + float(prior[layout.allowed].sum())


def decay_posterior(fit: Callable[[float], float], n: int, with_one: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Decays and their probabilities under a log-likelihood. The plain decay, 1 and a free one are equally likely.

    The logarithm of a free half-life is uniform from half a step to a tenth of the series; a slower transient is as
    good as a shift. A large shock fixes it closely, so the grid is refined about its best point.
    """
    nodes, step = np.linspace(-1, np.log2(max(n / 10, 5)), 6, retstep=True)
    fits = {node: fit(0.5 ** (2.0**-node)) for node in nodes}
    while step > 0.01 and np.diff(sorted(fits.values()))[-1] > 2:
        best, step = max(fits, key=fits.__getitem__), step / 2
        fits |= {node: fit(0.5 ** (2.0**-node)) for node in (best - step, best + step) if nodes[0] < node < nodes[-1]}
    grid, values = np.array(sorted(fits.items())).T
    widths = np.gradient(grid)
    lasting = fit(1.0) if with_one else -np.inf
    chances = special.softmax(np.r_[fit(PLAIN_DECAY), lasting, values + np.log(widths / widths.sum())])
    return np.r_[PLAIN_DECAY, 1.0, 0.5 ** (2.0**-grid)], chances


def _move(w: np.ndarray, source: int, target: int) -> None:
    w[:, target], w[:, source] = w[:, target] + w[:, source], 0.0


def _start(w: np.ndarray, period: int) -> np.ndarray:
    """The plain shocks, recast where a sweep could not find a simpler account by changing a few."""
    # A transient that is a shift soon turns back, but a pair of shifts seldom turns into one transient.
    _move(w, _SHIFT, _TRANSIENT)
    for season in range(period if w.shape[1] > _SEASONAL else 0):
        spikes, changes = w[season::period, _ADDITIVE], w[season::period, _SEASONAL]
        if (thrice := np.flatnonzero(spikes[:-2] * spikes[1:-1] * spikes[2:])).size:
            first, stop = thrice[0], thrice[-1] + 3
            changes[[end for end in (first, stop) if 0 < end < spikes.size]] = np.median(spikes[thrice])
            spikes[first:stop] = 0.0
    return w


class Trial:
    """Starts from the shocks of a pilot run of the plain method, and keeps its latent values and its volatility."""

    def __init__(self, plain: Fitted) -> None:
        layout, n, parameters = plain.layout, len(plain.layout.y), plain.parameters()
        period = min((int(p) for p in layout.model.periods if float(p).is_integer()), default=n)
        additive, *others = (float(np.median(parameters[f"rate_{kind}"].draws)) for kind in _TRIED[:_SLOPE])
        # The pilot may have taken a slow transient for shifts, so neither kind gets the higher rate.
        rates = {"additive": additive} | dict.fromkeys(("shift", "transient"), sum(others) / 2)
        room = len(layout.units.states) + 2 + _LONGEST_PERIOD <= MAX_STATES
        kinds = _TRIED[: _SLOPE + room * (1 + (period <= min(_LONGEST_PERIOD, n / 3)))]
        self._layout = replace(layout, outlier_model=with_kinds(kinds, n, None, rates).outlier_model(layout.model))
        self._split, self._banded = split(self._layout), False
        (self._decay,), self._rng = self._layout.outlier_model.other_parameters, plain.rng()
        self._draws = [self._under(plain, i, draw) for i, draw in enumerate(plain.draws(None, self._layout))]
        self._w = _start(self._draws[0].w.copy(), period) * self._layout.allowed
        if "slope" in kinds and any(isinstance(part, ARIMA) and part.drift for part in layout.model.parts):
            # A held drift lies between the two slopes. A shock at the start, where no sweep touches it, sets it free.
            for w in (self._w, *(draw.w for draw in self._draws)):
                w[layout.data.observed[:, 0].argmax(), _SLOPE] = 1.0

    def _under(self, pilot: Fitted, number: int, draw: Draw) -> Draw:
        """With the parameters of a pilot's draw, and the plain decay."""
        index, given = self._layout.system_values, pilot.trace.flat_values[number]
        values = np.full(index.size, PLAIN_DECAY)
        for term in index.terms:
            if term.parameters[0] is not self._decay:
                values[index.place(term)] = given[pilot.layout.system_values.place(term)]
        return draw._replace(system_values=values)

    def _with_decay(self, draw: Draw, decay: float) -> Draw:
        values = draw.system_values.copy()
        values[self._layout.system_values.place(self._decay)] = decay
        return draw._replace(system_values=values)

    def _system(self, draw: Draw) -> System:
        """Without the fixed effects."""
        return self._layout.system(draw.system_values, draw.log_volatility, self._split.packed)

    def _less_effects(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """The series and its latent values' bounds, less the likeliest fixed effects."""
        y, bounds, effects = draw.y.copy(), self._layout.latent.bounds.copy(), self._split.effects
        if effects.beta.size:
            whitening, effects = whiten_address(self._banded), effects._replace(beta=0 * effects.beta)
            update_effects(whitening, self._system(draw), y, draw.w, bounds, effects, draw.system_values, 0.0)
        return y, bounds

    def _fit(self, draw: Draw, decay: float) -> float:
        likelihood = banded_likelihood if self._banded else log_likelihood
        found = likelihood(self._system(self._with_decay(draw, decay)), draw.y, draw.w)
        return found if np.isfinite(found) else -1e300

    def _draw_decay(self, draw: Draw, settled: bool) -> tuple[float, float]:
        """A decay, and the probability of a free one. At 1 the transients become shifts, in place."""
        if not draw.w[:, _TRANSIENT].any():
            return PLAIN_DECAY, 0.0
        decays, chances = decay_posterior(partial(self._fit, draw), len(draw.y), settled)
        if (decay := self._rng.choice(decays, p=chances)) == 1:
            _move(draw.w, _TRANSIENT, _SHIFT)
            draw.w[:, _SHIFT] *= self._layout.allowed[:, _SHIFT]
        return PLAIN_DECAY if decay == 1 else decay, chances[2:].sum()

    def run(self, pilot: Fitted) -> Outcome | None:
        """Go on under each draw of this pilot's parameters. None if there is no candidate."""
        layout, rows, visited = self._layout, list[list[float]](), list[Draw]()
        for number, draw in enumerate(self._draws):
            draw = self._under(pilot, number, draw)._replace(w=self._w)
            if not number:
                self._banded = is_banded(self._system(draw), draw.y, draw.w)
            y, bounds = self._less_effects(draw)
            # A staircase of shifts needs a few sweeps to become one transient, and must not turn back before.
            decay, free = self._draw_decay(draw._replace(y=y), len(rows) >= _SETTLING)
            draw, huge = self._with_decay(draw, decay), draw.w[:, _TRANSIENT].max() > _HUGE
            further = (draw.w * layout.allowed).any(axis=0)[_SLOPE:]
            rows.append([decay, max(free, _CANDIDATE * huge), *further])
            visited.append(draw)
            if len(rows) > _SETTLING and np.array(rows)[-_SETTLING:, 1:].max() < _CANDIDATE:
                return None
            shocks = new_shocks(layout.allowed, draw.w, bounds)
            sweep_often(sweep_address(self._banded), self._system(draw), y, shocks, _SWEEPS, self._rng.integers(2**32))
            self._w = shocks.w
        settled = np.array(rows[_SETTLING:])
        found = zip(("decay", *layout.outlier_model.kinds[_SLOPE:]), settled[:, 1:].mean(axis=0), strict=True)
        chances = {name: float(chance) for name, chance in found if round(chance, 9) >= _CANDIDATE}
        if not chances:
            return None
        after, before = (np.median([_score(layout, d) for d in draws]) for draws in (visited[_SETTLING:], self._draws))
        return Outcome(chances, float(np.median(settled[:, 0])), after - before, int(self._w[:, _TRANSIENT].argmax()))
