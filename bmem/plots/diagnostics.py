"""Figures about a fit: residual checks, one event's size, and influence functions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from bmem.plots.style import DATA, MAIN, label_time, line_style, panels, plain, positions
from bmem.system.kinds import KINDS

# Below this chance of having ended, the rest shows in two decimals and gets a title.
_SURELY_ENDED = 0.995


def residuals(values: pd.Series, checks: pd.DataFrame, ax: Any) -> Figure:
    if ax is None:
        _, mosaic = pyplot.subplot_mosaic("aa;bc", figsize=(9, 5.5), layout="constrained")
        ax = list(mosaic.values())
    figure, (course, correlations, quantiles) = panels(ax, [1, 1, 1])
    course.axhline(0, color=DATA, linewidth=0.6)
    course.plot(positions(values.index), values, ".", color=MAIN, markersize=4)
    course.set_ylabel("standardized residual")
    label_time(course, values.index)

    ordered = np.sort(values.dropna().to_numpy())
    bound = 1.96 / np.sqrt(ordered.size)  # holds 95% of the autocorrelations of white noise
    correlations.axhspan(-bound, bound, color=DATA, alpha=0.15, linewidth=0)
    correlations.bar(checks.index, checks["autocorrelation"], width=0.35, color=MAIN)
    correlations.xaxis.set_major_locator(MaxNLocator(integer=True))
    correlations.set(xlabel="lag", ylabel="autocorrelation")
    p_value = checks["p_value"].iloc[-1]
    if np.isfinite(p_value):
        title = f"Box–Ljung p = {p_value:.2g} at lag {checks.index[-1]}"
        correlations.set_title(title, fontsize="medium")

    quantiles.axline((0, 0), slope=1, color=DATA, linewidth=0.8)
    normal = special.ndtri((np.arange(ordered.size) + 0.5) / ordered.size)
    quantiles.plot(normal, ordered, ".", color=MAIN, markersize=4)
    quantiles.set(xlabel="normal quantile", ylabel="residual quantile")
    return figure


def event(sizes: np.ndarray, kind: str, time: str, probability: float, ax: Any) -> Figure:
    figure, (axis,) = panels(ax, [3.0], figsize=(6, 3.6))
    lower, median, upper = np.quantile(sizes, [0.025, 0.5, 0.975])
    span = tuple(np.quantile(sizes, [0.001, 0.999]))
    axis.hist(sizes, bins=40, range=span, density=True, color=KINDS[kind].colour, alpha=0.6)
    axis.axvline(median, color="black", linewidth=1, label=f"median {median:.3g}")
    interval = f"95%: {lower:.3g} to {upper:.3g}"
    axis.plot([lower, upper], [0, 0], color="black", linewidth=4, clip_on=False, label=interval)
    axis.set(xlabel="size, if it happened", ylabel="posterior density")
    axis.set_title(plain(f"{kind} at {time}: probability {probability:.2f}"), fontsize="medium")
    axis.legend(frameon=False)
    return figure


def episode(
    sizes: np.ndarray, ends: pd.DataFrame, time: str, probability: float, ax: Any
) -> Figure:
    """`ends` has each time's chance of being the `first` and the `last`. The rest goes on."""
    figure, axes = panels(ax, [2.2, 1.6, 1.6], first_alone=True, figsize=(7, 6.5), sharex=False)
    event(sizes, "episode", time, probability, axes[0])
    axes[0].set_xlabel("average size, if it happened")
    for axis, name in zip(axes[1:], ends, strict=False):
        chances = ends[name]
        axis.vlines(positions(ends.index), 0, chances, color=KINDS["episode"].colour, linewidth=3)
        axis.set(ylabel=f"chance of {name} time", ylim=(0, 1))
        label_time(axis, ends.index)
        if chances.sum() < _SURELY_ENDED:
            title = f"still running: {1 - chances.sum():.2f}"
            axis.set_title(title, fontsize="medium", loc="right")
    return figure


def influence(curves: pd.DataFrame, ax: Any) -> Figure:
    """One column per method; the index is the size of the error."""
    figure, (axis,) = panels(ax, [3.8], figsize=(8, 4.4))
    for i, (name, curve) in enumerate(curves.items()):
        axis.plot(curves.index, curve, label=plain(name), **line_style(i))
    axis.axhline(0, color=DATA, linewidth=0.6)
    axis.set(xlabel="prediction error, in sds", ylabel="influence on the level", ylim=(-5, 5))
    axis.legend(frameon=False, fontsize="small", loc="upper left")
    return figure
