"""What all figures share. Colours are Okabe and Ito's, and never the only cue."""

import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib.dates as dates
import numpy as np
import pandas as pd
from matplotlib import font_manager, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bmem.errors import InputError

DATA = "#333333"
MAIN = "#0072B2"
RANGE = "#B3D9F0"
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
# These fonts have a box for every character.
_LAST_RESORTS = ("Last Resort", ".LastResort")


def line_style(number: int) -> dict[str, Any]:
    """The colour and the dashes of one of several lines."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def _lacking(file: str, characters: frozenset[str]) -> frozenset[str]:
    font = font_manager.get_font(file)
    return frozenset(c for c in characters if not font.get_char_index(ord(c)))


@cache
def _families_with(characters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Installed font families that have these characters, and the characters that none has."""
    manager = font_manager.fontManager
    families = []
    # Matplotlib lists the fonts once, and misses those installed later.
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(file)
    lacks = {}
    for font in manager.ttflist:
        if not font.name.startswith(_LAST_RESORTS):
            with suppress(OSError, RuntimeError):
                lacks[font.name] = _lacking(font.fname, characters)
    for family in sorted(lacks, key=lambda name: (len(lacks[name]), "Sans" not in name, name)):
        if not characters <= lacks[family]:
            families.append(family)
            characters &= lacks[family]
    return families, characters


@cache
def _warn_of_boxes() -> None:
    warnings.warn(
        "No installed font has all the characters of a name, so plots show some as boxes. "
        "Install a font for that script, such as Noto Sans CJK for Chinese or Japanese, or "
        "rename the series.",
        stacklevel=2,
    )


class _Figure(Figure):
    """A figure whose texts turn to other installed fonts for characters that their own lacks."""

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                own = font_manager.findfont(text.get_fontproperties())
                lacking = _lacking(own, frozenset(filter(str.isprintable, text.get_text())))
                if lacking:
                    families, boxes = _families_with(lacking)
                    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
                    if boxes:
                        _warn_of_boxes()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            super().draw(renderer)


def panels(
    ax: Any, heights: list[float], first_alone: bool = False, **options: Any
) -> tuple[Figure, list[Axes]]:
    """The user's axes, or a new figure of stacked panels with these heights in inches."""
    if ax is None:
        options = {"sharex": True, "figsize": (9, sum(heights) + 0.6), **options}
        figure, grid = pyplot.subplots(
            len(heights),
            height_ratios=heights,
            layout="constrained",
            squeeze=False,
            FigureClass=_Figure,
            **options,
        )
        axes = list(grid.ravel())
        for axis in axes:
            axis.spines[["top", "right"]].set_visible(False)
        return figure, axes
    axes = list(np.ravel(ax))
    if len(axes) != len(heights) and not (first_alone and len(axes) == 1):
        raise InputError(
            f"This plot has {len(heights)} panel(s), but ax holds {len(axes)}. "
            "Pass one for each, or none."
        )
    return axes[0].figure, axes


def small_panel() -> Axes:
    """The axes of a figure that pyplot knows nothing of, and so never shows."""
    axis = _Figure(figsize=(8, 2.7), layout="constrained").add_subplot()
    axis.spines[["top", "right"]].set_visible(False)
    return axis


def plain(text: Any) -> str:
    """The user's text, kept from being read as mathematics or, in a legend, as a hidden label."""
    shown = str(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def positions(index: pd.Index) -> Any:
    """Where labels go on the horizontal axis."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def time_title(index: pd.Index) -> str:
    name = str(index.name or "time")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return f"{name} ({index.tz})" if getattr(index, "tz", None) else name
    if isinstance(index, pd.TimedeltaIndex):
        return f"{name} (seconds)"
    return name if index.dtype.kind in "iuf" else f"{name} (position)"


def label_time(axis: Axes, index: pd.Index) -> None:
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        locator = dates.AutoDateLocator()
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axis.set_xlabel(plain(time_title(index)))


def legend_above(axis: Axes, columns: int = 6) -> None:
    axis.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderaxespad=0.2
    )


def value_limits(y: pd.Series, expected: pd.DataFrame) -> tuple[float, float] | None:
    """Limits for the values, if a few wide ranges, as at a rare holiday, would flatten the data."""
    low = y.min()
    high = y.max()
    margin = 0.05 * (high - low) + (expected["upper"] - expected["lower"]).median()
    beyond = expected["lower"].min() < low - margin or expected["upper"].max() > high + margin
    return (float(low - margin), float(high + margin)) if beyond and margin > 0 else None
