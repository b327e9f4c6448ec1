"""The first panel of `timelines.overview` as a description for plotly.js, with which a reader can zoom and hover."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bmem.io.output.formatting import as_text
from bmem.io.timeindex.wording import time_pattern
from bmem.plots.style import DATA, RANGE, positions, time_title, value_limits
from bmem.system.kinds import KINDS

_SYMBOLS = {
    "o": "circle",
    "s": "square",
    "^": "triangle-up",
    "D": "diamond",
    "P": "cross",
    "X": "x",
    "v": "triangle-down",
}


def _numbers(values: pd.Series) -> list[float | None]:
    return [float(f"{value:.10g}") if np.isfinite(value) else None for value in values]


def _event_texts(events: pd.DataFrame) -> list[str]:
    cells = as_text(events.filter(["kind", "size", "probability"])).to_dict("records")
    return [", ".join(f"{name} {cell}" for name, cell in row.items()).removeprefix("kind ") for row in cells]


def overview(y: pd.Series, expected: pd.DataFrame, events: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `Plotly.newPlot`. It reads texts as HTML, so the user's are escaped."""
    x = positions(y.index)
    x = np.datetime_as_string(x, "ms") if x.dtype.kind == "M" else x
    # Hovering shows every digit, so keep those that the range's width warrants.
    if (width := (expected["upper"] - expected["lower"]).quantile(0.1)) > 0:
        expected = expected.round(2 - int(np.floor(np.log10(width))))
    edge = {"mode": "lines", "line": {"width": 0, "color": RANGE}, "legendgroup": "range"}
    band = {"name": "95% expected range", "fill": "tonexty", "fillcolor": RANGE}
    # A value between two gaps has no line.
    mode = "lines+markers" if y.isna().mean() > 0.2 else "lines"
    line = {"mode": mode, "line": {"width": 1, "color": DATA}, "marker": {"size": 3}}
    traces: list[dict[str, Any]] = [
        {**edge, "y": _numbers(expected["upper"]), "showlegend": False, "hovertemplate": "to %{y}<extra></extra>"},
        {**edge, **band, "y": _numbers(expected["lower"]), "hovertemplate": "expected from %{y}<extra></extra>"},
        {**line, "name": "data", "y": _numbers(y), "hovertemplate": "value %{y}<extra></extra>"},
    ]
    spans = []
    for name, group in events.groupby("kind"):
        kind, rows = KINDS[name], y.index.get_indexer(pd.Index(group["time"]))
        marker = {"symbol": f"{_SYMBOLS.get(kind.marker, 'star')}-open", "size": 11, "color": kind.colour}
        points = {"x": x[rows].tolist(), "y": _numbers(y.iloc[rows]), "text": _event_texts(group)}
        style = {
            "mode": "markers",
            "marker": marker | {"line": {"width": 2}},
            "hovertemplate": "%{text}<extra></extra>",
        }
        traces.append({"name": name, **points, **style})
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": kind.colour, "opacity": 0.15}
        for episode in group[group["end"].notna()].itertuples():
            first, last = y.index.get_indexer(pd.Index([episode.time, episode.end]))
            times, values = x[first : last + 1].tolist(), _numbers(y.iloc[first : last + 1])
            spans.append({**shade, "x0": times[0], "x1": times[-1], "layer": "below", "line": {"width": 0}})
            dots = {"mode": "markers", "marker": {"size": 5, "color": kind.colour}, "showlegend": False}
            traces.append({**dots, "x": times, "y": values, "hovertemplate": "in an episode<extra></extra>"})
    limits = {"range": ends} if (ends := value_limits(y, expected)) else {}
    layout = {
        "xaxis": {"title": {"text": escape(time_title(y.index), False)}, "hoverformat": time_pattern(y.index) or ""},
        "yaxis": {"title": {"text": escape(str(y.name), False)}, "zeroline": False, "automargin": True, **limits},
        "hovermode": "x unified",
        # Any further, and an event would be named beside its neighbours' dates.
        "hoverdistance": 2,
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "margin": {"t": 50, "r": 10, "b": 50, "l": 60},
        "shapes": spans,
    }
    # The times are written once; the page hands them to each trace that has none.
    return {"x": x.tolist(), "data": traces, "layout": layout}
