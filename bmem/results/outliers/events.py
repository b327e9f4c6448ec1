"""From the draws of shocks and episodes to a table with one row per event."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.locating import labels_at
from bmem.results.fitted import Fitted
from bmem.results.outliers.episodes import Effects, Stretch, effects_of, stretches
from bmem.results.outliers.rivals import REACH, Rivals, column, group_rivals, size_draws
from bmem.system.kinds import KINDS

# A note names up to so many rivals, from this probability on.
_MOST_NAMED = 3
_NAMED = 0.05
# An episode counts toward a shock's row from this one.
_COUNTED = 0.01
# Two kinds of shock look alike if their responses differ by about this much at most.
_SAME_RESPONSE = 1e-6
# A shock is an episode's rival if it is at least so many times rarer in the episode's draws.
_TIMES_RARER = 3


class Row(NamedTuple):
    """Of `outliers`. Times are positions, and cells are as in `Rivals`."""

    time: int
    series: int
    kind: str
    probability: float
    size: float
    lower: float
    upper: float
    note: str
    percent: float
    last: int  # -1 but for an episode
    impact: float
    cells: list[int]


@dataclass(eq=False)
class _Group:
    """Rival shocks, with what their row is to say."""

    rivals: Rivals
    time: int
    kind: str
    holders: np.ndarray  # which draws have one of them
    probability: float  # of them, or of an episode in their place
    notes: list[str]


def _responses(fitted: Fitted) -> np.ndarray:
    """(K, n): what a unit of each type of shock adds to its series, from its own time on."""
    layout = fitted.layout
    system = layout.system(np.median(fitted.trace.flat_values, axis=0))
    n = len(layout.y)
    found = np.zeros((len(layout.shock_types), n))
    for k, shock_type in enumerate(layout.shock_types):
        states = system.G[k : k + 1]
        power = system.T[0].T
        # Each round doubles the times.
        while len(states) < n:
            states = np.vstack([states, states @ power])
            power = power @ power
        found[k] = states[:n] @ system.Z[0, shock_type.series]
        found[k, 0] += system.additive[k]
    return found


def _mention(fitted: Fitted, word: str, kind: str, time: int, probability: float) -> str:
    return f"{word} {kind} at {iso_time(fitted.layout.data.index[time])} ({probability:.2f})"


def _notes(fitted: Fitted, event: Rivals, marginal: np.ndarray, responses: np.ndarray) -> list[str]:
    layout = fitted.layout
    kinds = [shock_type.shock.kind for shock_type in layout.shock_types]
    time, lead = divmod(event.cells[0], len(kinds))
    series = layout.shock_types[lead].series
    seen = np.flatnonzero(layout.data.observed[time:, series])
    cell_of = [time * len(kinds) + k for k in range(len(kinds))]
    alike = [
        k
        for k in range(len(kinds))
        if cell_of[k] in event.cells[1:]
        and np.allclose(responses[k, seen], responses[lead, seen], atol=_SAME_RESPONSE)
    ]
    notes = []
    if alike:
        notes.append(f"can't be told apart from {' or '.join(kinds[k] for k in alike)}")
    named = [cell_of[k] for k in alike]
    rivals = [cell for cell in event.cells[1:] if marginal[cell] >= _NAMED and cell not in named]
    for cell in sorted(rivals, key=lambda cell: -marginal[cell])[:_MOST_NAMED]:
        rival_time, k = divmod(cell, len(kinds))
        notes.append(_mention(fitted, "or", kinds[k], rival_time, marginal[cell]))
    if layout.outlier_model.large:
        notes.append(f"error beyond {layout.outlier_model.large:g} prediction sds")
    return notes


def event_sizes(fitted: Fitted, sizes: sparse.csc_array, cell: int) -> np.ndarray:
    """Draws of an outlier's size, given that it is one, in the user's units."""
    layout = fitted.layout
    time, shock_type = divmod(cell, len(layout.shock_types))
    positions, drawn = column(sizes, cell)
    latent = np.flatnonzero(layout.latent.cells == time)
    y = fitted.trace.shocks.values[positions, latent[0]] if latent.size else None
    return layout.effect(time, layout.shock_types[shock_type].series, drawn, y)


def _later_effect(fitted: Fitted, time: int, series: int, path: np.ndarray) -> float:
    """What a shock with this path, in the kernels' units, added to all the later records."""
    layout = fitted.layout
    felt = layout.data.observed[time + 1 :, series] & (path[1 : len(path) - time] != 0)
    times = time + 1 + np.flatnonzero(felt)
    y = layout.y[times, series]
    with_it = layout.units.restore(y, rounded=False)
    without = layout.units.restore(y - path[times - time], rounded=False)
    return float(np.sum(with_it - without))


def _shock_row(
    fitted: Fitted, sizes: sparse.csc_array, group: _Group, responses: np.ndarray
) -> Row:
    layout = fitted.layout
    cells = group.rivals.cells
    time, k = divmod(cells[0], len(layout.shock_types))
    shock, series, _ = layout.shock_types[k]
    draws = event_sizes(fitted, sizes, cells[0])
    size = lower = upper = impact = np.nan  # unless some stored draw has it
    if draws.size:
        size, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
        path = np.median(column(sizes, cells[0])[1]) * responses[k]
        impact = size + _later_effect(fitted, time, series, path)
    return Row(
        time=time,
        series=series,
        kind=shock.kind,
        probability=group.probability,
        size=size,
        lower=lower,
        upper=upper,
        note="; ".join(group.notes),
        percent=float(layout.percent(time, series, np.array(size))),
        last=-1,
        impact=impact,
        cells=cells,
    )


def _episode_row(fitted: Fitted, event: Stretch, effects: Effects, rivals: list[str]) -> Row:
    layout = fitted.layout
    size, lower, upper = np.quantile(effects.average, [0.5, 0.025, 0.975])
    without = np.median(effects.without)
    percent = np.nan
    if without > 0 and not (layout.recorded.values[: layout.fitted] < 0).any():
        percent = 100 * size / without
    notes = [event.form]
    if event.running.mean() >= _NAMED:
        notes.append(f"still running ({event.running.mean():.2f})")
    k = layout.outlier_model.kinds.index("episode")
    return Row(
        time=event.first,
        series=0,
        kind="episode",
        probability=event.probability,
        size=size,
        lower=lower,
        upper=upper,
        note="; ".join(notes + rivals),
        percent=percent,
        last=event.last,
        impact=float(np.median(effects.total)),
        cells=list(np.unique(event.firsts) * len(layout.shock_types) + k),
    )


def _groups(
    fitted: Fitted, sizes: sparse.csc_array, least: float, responses: np.ndarray
) -> list[_Group]:
    shock_types = fitted.layout.shock_types
    marginal = fitted.trace.probability.mean(axis=0).ravel()
    found = []
    for rivals in group_rivals(fitted, sizes, least):
        time, k = divmod(rivals.cells[0], len(shock_types))
        holders = np.zeros(sizes.shape[0], bool)
        for cell in rivals.cells:
            holders[column(sizes, cell)[0]] = True
        notes = _notes(fitted, rivals, marginal, responses)
        kind = shock_types[k].shock.kind
        found.append(_Group(rivals, time, kind, holders, rivals.probability, notes))
    return found


def _is_rival(group: _Group, stretch: Stretch) -> bool:
    """Whether it lies in or beside the episode, and is seldom in the same draw."""
    near = stretch.first - REACH <= group.time <= stretch.last + REACH
    return near and group.holders[stretch.draws].mean() <= group.holders.mean() / _TIMES_RARER


def _is_part(group: _Group, stretch: Stretch) -> bool:
    """Whether the episode holds it in most draws. A change that outlasts the episode is no part."""
    holding = (stretch.firsts <= group.time) & (group.time <= stretch.lasts)
    if KINDS[group.kind].lasting:
        holding &= stretch.running
    return 2 * group.holders[stretch.draws[holding]].sum() > group.holders.sum()


def _named(fitted: Fitted, word: str, groups: list[_Group], least: float) -> list[str]:
    """Notes on the likeliest few."""
    likeliest = sorted(groups, key=lambda group: -group.rivals.probability)[:_MOST_NAMED]
    return [
        _mention(fitted, word, group.kind, group.time, group.rivals.probability)
        for group in likeliest
        if group.rivals.probability >= least
    ]


def find_rows(fitted: Fitted, threshold: float) -> list[Row]:
    """In order of time. Of an episode and its rivals, only the likelier account is listed."""
    sizes = size_draws(fitted)
    responses = _responses(fitted)
    episodes = stretches(fitted, min(threshold, _COUNTED))
    # A group that is likelier than an episode may reach the threshold with its help.
    groups = _groups(fitted, sizes, threshold / 2 if episodes else threshold, responses)
    listed = []
    notes = []
    for stretch in episodes:
        rivals = [group for group in groups if _is_rival(group, stretch)]
        likelier = [group for group in rivals if group.rivals.probability > stretch.probability]
        # The episode is then one more way in which something happened there.
        for group in likelier:
            group.holders[stretch.draws] = True
            group.probability = max(group.probability, float(group.holders.mean()))
            if stretch.probability >= _NAMED:
                note = _mention(fitted, "or", "episode", stretch.first, stretch.probability)
                group.notes.append(note)
        if not likelier and stretch.probability >= threshold:
            parts = [group for group in groups if _is_part(group, stretch)]
            groups = [group for group in groups if group not in rivals + parts]
            listed.append(stretch)
            notes.append(_named(fitted, "with", parts, 0.5) + _named(fitted, "or", rivals, _NAMED))
    rows = [
        _shock_row(fitted, sizes, group, responses)
        for group in groups
        if group.probability >= threshold
    ]
    for stretch, effects, named in zip(listed, effects_of(fitted, listed), notes, strict=True):
        rows.append(_episode_row(fitted, stretch, effects, named))
    return sorted(rows, key=lambda row: (row.time, row.cells[0]))


def event_table(fitted: Fitted, rows: list[Row]) -> pd.DataFrame:
    data = fitted.layout.data

    def numbers(*names: str) -> dict[str, object]:
        return {name: np.array([getattr(row, name) for row in rows], float) for name in names}

    columns = {
        "kind": pd.array([row.kind for row in rows], dtype="str"),
        **numbers("probability", "size", "lower", "upper"),
        "note": pd.array([row.note for row in rows], dtype="str"),
        **numbers("percent"),
        "end": labels_at(data.index, [row.last for row in rows]),
        **numbers("impact"),
    }
    return data.events([row.time for row in rows], [row.series for row in rows], columns)
