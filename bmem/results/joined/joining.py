"""Joining events into episodes: shocks that cancel, and runs of outliers on one side."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.results.fitted import Fitted
from bmem.results.joined.episode import Episode, bridged, longest_episode
from bmem.results.outliers.rivals import Rivals, column, group_rivals, size_draws

# Shocks can cancel only if they leave less than this share of their largest effect.
_REMAINDER = 1 / 3
# Neighbouring outliers are one episode if scattered ones would give fewer such runs than this in
# the whole series.
_BY_CHANCE = 0.03
_DRAWS = 5
# An outlier is like those of a run if it has this share of the size of their smallest.
_ALIKE_SHARE = 0.5


class _Event(NamedTuple):
    time: int
    kind: str
    size: float
    rivals: Rivals


def _events(fitted: Fitted) -> list[list[_Event]]:
    """The likely events of each series, in order of time."""
    layout = fitted.layout
    sizes = size_draws(fitted)
    found: list[list[_Event]] = [[] for _ in layout.data.names]
    for rivals in group_rivals(fitted, sizes, 0.5):
        time, k = divmod(rivals.cells[0], len(layout.shock_types))
        drawn = column(sizes, rivals.cells[0])[1]
        shock, series, _ = layout.shock_types[k]
        if drawn.size and shock.kind in ("additive", "shift", "transient"):
            found[series].append(_Event(time, shock.kind, float(np.median(drawn)), rivals))
    return found


def _episode(fitted: Fitted, series: int, events: list[_Event], last: int, kind: str) -> Episode:
    cells = tuple(cell for event in events for cell in event.rivals.cells)
    times = [cell // len(fitted.layout.shock_types) for cell in cells]
    span = (min(times), max(*times, last + 1) + 1)
    probability = max(event.rivals.probability for event in events)
    return Episode(series, events[0].time, last, kind, events[0].size, cells, span, probability)


def _resumes(fitted: Fitted, episode: Episode, time: int) -> bool:
    """Whether the series more likely goes on at `time` as after a gap than from a new level."""
    layout = fitted.layout
    gains = []
    n = len(layout.y)
    shift = [t.series == episode.series and t.shock.kind == "shift" for t in layout.shock_types]
    for draw in fitted.draws(_DRAWS):
        system = draw.system(layout)
        y, w = bridged(layout, [episode], draw.y, draw.w)
        without = log_likelihood(system, y, w)
        # Unrelated shifts would leave a remainder about as large as they are.
        w[time, shift] += episode.onset**2 / system.slab[shift]
        gains.append(log_likelihood(system, y, w) - without)
    # An unrelated shift may come at any time, whereas the logarithm of an episode's length is
    # uniform.
    prior_odds = n / ((time - episode.first) * np.log(longest_episode(n)))
    return bool(special.logsumexp(gains, b=1 / len(gains)) < np.log(prior_odds))


def _cancelling(
    fitted: Fitted, series: int, events: list[_Event], decay: float
) -> tuple[Episode, int] | None:
    """The episode that the first event opens, if later ones undo it; and its number of events."""
    observed = fitted.layout.data.observed[:, series]
    start = events[0].time
    lasting = 0.0
    fading = 0.0
    largest = 0.0
    previous = start
    for count, event in enumerate(events, 1):
        if event.time - start > longest_episode(len(observed)) or events[0].kind == "additive":
            break
        fading *= decay ** (event.time - previous)
        previous = event.time
        before = abs(lasting + fading)
        largest = max(largest, before)
        if event.kind == "shift":
            lasting += event.size
        elif event.kind == "transient":
            fading += event.size
        # A transient that has faded by itself was not undone.
        if event.time > start and abs(lasting) + abs(fading) < _REMAINDER * largest < before:
            last = int(np.flatnonzero(observed[: event.time])[-1])
            episode = _episode(fitted, series, events[:count], last, "shift")
            if _resumes(fitted, episode, event.time):
                return episode, count
    return None


def _joined(first: Episode, second: Episode) -> Episode:
    return first._replace(
        last=max(first.last, second.last),
        kind=max(first.kind, second.kind, key=("additive", "shift", "transient").index),
        cells=first.cells + second.cells,
        span=(min(first.span[0], second.span[0]), max(first.span[1], second.span[1])),
        probability=max(first.probability, second.probability),
    )


def _pieces(fitted: Fitted, series: int, events: list[_Event]) -> list[Episode]:
    """Whatever ends: shifts that cancel, and single outliers and transients."""
    pieces = []
    decay = float(np.median(fitted.decays()))
    while events:
        opening = events[0]
        closed = _cancelling(fitted, series, events, decay)
        if closed:
            piece, count = closed
            pieces.append(piece)
        else:
            count = 1
            if opening.kind != "shift":
                pieces.append(_episode(fitted, series, [opening], opening.time, opening.kind))
        events = events[count:]
    return pieces


def _continues(previous: Episode, piece: Episode, clock: np.ndarray) -> bool:
    same_side = previous.onset * piece.onset > 0
    return same_side and clock[piece.first] - clock[previous.last] <= 1


def _runs(pieces: list[Episode], clock: np.ndarray) -> list[list[Episode]]:
    """Neighbours on the same side.

    The clock counts observed times, so that a run goes on across a gap.
    """
    runs: list[list[Episode]] = []
    for piece in pieces:
        if runs and _continues(runs[-1][-1], piece, clock):
            runs[-1].append(piece)
        else:
            runs.append([piece])
    return runs


def _beyond_chance(run: list[Episode], onsets: np.ndarray, length: int) -> bool:
    """Whether outliers as large as these are too rare to have met by chance.

    `onsets` has one for each run.
    """
    sizes = sorted(abs(piece.onset) for piece in run)
    # A peak that towers over its neighbours is a spike, and deserves its own row.
    if len(run) == 1 or sizes[-2] <= sizes[-1] / 2:
        return False
    alike = max(int(np.sum(np.abs(onsets) >= _ALIKE_SHARE * sizes[0])), 1)
    return bool(alike * (alike / length) ** (len(run) - 1) < _BY_CHANCE)


def find_episodes(fitted: Fitted) -> tuple[Episode, ...]:
    found = []
    open_ended = fitted.layout.outlier_model.open_ended
    for series, events in enumerate(_events(fitted)):
        clock = np.cumsum(fitted.layout.data.observed[:, series])
        runs = _runs(_pieces(fitted, series, events), clock)
        onsets = np.array([run[0].onset for run in runs])
        for run in runs:
            same_side = onsets[onsets * run[0].onset > 0]
            # Plain `GrossErrors` promises a row for each spike.
            joined = open_ended and _beyond_chance(run, same_side, clock[-1])
            if joined or any(piece.kind == "shift" for piece in run):
                found.append(reduce(_joined, run))
    return tuple(found)
