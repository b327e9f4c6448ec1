"""From the draws of shocks and episodes to a table with one row per event."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.locating import labels_at
from bmem.results.fitted import Fitted
from bmem.results.outliers.episodes import Effects, Stretch, effects_of, stretches
from bmem.results.outliers.rivals import REACH, Rivals, column, group_rivals, size_draws

# A rival is named from this probability on. An episode counts toward a shock's row from the second.
_NAMED, _COUNTED = 0.05, 0.01


class Row(NamedTuple):
    """Of `outliers`. Times are positions, and cells are time * K + k, for the k-th of K shock types."""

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


def _or_at(fitted: Fitted, kind: str, time: int, probability: float) -> str:
    return f"or {kind} at {iso_time(fitted.layout.data.index[time])} ({probability:.2f})"


def _notes(fitted: Fitted, event: Rivals, marginal: np.ndarray, responses: np.ndarray) -> list[str]:
    layout = fitted.layout
    kinds = [shock_type.shock.kind for shock_type in layout.shock_types]
    time, lead = divmod(event.cells[0], len(kinds))
    seen = np.flatnonzero(layout.data.observed[time:, layout.shock_types[lead].series])
    alike = [
        k
        for k in range(len(kinds))
        if k != lead
        and time * len(kinds) + k in event.cells
        and np.allclose(responses[k, seen], responses[lead, seen], atol=1e-6)
    ]
    notes = [f"can't be told apart from {' or '.join(kinds[k] for k in alike)}"] if alike else []
    rivals = [cell for cell in event.cells[1:] if marginal[cell] >= _NAMED and cell - time * len(kinds) not in alike]
    for cell in sorted(rivals, key=lambda cell: -marginal[cell])[:3]:
        notes.append(_or_at(fitted, kinds[cell % len(kinds)], cell // len(kinds), marginal[cell]))
    if layout.outlier_model.large:
        notes.append(f"error beyond {layout.outlier_model.large:g} prediction sds")
    return notes


def event_sizes(fitted: Fitted, sizes: sparse.csc_array, cell: int) -> np.ndarray:
    """Draws of an outlier's size, given that it is one, in the user's units."""
    layout = fitted.layout
    time, shock_type = divmod(cell, len(layout.shock_types))
    (positions, drawn), latent = column(sizes, cell), np.flatnonzero(layout.latent.cells == time)
    y = fitted.trace.shocks.values[positions, latent[0]] if latent.size else None
    return layout.effect(time, layout.shock_types[shock_type].series, drawn, y)


def _later_effect(fitted: Fitted, time: int, series: int, path: np.ndarray) -> float:
    """The sum of what a shock with this path, in the kernels' units, added to the records after its own time."""
    layout = fitted.layout
    times = time + 1 + np.flatnonzero(layout.data.observed[time + 1 :, series] & (path[1 : len(path) - time] != 0))
    y = layout.y[times, series]
    with_it, without = (
        layout.transform.inverse(layout.units.centre + layout.units.scale * part, rounded=False)
        for part in (y, y - path[times - time])
    )
    return float(np.sum(with_it - without))


def _shock_row(fitted: Fitted, sizes: sparse.csc_array, event: Rivals, responses: np.ndarray, note: str) -> Row:
    layout = fitted.layout
    time, k = divmod(event.cells[0], len(layout.shock_types))
    shock, series, _ = layout.shock_types[k]
    draws = event_sizes(fitted, sizes, event.cells[0])
    size = lower = upper = impact = np.nan
    if draws.size:
        size, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
        path = np.median(column(sizes, event.cells[0])[1]) * responses[k]
        impact = size + _later_effect(fitted, time, series, path)
    percent = float(layout.percent(time, series, np.array(size)))
    return Row(time, series, shock.kind, event.probability, size, lower, upper, note, percent, -1, impact, event.cells)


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
    cells = np.unique(event.firsts) * len(layout.shock_types) + layout.outlier_model.kinds.index("episode")
    impact = float(np.median(effects.total))
    note = "; ".join(notes + rivals)
    return Row(
        event.first, 0, "episode", event.probability, size, lower, upper, note, percent, event.last, impact, [*cells]
    )


def _holders(sizes: sparse.csc_array, event: Rivals) -> np.ndarray:
    """Which draws have the event."""
    found = np.zeros(sizes.shape[0], bool)
    for cell in event.cells:
        found[column(sizes, cell)[0]] = True
    return found


def _rivals_of(stretch: Stretch, times: np.ndarray, holders: list[np.ndarray]) -> list[int]:
    """The groups of shocks that lie in or beside it, and are seldom in the same draw."""
    near = np.flatnonzero((times >= stretch.first - REACH) & (times <= stretch.last + REACH))
    return [i for i in near if holders[i][stretch.draws].mean() <= holders[i].mean() / 3]


def find_rows(fitted: Fitted, threshold: float) -> list[Row]:
    """In order of time. An episode and its rivals tell of one event, so only the likelier account is listed."""
    layout = fitted.layout
    sizes = size_draws(fitted)
    marginal = fitted.trace.probability.mean(axis=0).ravel()
    responses = _responses(fitted)
    episodes = stretches(fitted, min(threshold, _COUNTED))
    # A group that is likelier than an episode may reach the threshold with its help.
    groups = group_rivals(fitted, sizes, threshold / 2 if episodes else threshold)
    times, kinds = np.divmod([group.cells[0] for group in groups], len(layout.shock_types))
    holders = [_holders(sizes, group) for group in groups] if episodes else []
    chances = [group.probability for group in groups]
    notes = [_notes(fitted, group, marginal, responses) for group in groups]
    hidden: set[int] = set()
    listed = []
    for stretch in episodes:
        rivals = _rivals_of(stretch, times, holders)
        if all(stretch.probability >= groups[i].probability for i in rivals):
            if stretch.probability >= threshold:
                hidden.update(rivals)
                names = [(layout.shock_types[kinds[i]].shock.kind, times[i], chances[i]) for i in rivals[:3]]
                listed.append((stretch, [_or_at(fitted, *name) for name in names if name[2] >= _NAMED]))
            continue
        # Where shocks are likelier, the episode is one more way in which something happened there.
        for i in (i for i in rivals if groups[i].probability > stretch.probability):
            holders[i][stretch.draws] = True
            chances[i] = max(chances[i], float(holders[i].mean()))
            if stretch.probability >= _NAMED:
                notes[i].append(_or_at(fitted, "episode", stretch.first, stretch.probability))
    rows = [
        _shock_row(fitted, sizes, group._replace(probability=chances[i]), responses, "; ".join(notes[i]))
        for i, group in enumerate(groups)
        if chances[i] >= threshold and i not in hidden
    ]
    effects = effects_of(fitted, [stretch for stretch, _ in listed])
    rows += [_episode_row(fitted, stretch, own, named) for (stretch, named), own in zip(listed, effects, strict=True)]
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
