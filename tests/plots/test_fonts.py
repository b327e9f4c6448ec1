import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, pyplot

from bmem.plots import style

NAME = "売上"


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    """The system's font files, which are none to begin with. Matplotlib keeps its own."""
    manager = font_manager.fontManager
    own = [font for font in manager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    files = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    style._families_with.cache_clear()
    style._warn_of_boxes.cache_clear()
    yield files
    style._families_with.cache_clear()


def write_font(path):
    """A font in which each character of NAME is a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((450, 900))
    pen.lineTo((900, 0))
    pen.closePath()
    glyphs = [".notdef", "triangle"]
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap(dict.fromkeys(map(ord, NAME), "triangle"))
    builder.setupGlyf(dict.fromkeys(glyphs, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=900, descent=-100)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def picture(label, **font):
    figure, (axis,) = style.panels(None, [1.0])
    axis.set_ylabel(label, **font)
    stream = io.BytesIO()
    figure.savefig(stream, format="raw")
    pyplot.close(figure)
    return stream.getvalue()


@pytest.mark.filterwarnings("error")
def test_a_name_is_drawn_in_an_installed_font_that_has_its_characters(installed, tmp_path):
    installed.append(write_font(tmp_path / "triangles.ttf"))
    assert picture(NAME) == picture(NAME, family=["sans-serif", "Triangles"])


def test_without_such_a_font_there_is_one_warning():
    with warnings.catch_warnings(record=True, action="always") as caught:
        picture(NAME)
        picture("価格")
    assert [str(warning.message)[:17] for warning in caught] == ["No installed font"]
