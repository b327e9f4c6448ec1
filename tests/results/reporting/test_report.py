import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import bmem
from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.wording import date_rewriter
from tests.oracles import ar1

NAME = "</script><b>sales</b>"


@pytest.mark.parametrize(
    "index, words",
    [
        (pd.date_range("1975-04", periods=9, freq="MS"), "In May 1975"),
        (pd.date_range("1975-04", periods=9, freq="ME"), "In May 1975"),
        (pd.period_range("1975-04", periods=9, freq="M"), "In May 1975"),
        (pd.date_range("1975", periods=9, freq="QS"), "In 1975 Q2"),
        (pd.period_range("1975", periods=9, freq="Q"), "In 1975 Q2"),
        (pd.date_range("1975-02", periods=9, freq="QS-FEB"), "In May 1975"),
        (pd.period_range("1975Q1", periods=9, freq="Q-MAR"), "At 1975Q2"),
        (pd.date_range("1974", periods=9, freq="YE"), "In 1975"),
        (pd.date_range("2024-03-04", periods=9, freq="D", tz="Asia/Tokyo"), "On 5 March 2024"),
        (pd.date_range("2024-03-04 23:00", periods=9, freq="h"), "On 5 March 2024, 00:00"),
        (pd.date_range("2024-10-27 01:00", periods=9, freq="h", tz="Europe/Berlin"), "On 27 October 2024, 02:00 CEST"),
        (pd.date_range("2024-03-05", periods=9, freq="10s"), "On 5 March 2024, 00:00:10"),
        (pd.RangeIndex(9), "At 1"),
    ],
)
def test_times_have_the_precision_of_their_series(index, words):
    other = "not at 1901-02-03 or 2019-20."
    assert date_rewriter(index)(f"At {iso_time(index[1])}, {other}") == f"{words}, {other}"


def test_a_report_from_python(robust, tmp_path):
    opened = pyplot.get_fignums()
    robust.report(path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert "In July 2012, the value was off by" in page and "<td>July 2017</td>" in page and "2017-07" not in page
    assert page.count("<img") == 2 and "<script" not in page and pyplot.get_fignums() == opened
    with pytest.raises(bmem.InputError, match="no series 'other'"):
        robust.report(path, series="other")
    assert path.read_text(encoding="utf-8") == page and list(tmp_path.iterdir()) == [path]


def reported(y, model, path, monkeypatch):
    """The text of a report, and the figures that went into it."""
    figures, close = [], pyplot.close
    monkeypatch.setattr(pyplot, "close", lambda figure: (figures.append(figure), close(figure)))
    bmem.sample(pd.Series(y, pd.date_range("2024", periods=len(y))), model, seed=1, progressbar=False).report(path)
    page = html.unescape(path.read_text(encoding="utf-8"))
    assert page.count("<img") == len(figures) == 2
    return page, *figures


def test_a_report_on_counts(tmp_path, monkeypatch):
    y = np.random.default_rng(0).poisson(1.0, 200)
    y[70] = 19
    model = bmem.Counts(bmem.Level() + bmem.Noise())
    page, overview, checks = reported(y, model, tmp_path / "report.html", monkeypatch)
    assert "Counts(Level() + Noise())" in page and "Parameters are those of the transformed series" in page
    assert "Found 1 outlier" in page and re.search(r"On 11 March 2024, the value was off by \+1[789] ", page)
    band = next(c for c in overview.axes[0].collections if "expected" in c.get_label())
    assert {0} < set(band.get_paths()[0].vertices[:, 1]) <= set(range(7))
    assert not (overview.axes[0].get_yticks() % 1).any()
    # The caption asks for points that follow the line, and this model is right.
    assert stats.shapiro(checks.axes[2].lines[-1].get_ydata()).pvalue > 0.001


def test_a_report_on_changing_noise(tmp_path, monkeypatch):
    y = np.random.default_rng(0).normal(size=200) * np.repeat([1, 5], 100)
    y[40] = 10
    model = bmem.ARIMA(0, 0, 0) + bmem.Volatility()
    page, overview, checks = reported(y, model, tmp_path / "report.html", monkeypatch)
    assert "Found 1 outlier" in page and re.search(r"On 10 February 2024, the value was off by \+(9|10)", page)
    assert re.search(r"From (\d|1[01]) April 2024 on, the noise is [45]\.\d times larger", page)
    assert "<h2>Noise</h2>" in page and "transformed" not in page
    noise, residuals = overview.axes[3].lines[0].get_ydata(), checks.axes[0].lines[-1].get_ydata()
    assert noise[150] / noise[50] == pytest.approx(5, rel=0.25)
    assert np.std(residuals.reshape(2, 100), axis=1) == pytest.approx([1, 1], abs=0.15)


def test_results_show_themselves_in_a_notebook(robust, point, spiked):
    opened = pyplot.get_fignums()
    cell = robust._repr_html_()
    assert "ARIMA(1, 0, 0)" in cell and "In July 2017, the level moved" in cell and cell.count("<img") == 1
    assert len(cell) < 100_000 and pyplot.get_fignums() == opened
    with pytest.warns(bmem.TrustWarning):
        assert "A refit is due" in point.update(np.full(40, 2.0))._repr_html_()
    assert "0.75" in bmem.combine({"a": robust, "b": point}, [3, 1])._repr_html_()
    with pytest.warns(bmem.TrustWarning):
        cell = bmem.fit_many({"a": spiked, NAME: [1.0]}, point.model, progressbar=False)._repr_html_()
    assert "1 of 2 series" in cell and "too short" in cell and "<b>" not in cell


@pytest.mark.skipif(not shutil.which("chromium"), reason="There is no chromium on the PATH.")
def test_a_long_series_zooms_and_hovers_in_a_browser_with_no_network(tmp_path):
    from playwright.sync_api import expect, sync_playwright

    y = pd.Series(50 + ar1(900, 0.5), pd.date_range("1925", periods=900, freq="MS"), name=NAME).round(1)
    y["1975-05-01"], y["1930-01-01"] = 71.5, np.nan
    bmem.fit(y, bmem.ARIMA(1, 0, 0)).report(path := tmp_path / "report.html")
    requests, errors = [], []
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(offline=True, viewport={"width": 1100, "height": 1200})
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(path.as_uri())
        ticks, spike = page.locator("#chart .xtick"), page.locator("#chart .point")
        expect(page.locator("#chart .ytitle")).to_have_text(NAME)
        expect(ticks.filter(has_text="1940")).to_have_count(1)

        def highest_event():
            box = min((point.bounding_box() for point in spike.all() if point.is_visible()), key=lambda box: box["y"])
            return box["x"] + box["width"] / 2, box["y"] + 100

        x, height = highest_event()
        page.mouse.move(x - 20, height)
        page.mouse.down()
        page.mouse.move(x + 25, height, steps=4)
        page.mouse.up()
        expect(ticks.filter(has_text="1940")).to_have_count(0)
        expect(ticks.filter(has_text="1975").first).to_be_visible()
        page.mouse.move(*highest_event(), steps=2)
        for text in ("May 1975", "value 71.5", "additive, size 2", re.compile(r"expected from 4\d")):
            expect(page.locator("#chart .hoverlayer")).to_contain_text(text)
        page.mouse.dblclick(x, height)
        expect(ticks.filter(has_text="1940")).to_have_count(1)
        browser.close()
    assert errors == [] and [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
