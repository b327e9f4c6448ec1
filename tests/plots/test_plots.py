import io

import matplotlib.dates as dates
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bmem
from tests.oracles import ar1

PLOTS = {
    "overview": (3, lambda result, ax: result.plot(ax)),
    "forecast": (1, lambda result, ax: result.plot_forecast(6, ax=ax)),
    "residuals": (3, lambda result, ax: result.plot_residuals(ax)),
    "comparison": (2, lambda result, ax: bmem.plot_comparison({"one": result}, ax)),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize("fixture", ["robust", "point"])
def test_plots_use_the_given_axes_with_dates_and_labels(name, fixture, request):
    count, draw = PLOTS[name]
    result = request.getfixturevalue(fixture)
    figure, axes = pyplot.subplots(count)
    assert draw(result, axes) is figure
    assert all(axis.get_ylabel() for axis in figure.axes)
    assert "month" in [axis.get_xlabel() for axis in figure.axes]
    assert dates.num2date(np.mean(figure.axes[0].get_xlim())).year in range(2014, 2019)
    assert len(draw(result, None).axes) == count
    with pytest.raises(bmem.InputError, match="panel"):
        draw(result, pyplot.subplots(5)[1])


def test_outliers_are_marked_where_they_are(robust, spiked):
    marks = {c.get_label(): c.get_offsets() for c in robust.plot().axes[0].collections}
    assert marks["shift"].tolist() == [
        [dates.date2num(spiked.index[90].to_timestamp()), spiked.iloc[90]]
    ]


def drawn_range(result):
    """(n, 2): the limits of the band in `plot()`."""
    band = next(c for c in result.plot().axes[0].collections if "expected" in c.get_label())
    return pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"]).to_numpy()


@pytest.mark.parametrize("log", [False, True])
def test_the_expected_range_is_that_of_a_value_given_all_others(log):
    z = ar1(40, 0.6, seed=2)
    model = bmem.ARIMA(1, 0, 0, ar=[0.6], sigma=1.0, mean=0.0)
    precision = np.linalg.inv(0.6 ** np.abs(np.subtract.outer(range(40), range(40))) / (1 - 0.6**2))
    mean = z - precision @ z / precision.diagonal()
    sd = precision.diagonal() ** -0.5
    limits = mean[:, None] + 1.959964 * sd[:, None] * [-1, 1]
    result = bmem.fit(np.exp(z), bmem.Log(model)) if log else bmem.fit(z, model)
    assert drawn_range(result) == pytest.approx(
        np.exp(limits) if log else limits, abs=1e-4, rel=1e-4
    )


def test_the_expected_range_follows_a_shift_but_no_passing_outlier(robust, spiked):
    lower, upper = drawn_range(robust).T
    outside = (spiked < lower) | (spiked > upper)
    assert outside.iloc[[30, 60, 61]].all()
    assert outside.iloc[91:].mean() < 0.2
    assert outside.mean() < 0.15
    assert upper[95:].max() < 8 < upper[:85].min() and (lower[10:12] < 10).all()
    assert [line.get_label() for line in robust.plot().axes[0].lines] == ["data"]


def test_the_kinds_are_stacked_to_the_probability_of_any_event(robust):
    axis = robust.plot().axes[2]
    total = robust.outlier_probability.sum(axis=1).clip(upper=1)
    markers = [pd.Series(line.get_ydata(), line.get_xdata()) for line in axis.lines]
    tops = pd.concat(markers).sort_index()
    np.testing.assert_allclose(tops, total[total > 0.2])


def test_a_holiday_seen_once_does_not_flatten_the_data():
    y = pd.Series(100 + ar1(120, 0.5), pd.date_range("2023-10-01", periods=120))
    y["2023-12-25"] -= 10
    result = bmem.fit(y, bmem.ARIMA(1, 0, 0) + bmem.Calendar("US", sigma=100.0))
    lowest, highest = result.plot().axes[0].get_ylim()
    assert drawn_range(result).max() > 200 and 85 < lowest < y.min() and y.max() < highest < 110
    assert "calendar: see effects()" in repr(result)


def test_components_and_one_event(robust):
    labels = [axis.get_ylabel() for axis in robust.plot_components().axes]
    assert labels == ["arima", "additive", "shift", "transient", "slope_shift", "episode"]
    assert robust.plot_event("2017-07").axes[0].get_title().startswith("shift at 2017-07")
    with pytest.raises(bmem.InputError, match="not one time"):
        robust.plot_event("1900-01")


def test_a_quarter_is_one_of_the_calendar_year():
    y = pd.Series(np.sin(np.arange(40.0)), pd.date_range("2000-01", periods=40, freq="QS-OCT"))
    y["2005-10-01"] = 20.0
    result = bmem.sample(y, bmem.Level() + bmem.Noise(), seed=1, progressbar=False)
    assert result.plot_event("2005Q4").axes[0].get_title().startswith("additive at 2005-10")


def test_influence_is_unbounded_bounded_or_redescending():
    curves = {line.get_label(): line.get_ydata() for line in bmem.plot_influence().axes[0].lines}
    assert curves["Kalman"][-1] == pytest.approx(12)
    assert curves["normal, tuned"][-1] > curves["normal, tuned"][-40]
    assert curves["laplace, tuned"][-1] == pytest.approx(curves["laplace, tuned"][-40], rel=1e-3)
    assert curves["cauchy, tuned"][-1] < curves["cauchy, tuned"][-40]


def test_the_influence_of_filters():
    methods = {
        "kalman": bmem.Kalman(),
        "huber": bmem.Huber(),
        "score": bmem.ScoreT(),
        "hard": bmem.MissingValue(),
    }
    far = {
        line.get_label(): line.get_ydata()[-1]
        for line in bmem.plot_influence(methods).axes[0].lines
    }
    assert far["kalman"] > far["huber"] > far["score"] > far["hard"] == pytest.approx(0, abs=1e-9)


def test_names_are_drawn_as_text():
    y = pd.Series(ar1(30), name=r"$\nosuch$ costs")
    figure = bmem.fit(y, bmem.Level(sigma=1) + bmem.Noise(sigma=1)).plot()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_ylabel() == r"\$\nosuch\$ costs"


def heights(figure):
    """Of each panel, by its label, as a share of the first one's."""
    figure.draw_without_rendering()
    first = figure.axes[0].get_position().height
    return {axis.get_ylabel(): axis.get_position().height / first for axis in figure.axes}


def texts(figure):
    return {axis.get_ylabel(): text.get_text() for axis in figure.axes for text in axis.texts}


@pytest.fixture(scope="module")
def one_spike():
    y = ar1(120, 0.5, seed=3)
    y[30] += 12
    method = bmem.GrossErrors(kinds=("additive", "shift"))
    return bmem.sample(y, bmem.ARIMA(1, 0, 0), method, draws=300, seed=1, progressbar=False)


def test_without_events_the_panel_of_sizes_is_a_line_that_says_so(robust):
    calm = bmem.fit(np.sin(np.arange(60.0) ** 2), bmem.ARIMA(1, 0, 0))
    figure = calm.plot()
    shares = heights(figure)
    assert list(shares) == ["y", "size", "|score|"] and shares["size"] < 0.1 < shares["|score|"]
    assert (
        texts(figure)
        == texts(calm.plot(pyplot.subplots(3)[1]))
        == {"size": "no events at this threshold"}
    )
    figure = robust.plot()
    assert heights(figure)["size"] > 0.3 and "size" not in texts(figure)


def test_a_kind_that_does_not_occur_is_a_line_that_says_so(point, spiked, one_spike):
    logged = bmem.fit(
        spiked + 100, bmem.Log(bmem.Level(sigma=0.01) + bmem.Seasonal(12, sigma=0) + bmem.Noise())
    )
    assert (
        texts(point.plot_components())
        == texts(logged.plot_components())
        == {"additive": "zero throughout"}
    )
    figure = one_spike.plot_components()
    shares = heights(figure)
    most = one_spike.components()["shift"].abs().max()
    assert list(shares) == ["arima", "additive", "shift"]
    assert shares["shift"] < 0.2 < shares["additive"]
    assert texts(figure) == {"shift": f"negligible: its mean stays within ±{most:.2g}"}


def test_given_axes_get_every_component_in_full(one_spike):
    figure = one_spike.plot_components(pyplot.subplots(3)[1])
    assert [len(axis.lines) for axis in figure.axes] == [1, 1, 1] and not texts(figure)


def test_a_sure_outlier_keeps_its_panel_however_small_beside_later_values():
    y = np.exp(0.15 * np.arange(100) + 0.02 * ar1(100, 0.0))
    y[5] *= 2
    result = bmem.sample(y, bmem.Log(bmem.Trend() + bmem.Noise()), seed=1, progressbar=False)
    assert "additive" not in texts(result.plot_components())
