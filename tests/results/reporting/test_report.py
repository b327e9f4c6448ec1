import html
import io
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import bmem
from bmem.io.output.report import Page, pictures_of, write_report
from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.wording import date_rewriter
from bmem.plots import zoomable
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
        (
            pd.date_range("2024-10-27 01:00", periods=9, freq="h", tz="Europe/Berlin"),
            "On 27 October 2024, 02:00 CEST",
        ),
        (pd.date_range("2024-03-05", periods=9, freq="10s"), "On 5 March 2024, 00:00:10"),
        (pd.RangeIndex(9), "At 1"),
    ],
)
def test_times_have_the_precision_of_their_series(index, words):
    other = "not at 1901-02-03 or 2019-20."
    assert date_rewriter(index)(f"At {iso_time(index[1])}, {other}") == f"{words}, {other}"


def test_a_report_from_python(robust, tmp_path):
    opened = pyplot.get_fignums()
    path = tmp_path / "report.html"
    robust.report(path)
    page = path.read_text(encoding="utf-8")
    assert "In July 2012, the value was off by" in page
    assert "<td>July 2017</td>" in page
    assert "2017-07" not in page
    assert page.count("<img") == 2 and "<script" not in page and pyplot.get_fignums() == opened
    with pytest.raises(bmem.InputError, match="no series 'other'"):
        robust.report(path, series="other")
    assert path.read_text(encoding="utf-8") == page and list(tmp_path.iterdir()) == [path]


def test_pictures_are_small_and_look_the_same(robust):
    figure = robust.plot()
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=130)
    figure.set_layout_engine("none")
    small = pictures_of({"plot": lambda: figure})["plot"]
    assert len(small) < 0.5 * len(full.getvalue())
    before = pyplot.imread(io.BytesIO(full.getvalue()))[..., :3]
    after = pyplot.imread(io.BytesIO(small))[..., :3]
    assert np.abs(after - before).max() < 0.06 and (after[0, 0] == 1).all()


def reported(y, model, path, monkeypatch):
    """The text of a report, and the figures that went into it."""
    figures = []
    close = pyplot.close

    def keep_and_close(figure):
        figures.append(figure)
        close(figure)

    monkeypatch.setattr(pyplot, "close", keep_and_close)
    daily = pd.Series(y, pd.date_range("2024", periods=len(y)))
    bmem.sample(daily, model, seed=1, progressbar=False).report(path)
    page = html.unescape(path.read_text(encoding="utf-8"))
    assert page.count("<img") == len(figures) == 2
    return page, *figures


def test_a_report_on_counts(tmp_path, monkeypatch):
    y = np.random.default_rng(0).poisson(1.0, 200)
    y[70] = 19
    model = bmem.Counts(bmem.Level() + bmem.Noise())
    page, overview, checks = reported(y, model, tmp_path / "report.html", monkeypatch)
    assert "Counts(Level() + Noise())" in page
    assert "Parameters are those of the transformed series" in page
    assert "Found 1 outlier" in page
    assert re.search(r"On 11 March 2024, the value was off by \+1[789] ", page)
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
    assert "Found 1 outlier" in page
    assert re.search(r"On 10 February 2024, the value was off by \+(9|10)", page)
    assert re.search(r"From (\d|1[01]) April 2024 on, the noise is [45]\.\d times larger", page)
    assert "<h2>Noise</h2>" in page and "transformed" not in page
    noise = overview.axes[3].lines[0].get_ydata()
    residuals = checks.axes[0].lines[-1].get_ydata()
    assert noise[150] / noise[50] == pytest.approx(5, rel=0.25)
    assert np.std(residuals.reshape(2, 100), axis=1) == pytest.approx([1, 1], abs=0.15)


def test_results_show_themselves_in_a_notebook(robust, point, spiked):
    opened = pyplot.get_fignums()
    cell = robust._repr_html_()
    assert "ARIMA(1, 0, 0)" in cell
    assert "In July 2017, the level moved" in cell
    assert cell.count("<img") == 1
    assert len(cell) < 100_000 and pyplot.get_fignums() == opened
    with pytest.warns(bmem.TrustWarning):
        assert "A refit is due" in point.update(np.full(40, 2.0))._repr_html_()
    assert "0.75" in bmem.combine({"a": robust, "b": point}, [3, 1])._repr_html_()
    with pytest.warns(bmem.TrustWarning):
        batch = bmem.fit_many({"a": spiked, NAME: [1.0]}, point.model, progressbar=False)
    cell = batch._repr_html_()
    assert "1 of 2 series" in cell and "too short" in cell and "<b>" not in cell


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("There is no chromium on the PATH.")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield browser
        browser.close()


@contextmanager
def browsing(browser, path, **options):
    """A report's page, which must raise no error and ask for no other file."""
    requests = []
    errors = []
    page = browser.new_page(offline=True, viewport={"width": 1100, "height": 1200}, **options)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def ticks(page, axis="x"):
    return page.locator(f".{axis}tick").all_text_contents()


def highest_event(page):
    boxes = [marker.bounding_box() for marker in page.locator(".plot .event").all()]
    box = min(boxes, key=lambda box: box["y"])
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def pointed_at(page, x, y):
    page.mouse.move(x, y)
    return page.locator(".tip").inner_text().splitlines()


def drag(page, start, end, height):
    page.mouse.move(start, height)
    page.mouse.down()
    page.mouse.move(end, height, steps=2)
    page.mouse.up()


def test_a_long_series_zooms_and_hovers_in_a_browser_with_no_network(browser, tmp_path):
    index = pd.date_range("1925", periods=900, freq="MS")
    y = pd.Series(50 + ar1(900, 0.5), index, name=NAME).round(1)
    y["1975-05-01"] = 71.5
    y["1930-01-01"] = np.nan
    path = tmp_path / "report.html"
    bmem.fit(y, bmem.ARIMA(1, 0, 0)).report(path)
    assert path.stat().st_size < 500_000
    with browsing(browser, path) as page:
        assert page.locator(".ytitle").text_content() == NAME and not page.locator("b").count()
        assert "95% expected range data additive" in " ".join(page.inner_text(".legend").split())
        assert page.locator(".plot .line").get_attribute("d").count("M") == 2
        whole = ticks(page)
        assert whole == [str(year) for year in range(1930, 2001, 10)]
        x, height = highest_event(page)
        drag(page, x + 25, x - 20, height)
        assert "Jan 1975" in ticks(page) and "Jan 1980" not in ticks(page)
        time, value, expected, event = pointed_at(page, *highest_event(page))
        assert (time, value) == ("May 1975", "value 71.5")
        assert re.fullmatch(r"expected from 4\d\.\d+ to 5\d\.\d+", expected)
        assert event.startswith("additive, size 2")
        for _ in range(2):
            page.get_by_role("button", name="Later").click()
        assert "Jan 1979" in ticks(page) and "70" not in ticks(page, "y")
        page.mouse.dblclick(x, height)
        assert ticks(page) == whole
        page.get_by_role("button", name="Zoom in").click()
        assert "1930" not in ticks(page)
        page.get_by_role("button", name="Show all").click()
        assert ticks(page) == whole
    with browsing(browser, path, java_script_enabled=False) as page:
        assert page.locator("#chart").is_hidden() and page.locator("img").first.is_visible()


def charted(index, path):
    """A report with only a chart: a spike at row 300, an episode, and a value between two gaps."""
    y = pd.Series(np.sin(np.arange(len(index))), index, name="y")
    expected = pd.DataFrame({"lower": y - 1, "upper": y + 1})
    y.iloc[300] = 9.0
    y.iloc[[99, 101]] = np.nan
    events = pd.DataFrame({"time": index[[300, 400]], "kind": ["additive", "episode"]})
    events = events.assign(size=[9.0, 1.0], probability=[1.0, 0.75], end=[None, index[450]])
    page = Page("y", "", [""], [], {}, {}, str)
    write_report(path, page, zoomable.overview(y, expected, events), folder=False)
    return path


@pytest.mark.parametrize(
    "index, tick, time",
    [
        (pd.period_range("1800", periods=600, freq="Q"), "1900", "1875 Q1"),
        (pd.period_range("2020-01-06", periods=600, freq="W"), "2024", "2025-10-06"),
        (pd.date_range("2024", periods=600, freq="D"), "Apr 2024", "27 October 2024"),
        (pd.date_range("2024", periods=600, freq="h"), "11 Jan", "13 January 2024, 12:00"),
        (pd.date_range("2024", periods=600, freq="min", tz="Asia/Tokyo"), "03:00", "2024, 05:00"),
        (pd.date_range("2024", periods=600, freq="ms"), "00:00:00.200", "00:00:00.300"),
        (pd.RangeIndex(1000, 1600), "1200", "1300"),
        (pd.Index(np.arange(600) / 1000), "0.3", "0.3"),
    ],
)
def test_the_chart_names_times_as_their_series_does(browser, tmp_path, index, tick, time):
    with browsing(browser, charted(index, tmp_path / "report.html")) as page:
        assert tick in ticks(page) and 4 <= len(ticks(page)) <= 13
        assert pointed_at(page, *highest_event(page))[0].endswith(time)


def test_the_chart_shows_episodes_and_lone_values(browser, tmp_path):
    with browsing(browser, charted(pd.RangeIndex(600), tmp_path / "report.html")) as page:
        assert page.locator(".lone").get_attribute("d").count("M") == 1
        shade = page.locator(".shade").bounding_box()
        height = shade["y"] + 5
        first = pointed_at(page, shade["x"], height)
        assert first[0] == "400" and "episode, size 1, probability 0.75" in first
        last = pointed_at(page, shade["x"] + shade["width"], height)
        assert last[0] == "450" and last[-1] == "in an episode"
        assert "in an episode" not in pointed_at(page, shade["x"] - 20, height)


def test_a_very_long_series_is_thinned_but_keeps_its_spike(browser, tmp_path):
    with browsing(browser, charted(pd.RangeIndex(100_000), tmp_path / "report.html")) as page:
        line = page.locator(".plot .line")
        assert line.get_attribute("d").count("L") < 5000
        x, height = highest_event(page)
        assert line.bounding_box()["y"] == pytest.approx(height, abs=3)
        assert pointed_at(page, x, height)[:2] == ["300", "value 9"]
