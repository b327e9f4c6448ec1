"""The first panel of `timelines.overview` as plain data, which `io/output/chart.js` draws."""

from typing import Any

import numpy as np
import pandas as pd

from bmem.io.output.formatting import as_text
from bmem.io.timeindex.wording import time_pattern
from bmem.plots.style import DATA, RANGE, positions, time_title
from bmem.system.kinds import KINDS

# Matplotlib's markers as SVG paths, each drawn from its centre.
_OUTLINES = {
    "o": "m-5.5 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0",
    "s": "m-5-5h10v10h-10z",
    "^": "m0-6l6 10h-12z",
    "v": "m0 6l6-10h-12z",
    "D": "m0-7l7 7-7 7-7-7z",
    "P": "m-2-6h4v4h4v4h-4v4h-4v-4h-4v-4h4z",
    "X": "m0-3l3-3 3 3-3 3 3 3-3 3-3-3-3 3-3-3 3-3-3-3 3-3z",
}
_STAR = "m0-7l4 13-11-8h14l-11 8z"


def _numbers(values: pd.Series) -> list[float | None]:
    return [float(f"{value:.10g}") if np.isfinite(value) else None for value in values]


def _events(index: pd.Index, events: pd.DataFrame) -> list[dict[str, Any]]:
    """`row` is where each begins, and `last` where it ends if it is an episode."""
    rows = index.get_indexer(pd.Index(events["time"]))
    cells = as_text(events.filter(["size", "probability"]))
    described = []
    for i, (kind, end) in enumerate(zip(events["kind"], events["end"], strict=True)):
        facts = [f"{name} {cells[name][i]}" for name in cells if cells[name][i]]
        last = None if pd.isna(end) else int(index.get_indexer(pd.Index([end]))[0])
        text = ", ".join([kind, *facts])
        described.append({"kind": kind, "row": int(rows[i]), "last": last, "text": text})
    return described


def _look(kind: str) -> dict[str, str]:
    return {"colour": KINDS[kind].colour, "outline": _OUTLINES.get(KINDS[kind].marker, _STAR)}


def overview(y: pd.Series, expected: pd.DataFrame, events: pd.DataFrame) -> dict[str, Any]:
    """The argument of `drawChart`. Dates are milliseconds since 1970 on the series' own clock."""
    x = positions(y.index)
    dates = x.dtype.kind == "M"
    if dates:
        x = x.astype("datetime64[us]").astype(np.int64) / 1000
    widths = expected["upper"] - expected["lower"]
    widths = widths[np.isfinite(widths)]
    # Hovering shows every digit, so keep those that the range's width warrants.
    narrow = widths.quantile(0.1)
    if narrow > 0:
        expected = expected.round(2 - int(np.floor(np.log10(narrow))))
    return {
        "x": x.tolist(),
        "y": _numbers(y),
        "lower": _numbers(expected["lower"]),
        "upper": _numbers(expected["upper"]),
        "usualWidth": float(widths.median()) if len(widths) else 0.0,
        "events": _events(y.index, events),
        "kinds": {kind: _look(kind) for kind in events["kind"]},
        "colours": {"data": DATA, "range": RANGE},
        "dates": dates,
        "pattern": time_pattern(y.index),
        "titles": {"x": time_title(y.index), "y": str(y.name)},
    }
