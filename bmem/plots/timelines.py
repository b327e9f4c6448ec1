"""Figures with time on the horizontal axis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmem.io.output.formatting import LEADING, by_impact
from bmem.io.timeindex.labels import iso_time
from bmem.io.timeindex.wording import date_rewriter
from bmem.plots.style import (
    DATA,
    MAIN,
    RANGE,
    label_time,
    legend_above,
    line_style,
    panels,
    plain,
    positions,
    value_limits,
)
from bmem.system.kinds import KINDS

# More dots than this would run together across the figure.
_DOTS_UP_TO = 400
# The height in inches of a panel with nothing to show. It shrinks to a line of text, but stays,
# since callers index `figure.axes`.
_LINE = 0.25
# With more than this share missing, the data get dots too, since a line skips lone points.
_GAPPY_SHARE = 0.2
# Evidence above the first gets a bar. Above the second, its kind must be in a legend.
_LEAST_DRAWN = 0.01
_LEAST_IN_LEGEND = 0.2
# A component up to this share of the largest one is called zero.
_ROUNDING = 1e-12
# A forecast is drawn after so many times its length of data, and at least so many points.
_PAST_PER_STEP = 5
_SHORTEST_PAST = 60


def _style(kind: str) -> tuple[str, str]:
    return KINDS[kind].colour, KINDS[kind].marker


def _draw_data(axis: Axes, y: pd.Series) -> None:
    dots = "." if len(y) <= _DOTS_UP_TO or y.isna().mean() > _GAPPY_SHARE else ""
    width = 0.7 if len(y) <= 3 * _DOTS_UP_TO else 0.4
    axis.plot(
        positions(y.index), y, color=DATA, linewidth=width, marker=dots, markersize=3, label="data"
    )
    axis.set_ylabel(plain(y.name))
    ticks = axis.yaxis.get_major_locator()
    if isinstance(ticks, MaxNLocator) and not (y % 1).any():
        ticks.set_params(integer=True)


def _say(axis: Axes, label: str, text: str) -> None:
    axis.text(0.01, 0.5, text, transform=axis.transAxes, va="center", color=DATA, style="italic")
    axis.set_ylabel(label, rotation=0, ha="right", va="center")
    axis.set_yticks([])


def _rows(index: pd.Index, events: pd.DataFrame) -> np.ndarray:
    return index.get_indexer(pd.Index(events["time"]))


def _mark_events(axis: Axes, y: pd.Series, events: pd.DataFrame) -> None:
    events = events[_rows(y.index, events) >= 0]
    for kind, group in events.groupby("kind"):
        rows = _rows(y.index, group)
        colour, marker = _style(kind)
        axis.scatter(
            positions(y.index)[rows],
            y.to_numpy()[rows],
            s=55,
            zorder=3,
            label=kind,
            marker=marker,
            facecolors="none",
            edgecolors=colour,
            linewidths=1.5,
        )
    for episode in events[events["end"].notna()].itertuples():
        first, last = y.index.get_indexer(pd.Index([episode.time, episode.end]))
        x = positions(y.index)[first : last + 1]
        colour = _style(str(episode.kind))[0]
        axis.axvspan(x[0], x[-1], color=colour, alpha=0.15, linewidth=0, zorder=0)
        # In a long series the shade is a hair, and the farthest point need not be the first.
        axis.scatter(x, y.iloc[first : last + 1], s=12, color=colour, zorder=3)


def _name_events(axis: Axes, y: pd.Series, events: pd.DataFrame) -> None:
    """Number those with most impact, and date them in a key, where no two labels can collide."""
    leading = by_impact(events)[:LEADING]
    dated = date_rewriter(y.index)
    x = positions(y.index)
    beside: dict[str, Any] = {"xytext": (5, 4), "textcoords": "offset points"}
    key = []
    for rank, row in enumerate(_rows(y.index, leading), 1):
        axis.annotate(str(rank), (x[row], y.iloc[row]), fontsize="small", weight="bold", **beside)
        key.append(f"{rank}: {dated(str(iso_time(y.index[row])))}")
    if len(events) > LEADING:
        key.append(f"and {len(events) - LEADING} smaller")
    text = plain("By impact  " + ";  ".join(key))
    axis.set_title(text, loc="left", fontsize="small", pad=26, wrap=True)


def _draw_sizes(axis: Axes, index: pd.Index, events: pd.DataFrame) -> None:
    if not len(events):
        _say(axis, "size", "no events at this threshold")
        return
    axis.axhline(0, color=DATA, linewidth=0.6)
    axis.set_ylabel("size")
    x = positions(index)
    for kind, group in events.groupby("kind"):
        colour, marker = _style(kind)
        at = x[_rows(index, group)]
        axis.vlines(at, group["lower"], group["upper"], color=colour, linewidth=1.2)
        axis.plot(at, group["size"], marker, color=colour, markersize=4.5)


def _draw_evidence(
    axis: Axes, x: np.ndarray, evidence: pd.DataFrame, label: str, events: pd.DataFrame
) -> None:
    """A stem stacks the evidence for every kind, and ends in the marker of the likeliest."""
    heights = evidence.fillna(0)
    if label == "probability":  # two kinds can happen at once, so their sum can pass 1
        heights = heights.div(heights.sum(axis=1).clip(lower=1), axis=0)
    tops = heights.cumsum(axis=1)
    total = heights.sum(axis=1).to_numpy()
    likeliest = heights.to_numpy().argmax(axis=1)
    marked_above = 3 if label == "|score|" else 0.2
    for k, kind in enumerate(heights.columns):
        colour, marker = _style(kind)
        own = heights[kind].to_numpy()
        top = tops[kind].to_numpy()
        shown = own > _LEAST_DRAWN
        marked = (total > marked_above) & (likeliest == k)
        axis.vlines(x[shown], (top - own)[shown], top[shown], color=colour, linewidth=1.2)
        axis.plot(x[marked], total[marked], marker, color=colour, markersize=3.5, label=kind)
    # The first panel's legend has only the kinds of the events.
    if not set(evidence.columns[evidence.max() > _LEAST_IN_LEGEND]) <= set(events["kind"]):
        legend_above(axis)
    axis.set_ylim(0, 1.08 * max(1.0, total.max()))
    axis.set_ylabel(label)


def overview(
    y: pd.Series,
    expected: pd.DataFrame,
    events: pd.DataFrame,
    evidence: pd.DataFrame,
    label: str,
    noise: pd.DataFrame | None,
    ax: Any,
) -> Figure:
    """`evidence` is time × kind, and `label` says what it measures.

    `noise` is the volatility, if any.
    """
    with_noise = noise is not None and (ax is None or np.size(ax) == 4)
    heights = [3.2, 1.3 if len(events) else _LINE, 1.3]
    if with_noise:
        heights.append(1.3)
    figure, axes = panels(ax, heights, first_alone=True)
    x = positions(y.index)
    _draw_data(axes[0], y)
    axes[0].fill_between(
        x,
        expected["lower"],
        expected["upper"],
        color=RANGE,
        linewidth=0,
        label="95% expected range",
    )
    if limits := value_limits(y, expected):
        axes[0].set_ylim(*limits)
    _mark_events(axes[0], y, events)
    if len(events):
        _name_events(axes[0], y, events)
    legend_above(axes[0])
    label_time(axes[-1], y.index)
    if len(axes) == 1:
        return figure
    _draw_sizes(axes[1], y.index, events)
    _draw_evidence(axes[2], x, evidence, label, events)
    if noise is not None and with_noise:
        axes[3].fill_between(x, noise["lower"], noise["upper"], color=MAIN, alpha=0.25, linewidth=0)
        axes[3].plot(x, noise["volatility"], color=MAIN, linewidth=1.1)
        axes[3].set(ylabel="noise, × typical", ylim=(0, None))
    return figure


def components(table: pd.DataFrame, slight: set[str], ax: Any) -> Figure:
    """Columns come in threes: a mean, and the ends of its band.

    The `slight` ones are described and not drawn.
    """
    names = table.columns[::3]
    x = positions(table.index)
    figure, axes = panels(ax, [_LINE if name in slight else 1.35 for name in names])
    for axis, name in zip(axes, names, strict=True):
        if name in slight:
            most = table[name].abs().max()
            # Undoing a transform leaves rounding errors.
            is_zero = most <= _ROUNDING * table[names].abs().max(axis=None)
            text = "zero throughout"
            if not is_zero:
                text = f"negligible: its mean stays within ±{most:.2g}"
            _say(axis, plain(name), text)
            continue
        colour = next((kind.colour for kind in KINDS.values() if kind.column == name), MAIN)
        axis.fill_between(
            x, table[f"{name}_lower"], table[f"{name}_upper"], color=colour, alpha=0.25, linewidth=0
        )
        axis.plot(x, table[name], color=colour, linewidth=1.1)
        axis.set_ylabel(plain(name))
    label_time(axes[-1], table.index)
    return figure


def effects(y: pd.Series, table: pd.DataFrame, label: str, prob: float, ax: Any) -> Figure:
    """`table` holds the series `without` what `label` names, and its band."""
    figure, axes = panels(ax, [3.2, 1.5], first_alone=True)
    x = positions(y.index)
    band: dict[str, Any] = {"color": MAIN, "alpha": 0.25, "linewidth": 0}
    axes[0].plot(x, table["without"], color=MAIN, linewidth=1.1, label=plain(f"without {label}"))
    axes[0].fill_between(x, table["lower"], table["upper"], label=f"{prob:.0%} band", **band)
    _draw_data(axes[0], y)
    legend_above(axes[0])
    label_time(axes[-1], y.index)
    if len(axes) > 1:
        axes[1].axhline(0, color=DATA, linewidth=0.6)
        axes[1].fill_between(x, y - table["upper"], y - table["lower"], **band)
        axes[1].plot(x, y - table["without"], color=MAIN, linewidth=1.1)
        axes[1].set_ylabel("effect")
    return figure


def forecast(
    y: pd.Series, table: pd.DataFrame, events: pd.DataFrame, prob: float, ax: Any
) -> Figure:
    figure, (axis,) = panels(ax, [3.4])
    # Plain labels are drawn at their positions, which a slice would lose.
    has_plain_labels = y.index.dtype.kind == "O" and not isinstance(y.index, pd.PeriodIndex)
    recent = y if has_plain_labels else y.iloc[-max(_SHORTEST_PAST, _PAST_PER_STEP * len(table)) :]
    x = positions(table.index)
    _draw_data(axis, recent)
    _mark_events(axis, recent, events)
    axis.plot(x, table["forecast"], color=MAIN, marker=".", markersize=3, label="forecast")
    band: dict[str, Any] = {"color": MAIN, "alpha": 0.25, "linewidth": 0 if len(x) > 1 else 5}
    axis.fill_between(x, table["lower"], table["upper"], label=f"{prob:.0%} interval", **band)
    legend_above(axis)
    label_time(axis, y.index)
    return figure


def overlay(
    y: pd.Series, signals: dict[str, pd.Series], events: dict[str, pd.DataFrame], ax: Any
) -> Figure:
    figure, axes = panels(ax, [3.2, 0.4 + 0.3 * len(signals)], first_alone=True)
    x = positions(y.index)
    axes[0].plot(x, y, ".", color=DATA, markersize=3, label="data")
    axes[0].set_ylabel(plain(y.name))
    for i, (name, signal) in enumerate(signals.items()):
        axes[0].plot(x, signal, linewidth=1.2, label=plain(name), **line_style(i))
    longest_name = max(len(str(name)) for name in signals)
    legend_above(axes[0], 6 if longest_name < 20 else 1)
    label_time(axes[-1], y.index)
    if len(axes) == 1:
        return figure
    flags = pd.concat([table.assign(row=row) for row, table in enumerate(events.values())])
    for kind, group in flags.groupby("kind"):
        colour, marker = _style(kind)
        at = x[_rows(y.index, group)]
        axes[1].plot(at, group["row"], marker, color=colour, markersize=5, label=kind)
    if len(flags):
        legend_above(axes[1])
    axes[1].set_yticks(range(len(events)), [plain(name) for name in events])
    axes[1].set_ylim(len(events) - 0.5, -0.5)
    axes[1].set_ylabel("flagged by")
    axes[1].grid(axis="y", linewidth=0.4)
    return figure
