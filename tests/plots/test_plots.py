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
    (count, draw), result = PLOTS[name], request.getfixturevalue(fixture)
    figure, axes = pyplot.subplots(count)
    assert draw(result, axes) is figure
    assert all(axis.get_ylabel() for axis in figure.axes) and "month" in [axis.get_xlabel() for axis in figure.axes]
    assert dates.num2date(np.mean(figure.axes[0].get_xlim())).year in range(2014, 2019)
    assert len(draw(result, None).axes) == count
    with pytest.raises(bmem.InputError, match="panel"):
        draw(result, pyplot.subplots(5)[1])


def test_outliers_are_marked_where_they_are(robust, spiked):
    marks = {c.get_label(): c.get_offsets() for c in robust.plot().axes[0].collections}
    assert marks["shift"].tolist() == [[dates.date2num(spiked.index[90].to_timestamp()), spiked.iloc[90]]]


def drawn_range(result):
    """(n, 2): the limits of the band in `plot()`."""
    band = next(c for c in result.plot().axes[0].collections if "expected" in c.get_label())
    return pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"]).to_numpy()


@pytest.mark.parametrize("log", [False, True])
def test_the_expected_range_is_that_of_a_value_given_all_others(log):
    z, model = ar1(40, 0.6, seed=2), bmem.ARIMA(1, 0, 0, ar=[0.6], sigma=1.0, mean=0.0)
    precision = np.linalg.inv(0.6 ** np.abs(np.subtract.outer(range(40), range(40))) / (1 - 0.6**2))
    mean, sd = z - precision @ z / precision.diagonal(), precision.diagonal() ** -0.5
    limits = mean[:, None] + 1.959964 * sd[:, None] * [-1, 1]
    result = bmem.fit(np.exp(z), bmem.Log(model)) if log else bmem.fit(z, model)
    assert drawn_range(result) == pytest.approx(np.exp(limits) if log else limits, abs=1e-4, rel=1e-4)


def test_the_expected_range_follows_a_shift_but_no_passing_outlier(robust, spiked):
    lower, upper = drawn_range(robust).T
    outside = (spiked < lower) | (spiked > upper)
    assert outside.iloc[[30, 60, 61]].all() and outside.iloc[91:].mean() < 0.2 and outside.mean() < 0.15
    assert upper[95:].max() < 8 < upper[:85].min() and (lower[10:12] < 10).all()
    assert [line.get_label() for line in robust.plot().axes[0].lines] == ["data"]


def test_components_and_one_event(robust):
    assert [axis.get_ylabel() for axis in robust.plot_components().axes] == ["arima", "additive", "shift", "transient"]
    assert robust.plot_event("2017-07").axes[0].get_title().startswith("shift at 2017-07")
    with pytest.raises(bmem.InputError, match="not one time"):
        robust.plot_event("1900-01")


def test_influence_is_unbounded_bounded_or_redescending():
    curves = {line.get_label(): line.get_ydata() for line in bmem.plot_influence().axes[0].lines}
    assert curves["Kalman"][-1] == pytest.approx(12) and curves["normal, tuned"][-1] > curves["normal, tuned"][-40]
    assert curves["laplace, tuned"][-1] == pytest.approx(curves["laplace, tuned"][-40], rel=1e-3)
    assert curves["cauchy, tuned"][-1] < curves["cauchy, tuned"][-40]


def test_the_influence_of_filters():
    methods = {"kalman": bmem.Kalman(), "huber": bmem.Huber(), "score": bmem.ScoreT(), "hard": bmem.MissingValue()}
    far = {line.get_label(): line.get_ydata()[-1] for line in bmem.plot_influence(methods).axes[0].lines}
    assert far["kalman"] > far["huber"] > far["score"] > far["hard"] == pytest.approx(0, abs=1e-9)


def test_names_are_drawn_as_text():
    y = pd.Series(ar1(30), name=r"$\nosuch$ costs")
    figure = bmem.fit(y, bmem.Level(sigma=1) + bmem.Noise(sigma=1)).plot()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_ylabel() == r"\$\nosuch\$ costs"
