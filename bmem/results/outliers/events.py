"""From shock draws to a table with one row per event."""

import numpy as np
import pandas as pd
from scipy import sparse

from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.locating import labels_at
from bmem.kernels.kalman.simulate import simulate_from
from bmem.results.episode import Episode
from bmem.results.fitted import Fitted
from bmem.results.outliers.rivals import Rivals, column, group_rivals, size_draws
from bmem.results.prediction.smoothing import clean_band


def _same_effect(fitted: Fitted, time: int, first: int, second: int) -> bool:
    """Whether two kinds of shock at one time would change the observed values in the same way."""
    layout = fitted.layout
    system = layout.system(np.median(fitted.trace.flat_values, axis=0))
    system.slab[:] = 1.0
    (p, m), shock_types, steps = system.Z.shape[1:], len(layout.shock_types), min(len(layout.y) - time, 200)
    effects = []
    for size, shock_type in ((0.0, first), (1.0, first), (1.0, second)):
        noise = np.zeros((steps + 1, m + p + shock_types))
        noise[0, m + p + shock_type] = size
        path = simulate_from(system, time, np.zeros(m), np.zeros((m, m)), np.ones((steps, shock_types)), noise)
        effects.append(path[layout.data.observed[time : time + steps]])
    return bool(np.allclose(effects[1] - effects[0], effects[2] - effects[0], atol=1e-6))


def _note(fitted: Fitted, event: Rivals | Episode, marginal: np.ndarray) -> str:
    if isinstance(event, Episode):
        return "fades after its end" * (event.kind == "transient")
    layout, shock_types = fitted.layout, len(fitted.layout.shock_types)
    time, lead = divmod(event.cells[0], shock_types)
    alike = [
        k
        for k, shock_type in enumerate(layout.shock_types)
        if k != lead
        and layout.allowed[time, k]
        and time * shock_types + k in event.cells
        and _same_effect(fitted, time, lead, k)
    ]
    notes = (
        [f"can't be told apart from {' or '.join(layout.shock_types[k].shock.kind for k in alike)}"] if alike else []
    )
    rivals = [cell for cell in event.cells[1:] if marginal[cell] >= 0.05 and cell - time * shock_types not in alike]
    for cell in sorted(rivals, key=lambda cell: -marginal[cell])[:3]:
        kind, when = layout.shock_types[cell % shock_types].shock.kind, iso_time(layout.data.index[cell // shock_types])
        notes.append(f"or {kind} at {when} ({marginal[cell]:.2f})")
    if layout.outlier_model.large:
        notes.append(f"error beyond {layout.outlier_model.large:g} prediction sds")
    return "; ".join(notes)


def event_sizes(fitted: Fitted, sizes: sparse.csc_array, cell: int) -> np.ndarray:
    """Draws of an outlier's size, given that it is one, in the user's units."""
    layout = fitted.layout
    time, shock_type = divmod(cell, len(layout.shock_types))
    (positions, drawn), latent = column(sizes, cell), np.flatnonzero(layout.latent.cells == time)
    y = fitted.trace.shocks.values[positions, latent[0]] if latent.size else None
    return layout.effect(time, layout.shock_types[shock_type].series, drawn, y)


def _start(fitted: Fitted, event: Rivals | Episode) -> tuple[int, int, str]:
    """Its time, series and kind."""
    if isinstance(event, Episode):
        return event.first, event.series, event.kind
    time, k = divmod(event.cells[0], len(fitted.layout.shock_types))
    return time, fitted.layout.shock_types[k].series, fitted.layout.shock_types[k].shock.kind


def find_events(fitted: Fitted, sizes: sparse.csc_array, threshold: float) -> list[Rivals | Episode]:
    """The rows of `outliers`: the episodes, and the groups of rivals that lie outside them."""
    taken, covered = {cell for each in fitted.episodes for cell in each.cells}, fitted.in_episodes
    events: list[Rivals | Episode] = [each for each in fitted.episodes if each.probability >= threshold]
    for rivals in group_rivals(fitted, sizes, threshold):
        if rivals.cells[0] not in taken and not covered[_start(fitted, rivals)[:2]]:
            events.append(rivals)
    return sorted(events, key=lambda event: (_start(fitted, event)[0], event.cells[0]))


def _episode_sizes(fitted: Fitted) -> dict[Episode, list[float]]:
    """How far the records lay from the bridge, on average: the size, its limits, and its percentage."""
    if not fitted.episodes:
        return {}
    layout, found = fitted.layout, {}
    middle, low, high = clean_band(fitted, True, 0.95)
    for episode in fitted.episodes:
        times, j = np.arange(episode.first, episode.last + 1), episode.series
        times = times[layout.data.observed[times, j]]
        size, lower, upper = (layout.recorded.values[times, j] - part[times, j] for part in (middle, high, low))
        percent = np.average(layout.percent(times, j, size), weights=np.abs(middle[times, j]) + 1e-300)
        found[episode] = [size.mean(), lower.mean(), upper.mean(), percent]
    return found


def _sizes(fitted: Fitted, sizes: sparse.csc_array, event: Rivals) -> list[float]:
    draws = event_sizes(fitted, sizes, event.cells[0])
    summary = np.quantile(draws, [0.5, 0.025, 0.975]) if draws.size else np.full(3, np.nan)
    return [*summary, float(fitted.layout.percent(*_start(fitted, event)[:2], summary[0]))]


def shock_table(fitted: Fitted, threshold: float) -> pd.DataFrame:
    data, sizes, of_episodes = fitted.layout.data, size_draws(fitted), _episode_sizes(fitted)
    marginal = fitted.trace.probability.mean(axis=0).ravel()
    events = find_events(fitted, sizes, threshold)
    starts = [_start(fitted, event) for event in events]
    summaries = [of_episodes[e] if isinstance(e, Episode) else _sizes(fitted, sizes, e) for e in events]
    size, lower, upper, percent = np.reshape(summaries, (-1, 4)).T
    columns: dict[str, object] = {
        "kind": pd.array([kind for *_, kind in starts], dtype="str"),
        "probability": np.array([event.probability for event in events]),
        "size": size,
        "lower": lower,
        "upper": upper,
        "note": pd.array([_note(fitted, event, marginal) for event in events], dtype="str"),
        "percent": percent,
        "end": labels_at(data.index, [event.last if isinstance(event, Episode) else -1 for event in events]),
    }
    return data.events([start[0] for start in starts], [start[1] for start in starts], columns)
