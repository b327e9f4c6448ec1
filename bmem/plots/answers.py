"""The figures of an event's impact, of a seasonal adjustment, and of common events."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from bmem.io.timeindex.labels import iso_time
from bmem.io.timeindex.wording import date_rewriter
from bmem.plots.style import DATA, MAIN, RANGE, label_time, legend_above, panels, plain, positions

_PALE = "#999999"
_COMMON = "#D55E00"
# More series than this are drawn without their names, and more events without their dates.
_MOST_NAMES = 40
_MOST_DATES = 12
# A series' own outliers are drawn from this probability on.
_FAINT = 0.1


def _band(axis: Axes, middle: pd.Series, lower: pd.Series, upper: pd.Series, label: str) -> None:
    x = positions(middle.index)
    if len(x) == 1:
        axis.vlines(x, lower, upper, color=RANGE, linewidth=6, label="95% interval")
        axis.plot(x, middle, ".", color=MAIN, label=label)
        return
    axis.fill_between(x, lower, upper, color=RANGE, linewidth=0, label="95% interval")
    axis.plot(x, middle, color=MAIN, linewidth=1.2, label=label)


def impact(y: pd.Series, errors: pd.Series, effect: pd.DataFrame, ax: Any) -> Figure:
    """`errors` are those of the predictions before the start, and `effect` is `Impact.effect`."""
    figure, axes = panels(ax, [2.6, 1.7, 1.7], first_alone=True)
    before = y.iloc[: len(errors)]
    after = y.iloc[len(errors) :]
    earlier = positions(errors.index)
    axes[0].plot(positions(y.index), y, color=DATA, linewidth=1, label="data", zorder=3)
    axes[0].plot(earlier, before - errors, ":", color=MAIN, linewidth=1, label="one step ahead")
    limits = after - effect["upper"], after - effect["lower"]
    _band(axes[0], effect["predicted"], *limits, "without the event")
    axes[0].set_ylabel(plain(y.name))
    legend_above(axes[0])
    if len(axes) > 1:
        axes[1].plot(earlier, errors, ":", color=MAIN, linewidth=1)
        _band(axes[1], effect["effect"], effect["lower"], effect["upper"], "effect")
        _band(axes[2], effect["total"], effect["total_lower"], effect["total_upper"], "total")
        for axis, label in zip(axes[1:], ("effect", "total effect"), strict=True):
            axis.axhline(0, color=DATA, linewidth=0.6)
            axis.set_ylabel(label)
    for axis in axes:
        axis.axvline(positions(effect.index)[0], color=_PALE, linestyle="--", linewidth=1)
    label_time(axes[-1], y.index)
    return figure


def adjusted(y: pd.Series, table: pd.DataFrame) -> Figure:
    """`table` is that of `adjust`."""
    removed = [name for name in ("seasonal", "calendar") if table[name].any()]
    figure, axes = panels(None, [3.0] + [1.2] * len(removed))
    x = positions(y.index)
    axes[0].plot(x, y, color=_PALE, linewidth=0.6, label="data", zorder=0)
    _band(axes[0], table["adjusted"], table["lower"], table["upper"], "adjusted")
    axes[0].set_ylabel(plain(y.name))
    legend_above(axes[0])
    for axis, name in zip(axes[1:], removed, strict=True):
        axis.plot(x, table[name], color=MAIN, linewidth=0.8)
        axis.set_ylabel(name)
    label_time(axes[-1], y.index)
    return figure


def common_events(evidence: pd.DataFrame, members: pd.DataFrame, ax: Any) -> Figure:
    """Both tables have a `series`, a `time` and a `probability`, which sizes and shades a mark."""
    names = pd.Index(evidence["series"].unique(), tupleize_cols=False)
    times = pd.Index(evidence["time"].unique()).sort_values()
    x = positions(times)
    height = np.clip(0.16 * len(names), 2.0, 6.4)
    figure, (axis,) = panels(ax, [height + 0.6])
    # In square points: a certain mark is nearly as high as its row.
    area = np.clip(60 * height / len(names), 2.0, 9.0) ** 2
    own = evidence[evidence["probability"] >= _FAINT]
    for table, label, colour, marker in (
        (members, "hit by a common event", _COMMON, "s"),
        (own, "an outlier, judged alone", MAIN, "."),
    ):
        where = x[times.get_indexer(table["time"])], names.get_indexer(table["series"])
        chances = table["probability"].to_numpy(float).clip(0, 1)
        colours = to_rgba_array([colour] * len(table))
        colours[:, 3] = chances
        axis.scatter(*where, s=area * chances, c=colours, marker=marker, linewidths=0)
        axis.scatter([], [], color=colour, marker=marker, label=label)
    common = times.get_indexer(members["time"].unique())
    dated = date_rewriter(times)
    for t in common:
        axis.axvline(x[t], color=_COMMON, linewidth=0.5, zorder=0)
    if 0 < len(common) <= _MOST_DATES:
        key = ";  ".join(dated(str(iso_time(times[t]))) for t in common)
        axis.set_title(plain(f"Common events  {key}"), loc="left", fontsize="small", pad=26)
    axis.plot(x[[0, -1]], [0, 0], alpha=0)  # so that the axis covers all times
    axis.set_ylim(len(names) - 0.3, -0.7)
    if len(names) <= _MOST_NAMES:
        axis.set_yticks(range(len(names)), map(plain, names), fontsize="small")
    else:
        axis.set_ylabel("series, in order")
    legend_above(axis)
    label_time(axis, times)
    return figure
