"""The draws' episodes, sorted into events, with their effects in the data's units."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.kernels.episodes.prior import FADING, FIRST, FORM, ROUGH, STUCK, felt_stops
from bmem.results.fitted import Fitted
from bmem.results.prediction.smoothing import clean_given

# The effects come from about so many draws, and from at least so many of each event's own.
_DRAWS = 100
_FEWEST = 20
# A fade is over once it lies within the expected range, which is so many prediction sds wide.
_FELT = 2.0
_DEVIATES = special.ndtri((np.arange(40) + 0.5) / 40)


class Stretch(NamedTuple):
    """One event: the episodes that hold a certain time. A draw has at most one of them."""

    draws: np.ndarray  # positions among the stored draws
    rows: np.ndarray  # see `kernels.episodes.prior.Episode`
    lasts: np.ndarray  # the last observed time of each
    running: np.ndarray  # whether each outlasts the data
    probability: float

    @property
    def firsts(self) -> np.ndarray:
        return self.rows[:, FIRST].astype(int)

    @property
    def first(self) -> int:
        return int(np.bincount(self.firsts).argmax())

    @property
    def last(self) -> int:
        return int(np.quantile(self.lasts, 0.5, method="higher"))

    @property
    def form(self) -> str:
        """The likeliest, in words."""
        forms = self.rows[:, FORM]
        words = np.select(
            [forms == STUCK, forms == FADING, self.rows[:, ROUGH] > 0],
            ["one value repeated", "fades", "erratic values"],
            "a level of its own",
        )
        names, counts = np.unique(words, return_counts=True)
        return str(names[counts.argmax()])


def spans(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """Of every drawn episode: its first time and the first after it, n + 1 if it goes on."""
    layout = fitted.layout
    rows = fitted.trace.shocks.episodes
    firsts = rows[:, FIRST].astype(int)
    if not rows.size:
        return firsts, firsts
    system = layout.system(np.median(fitted.trace.flat_values, axis=0))
    slab = system.slab[layout.episode_kind]
    sd = np.sqrt(slab) / system.scale[layout.episode_kind]
    return firsts, felt_stops(rows, len(layout.y), slab, _FELT * sd)


def cover(firsts: np.ndarray, stops: np.ndarray, n: int) -> np.ndarray:
    """How many of these spans hold each of n times."""
    begun = np.bincount(firsts, minlength=n)
    return np.cumsum(begun - np.bincount(stops, minlength=n)[:n])


def stretches(fitted: Fitted, least: float) -> list[Stretch]:
    """Those at least this likely. Each takes the time that most remaining episodes hold."""
    shocks = fitted.trace.shocks
    n = len(fitted.layout.y)
    owners = np.repeat(np.arange(len(shocks.draws)), shocks.episode_counts)
    firsts, stops = spans(fitted)
    latest = np.maximum.accumulate(np.where(fitted.layout.data.observed[:, 0], np.arange(n), 0))
    left = np.ones(owners.size, bool)
    found = []
    while left.any():
        time = cover(firsts[left], stops[left], n).argmax()
        own = left & (firsts <= time) & (time < stops)
        probability = own.sum() / len(shocks.draws)
        if probability < least:
            break
        lasts = latest[stops[own].clip(max=n) - 1]
        running = stops[own] > n
        found.append(Stretch(owners[own], shocks.episodes[own], lasts, running, float(probability)))
        left &= ~own
    return found


class Effects(NamedTuple):
    """Draws of what an episode added to the records, given that it happened."""

    total: np.ndarray
    average: np.ndarray
    without: np.ndarray  # the average of what the records would have been


def effects_of(fitted: Fitted, events: list[Stretch]) -> list[Effects]:
    """Each is the records less the clean series, over the draw's own episode.

    Given a draw, the clean values are taken to err together. That is exact unless the episode is
    ragged or stuck, and otherwise makes the spread a little too wide.
    """
    layout = fitted.problem.separated
    common = fitted.trace.shocks.spread(fitted.budget(_DRAWS))
    chosen = []
    for event in events:
        own = np.flatnonzero(np.isin(event.draws, common))
        if own.size < _FEWEST:
            own = np.unique(np.arange(_FEWEST) * event.draws.size // _FEWEST)
        chosen.append({int(event.draws[i]): (event.firsts[i], event.lasts[i]) for i in own})
    positions = sorted({position for own in chosen for position in own})
    found: list[list[Effects]] = [[] for _ in events]
    for position, draw in zip(positions, fitted.draws_at(positions, layout), strict=True):
        mean, variance = clean_given(fitted, draw, keep_shifts=True)
        for ends, parts in zip(chosen, found, strict=True):
            if position in ends:
                first, last = ends[position]
                times = first + np.flatnonzero(layout.data.observed[first : last + 1, 0])
                clean = layout.units.restore(mean[times] + np.sqrt(variance[times]) * _DEVIATES)
                effect = layout.recorded.values[times] - clean
                parts.append(Effects(effect.sum(axis=0), effect.mean(axis=0), clean.mean(axis=0)))
    return [Effects(*np.concatenate(parts, axis=1)) for parts in found]
