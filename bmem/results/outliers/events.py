"""From shock draws to a table with one row per event."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bmem.io.timeindex.index import iso_time
from bmem.kernels.kalman.simulate import simulate_from
from bmem.results.fitted import Fitted

# Shocks less likely than this are never rivals, and rivals lie within this many steps of one another.
_NEGLIGIBLE, _REACH = 0.004, 3


class Event(NamedTuple):
    """Cells are time * K + k, for the k-th of K shock types; the first is the likeliest."""

    cells: list[int]
    probability: float


def size_draws(fitted: Fitted) -> sparse.csc_array:
    """(kept draws, cells) sizes in the kernels' units, zero where there is no outlier."""
    shocks = fitted.trace.shocks
    shape = (len(shocks.draws), fitted.layout.allowed.size)
    sizes = sparse.csr_array((shocks.sizes, shocks.cells, shocks.bounds), shape=shape).tocsc()
    sizes.eliminate_zeros()
    return sizes


def column(sizes: sparse.csc_array, cell: int | np.integer) -> tuple[np.ndarray, np.ndarray]:
    """The draws in which a cell is an outlier, and its sizes in them."""
    span = slice(sizes.indptr[cell], sizes.indptr[cell + 1])
    return sizes.indices[span], sizes.data[span]


def find_events(fitted: Fitted, sizes: sparse.csc_array, threshold: float) -> list[Event]:
    """Group shocks that are rival explanations: near in time, and seldom in the same draw."""
    layout, marginal = fitted.layout, fitted.trace.probability.mean(axis=0).ravel()
    shock_types, draws = len(layout.shock_types), sizes.shape[0]
    series = np.tile([shock_type.series for shock_type in layout.shock_types], len(layout.y))
    # Distance is counted in observed times, so that rivals may lie on both sides of a gap.
    clock = np.repeat(np.cumsum(layout.data.observed.any(axis=1)), shock_types)
    untaken = layout.allowed.ravel() & (marginal >= min(_NEGLIGIBLE, threshold))
    seeds = np.flatnonzero(untaken & (marginal >= threshold / 25))
    events = []
    for seed in seeds[np.argsort(-marginal[seeds], kind="stable")]:
        if not untaken[seed]:
            continue
        untaken[seed] = False
        cells, count = [int(seed)], np.zeros(draws)
        count[column(sizes, seed)[0]] = 1
        while (rival := _next_rival(cells, count, sizes, marginal, untaken, clock, series)) is not None:
            untaken[rival] = False
            cells.append(rival)
            count[column(sizes, rival)[0]] += 1
        # The marginals can't be added, since rivals do occur together at times.
        probability = max(marginal[seed], np.mean(count > 0) if len(cells) > 1 else 0.0)
        if probability >= threshold:
            events.append(Event(cells, float(probability)))
    return sorted(events, key=lambda event: event.cells[0])


def _next_rival(
    cells: list[int],
    count: np.ndarray,
    sizes: sparse.csc_array,
    marginal: np.ndarray,
    untaken: np.ndarray,
    clock: np.ndarray,
    series: np.ndarray,
) -> int | None:
    low, high = np.searchsorted(clock, [clock[min(cells)] - _REACH, clock[max(cells)] + _REACH + 1])
    near = low + np.flatnonzero(
        untaken[low:high] & (series[low:high] == series[cells[0]]) & (marginal[low:high] >= _NEGLIGIBLE)
    )
    present = int(np.count_nonzero(count))
    for cell in near[np.argsort(-marginal[near], kind="stable")]:
        draws = column(sizes, cell)[0]
        together = np.count_nonzero(count[draws])
        alone = len(draws) - together
        # A rival is several times likelier where the event is otherwise unexplained, and not just by chance.
        expected = alone * present / max(len(count) - present, 1)
        if expected >= 4 and together < expected / 3 and alone >= 0.02 * min(present, len(count) - present) + 2:
            return int(cell)
    return None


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


def _note(fitted: Fitted, event: Event, marginal: np.ndarray) -> str:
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


def shock_table(fitted: Fitted, threshold: float) -> pd.DataFrame:
    layout, sizes = fitted.layout, size_draws(fitted)
    marginal = fitted.trace.probability.mean(axis=0).ravel()
    events = find_events(fitted, sizes, threshold)
    leads = [divmod(event.cells[0], len(layout.shock_types)) for event in events]
    draws = [event_sizes(fitted, sizes, event.cells[0]) for event in events]
    summary = np.array([np.quantile(d, [0.5, 0.025, 0.975]) if d.size else [np.nan] * 3 for d in draws]).reshape(-1, 3)
    columns: dict[str, object] = {
        "kind": pd.array([layout.shock_types[shock_type].shock.kind for _, shock_type in leads], dtype="str"),
        "probability": np.array([event.probability for event in events]),
        **dict(zip(("size", "lower", "upper"), summary.T, strict=True)),
        "note": pd.array([_note(fitted, event, marginal) for event in events], dtype="str"),
    }
    times = np.array([time for time, _ in leads], int)
    series = np.array([layout.shock_types[k].series for _, k in leads], int)
    return layout.data.events(times, series, columns | {"percent": layout.percent(times, series, summary[:, 0])})
