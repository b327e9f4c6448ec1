"""What an episode is, and its prior.

At each observed time outside an episode, one begins with probability `rate`. It lasts L steps, and

    P(L >= l) = (c / (c + l - 2))²,    l = 2, 3, ...

It may outlast the data. Its j-th step, from j = 0, adds to the series

    size h[j] + N(0, rough h[j] slab v[t]),    size ~ N(0, w slab),

where `slab`, w and the volatility v are those of a shock; see `kernels.system`. A LEVEL has h = 1.
A FADING episode builds up to h = 1 at j = `peak`, and then decays to zero at j = L, so its length
sets its pace. A STUCK one has no size: it repeats one value, which hides the series.
"""

import math
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.shocks.slabs import draw_prior

LEVEL, FADING, STUCK = range(3)
FORM_SHARES = (0.6, 0.35, 0.05)
# An episode of one step would be an additive outlier.
SHORTEST = 2
# The c above: half of all episodes last ten steps or less, and one in ten more than 45.
_LENGTH_SCALE = 20.0
LONGEST = 10**9
LATEST_PEAK = 1
# What builds up fades over at least so many steps. Otherwise it would be a spike with shoulders.
_LEAST_FADE = 3
# So many of the shortest episodes are ragged. Their `rough` is their form's scale over a
# chi-squared, up to a limit that the kernels can bear. A ragged level is wild, or it would pass for
# a change of variance.
RAGGED = 0.3
_ROUGH_SCALES = (0.15, 0.015)
ROUGHEST = 1e5
# A fading episode is an exponential over this many time constants, less its last value.
_FADE = 3.0
# Before its peak, it grows as this power of time.
_BUILD_UP = 1.5


class Episode(NamedTuple):
    """Arrays hold one as a row of floats. With a length of zero, it stands for no episode."""

    first: int
    length: int
    form: int
    peak: int
    rough: float
    w: float
    size: float


COLUMNS = FIRST, LENGTH, FORM, PEAK, ROUGH, W, SIZE = range(len(Episode._fields))


@step
def no_episode(first: int) -> Episode:
    return Episode(first, 0, LEVEL, 0, 0.0, 1.0, 0.0)


@step
def read(row: np.ndarray) -> Episode:
    return Episode(
        int(row[FIRST]),
        int(row[LENGTH]),
        int(row[FORM]),
        int(row[PEAK]),
        row[ROUGH],
        row[W],
        row[SIZE],
    )


@step
def write(episode: Episode, row: np.ndarray) -> None:
    row[FIRST] = episode.first
    row[LENGTH] = episode.length
    row[FORM] = episode.form
    row[PEAK] = episode.peak
    row[ROUGH] = episode.rough
    row[W] = episode.w
    row[SIZE] = episode.size


@step
def stop_of(episode: Episode) -> int:
    """The first time after it."""
    return episode.first + episode.length


@inner
def height(episode: Episode, t: int) -> float:
    """h at a time inside it."""
    j = t - episode.first
    if episode.form != FADING:
        return 1.0
    if j < episode.peak:
        return ((j + 1) / (episode.peak + 1)) ** _BUILD_UP
    gone = (j - episode.peak) / (episode.length - episode.peak)
    return math.expm1(_FADE * (1.0 - gone)) / math.expm1(_FADE)


@step
def survival(length: int) -> float:
    """The chance of at least this length."""
    return (_LENGTH_SCALE / (_LENGTH_SCALE + max(length - SHORTEST, 0))) ** 2


@step
def length_chance(length: int) -> float:
    return survival(length) - survival(length + 1)


@inner
def draw_length(least: int) -> int:
    """A length from the prior, given that it is at least this."""
    chance = survival(least) * (1.0 - np.random.random())
    return int(min(SHORTEST + _LENGTH_SCALE * (1.0 / math.sqrt(chance) - 1.0), LONGEST))


@step
def peaks(length: int) -> int:
    """How many places a fading episode of this length has for its peak. They are equally likely."""
    return min(LATEST_PEAK + 1, max(length - _LEAST_FADE, 1))


@step
def ragged_chance(length: int) -> float:
    """Noise that stays high for long is volatility, and should not explain its outliers away."""
    return RAGGED * survival(length)


@step
def log_rough_density(form: int, rough: float) -> float:
    """Of the logarithm of a positive `rough`, up to a constant."""
    return -0.5 * (math.log(rough) + _ROUGH_SCALES[form] / rough)


@inner
def draw_shape(first: int, length: int, form: int, ragged: float) -> Episode:
    """With its peak from its prior, this chance of a roughness from its prior, and no size yet."""
    peak = 0
    if form == FADING:
        peak = int(np.random.random() * peaks(length))
    rough = 0.0
    if form != STUCK and np.random.random() < ragged:
        rough = np.inf
        while rough > ROUGHEST:
            rough = _ROUGH_SCALES[form] / np.random.standard_normal() ** 2
    return Episode(first, length, form, peak, rough, 1.0, 0.0)


@step
def sized(episode: Episode, w: float, size: float) -> Episode:
    """The same episode, with this w and this size."""
    return Episode(
        episode.first, episode.length, episode.form, episode.peak, episode.rough, w, size
    )


@kernel
def draw_episodes(
    rate: float, family: int, slab: float, first: int, n: int, seed: int
) -> np.ndarray:
    """From the prior, the rows of the episodes that begin from time `first` up to n."""
    np.random.seed(seed)
    rows = np.empty((n, SIZE + 1))
    count = 0
    t = first
    while t < n:
        if np.random.random() >= rate:
            t += 1
            continue
        chance = np.random.random()
        form = LEVEL
        while form < STUCK and chance >= FORM_SHARES[form]:
            chance -= FORM_SHARES[form]
            form += 1
        length = draw_length(SHORTEST)
        episode = draw_shape(t, length, form, ragged_chance(length))
        if form != STUCK:
            w = draw_prior(family)
            episode = sized(episode, w, math.sqrt(w * slab) * np.random.standard_normal())
        write(episode, rows[count])
        count += 1
        t = stop_of(episode)
    return rows[:count]


@kernel
def course(rows: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """By time: what these episodes add to the series, NaN where it is stuck; and their w."""
    effect = np.zeros(n)
    rough = np.zeros(n)
    for row in rows:
        episode = read(row)
        for t in range(episode.first, min(stop_of(episode), n)):
            effect[t] = np.nan if episode.form == STUCK else episode.size * height(episode, t)
            rough[t] = episode.rough * height(episode, t)
    return effect, rough


@kernel
def felt_stops(rows: np.ndarray, n: int, slab: float, least: float) -> np.ndarray:
    """The first time after each, up to n + 1. A fading one stops once it adds less than `least`."""
    stops = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        episode = read(rows[i])
        stop = min(stop_of(episode), n + 1)
        while episode.form == FADING and stop > episode.first + episode.peak + SHORTEST:
            h = height(episode, stop - 1)
            if (episode.size * h) ** 2 + episode.rough * h * slab >= least**2:
                break
            stop -= 1
        stops[i] = stop
    return stops
