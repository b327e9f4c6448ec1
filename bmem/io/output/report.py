"""The HTML report: one file that needs no other, and no network."""

import base64
import io
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from bmem.io.output.formatting import as_text

_MOST_ROWS = 500
_CAPTIONS = {
    "plot": "The series and its outliers",
    "effects": "The series, and what it would have been without the known events and calendar terms",
    "forecast": "The forecast and its interval",
    "residuals": "Residual checks: the points should look like noise, stay inside the grey band, and follow the line",
}


def picture_of(figure: Figure) -> bytes:
    """The figure as a PNG. It is closed."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    pyplot.close(figure)
    return stream.getvalue()


def write_report(
    path: Path,
    title: str,
    lead: str,
    sentences: list[str],
    warnings: list[str],
    tables: dict[str, pd.DataFrame],
    pictures: dict[str, bytes],
) -> None:
    source = files("bmem.io.output").joinpath("report.html.jinja").read_text(encoding="utf-8")
    shown = {name: table for name, table in tables.items() if len(table)}
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(source)
        .render(
            title=title,
            lead=lead,
            sentences=sentences,
            warnings=warnings,
            tables={name: as_text(table.head(_MOST_ROWS)) for name, table in shown.items()},
            numeric={
                name: set(table.select_dtypes("number").columns) - {"time", "end"} for name, table in shown.items()
            },
            hidden={name: max(len(table) - _MOST_ROWS, 0) for name, table in shown.items()},
            pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
            captions=_CAPTIONS,
        )
    )
    path.write_text(page, encoding="utf-8")
