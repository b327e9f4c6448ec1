"""Findings as HTML: the report, which needs no other file and no network, and a notebook's cell."""

import base64
import io
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bmem.io.output.formatting import as_text, with_dates

_REPORT_ROWS = 500
_NOTEBOOK_ROWS = 30
_CAPTIONS = {
    "plot": "The series and its outliers",
    "effects": (
        "The series, and what it would have been without the known events and calendar terms"
    ),
    "impact": "The series and its prediction, their difference, and its running total",
    "adjusted": "The series with and without its seasons, and what was taken out",
    "common_events": "Each series' own outliers, and the events that many of them share",
    "forecast": "The forecast and its interval",
    "residuals": (
        "Residual checks: the points should look like noise, stay inside the grey band, and "
        "follow the line. A Box–Ljung p under 0.05 suggests a pattern that the model lacks"
    ),
}


class Page(NamedTuple):
    title: str
    lead: str
    sentences: list[str]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]
    pictures: dict[str, bytes]
    dated: Callable[[str], str]  # puts the times of a table's cell in words


def _png(figure: Any, dpi: int) -> bytes:
    """In 256 colours, which look the same and take under half the space."""
    from PIL import Image

    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
    drawn = Image.open(full).convert("RGBA")
    opaque = Image.alpha_composite(Image.new("RGBA", drawn.size, "white"), drawn).convert("RGB")
    # Pillow's other methods tint the white, or shift the colours of small markers.
    reduced = opaque.quantize(256, Image.Quantize.MAXCOVERAGE)
    small = io.BytesIO()
    reduced.save(small, "png", dpi=(dpi, dpi))
    return small.getvalue()


def pictures_of(figures: dict[str, Callable[[], Any]], dpi: int = 130) -> dict[str, bytes]:
    """Each figure as a PNG. None is shown or left open."""
    from matplotlib import pyplot

    pictures = {}
    with pyplot.ioff():
        for name, draw in figures.items():
            figure = draw()
            pictures[name] = _png(figure, dpi)
            pyplot.close(figure)
    return pictures


def _rendered(template: str, page: Page, rows: int | None, **more: Any) -> str:
    import jinja2

    cells = {}
    numeric = {}
    hidden = {}
    for name, table in page.tables.items():
        if len(table):
            cells[name] = with_dates(as_text(table.iloc[:rows]), page.dated)
            numeric[name] = set(table.select_dtypes("number").columns) - {"time", "end"}
            hidden[name] = len(table) - len(cells[name])
    pictures = {name: base64.b64encode(png).decode() for name, png in page.pictures.items()}
    loader = jinja2.PackageLoader("bmem.io.output", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(
        page._asdict(),
        tables=cells,
        numeric=numeric,
        hidden=hidden,
        pictures=pictures,
        captions=_CAPTIONS,
        **more,
    )


def write_report(path: Path, page: Page, chart: dict[str, Any] | None, folder: bool) -> None:
    """In a `folder`, long tables are cut, since it holds them as CSV."""
    rows = _REPORT_ROWS if folder else None
    script = files("bmem.io.output").joinpath("chart.js").read_text(encoding="utf-8")
    text = _rendered("report.html.jinja", page, rows, chart=chart, script=script)
    path.write_text(text, encoding="utf-8")


def for_notebook(page: Page) -> str:
    return _rendered("notebook.html.jinja", page, _NOTEBOOK_ROWS)
