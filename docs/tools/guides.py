"""The pictures of the guides. Where a guide has an example, its picture repeats that example."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
from canvas import BLUE, GREEN, GREY, ORANGE, load, panels, sample
from matplotlib.figure import Figure
from scipy import special, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bmem
from bmem.plots import answers
from bmem.plots.style import label_time, legend_above
from bmem.system.kinds import KINDS


def kinds():
    lag = np.arange(48) - 16
    clean = bmem.simulate(
        bmem.ARIMA(2, 0, 0, ar=[1.2, -0.6], sigma=0.4), lag.size, seed=1
    ).to_numpy()
    response = [1.0, 1.2]
    while len(response) < lag.size:
        response.append(1.2 * response[-1] - 0.6 * response[-2])
    effects = {
        "additive": lag == 0,
        "shift": 1,
        "transient": 0.7**lag,
        "innovation, here of an AR(2)": np.take(response, lag),
        "slope": (lag + 1) / 25,
        "seasonal, with a period of 12": lag % 12 == 0,
    }
    figure, axes = panels(2, 3, (9, 4.6), sharex=True, sharey=True)
    for axis, (name, shape) in zip(axes.flat, effects.items(), strict=True):
        effect = 6.0 * shape * (lag >= 0)
        axis.bar(lag, effect, color=ORANGE, alpha=0.4, label="effect of the shock")
        axis.plot(lag, clean, "--", color=BLUE, linewidth=1, label="clean process")
        axis.plot(
            lag,
            clean + effect,
            ".-",
            color="#333333",
            linewidth=1,
            markersize=4,
            label="recorded series",
        )
        axis.set_title(name, fontsize=11)
    axes[1, 1].set_xlabel("steps since the shock")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def probability():
    figure, axis = panels()
    error = np.linspace(0, 6, 200)
    for rate, colour, dashes in ((0.1, BLUE, "-"), (0.01, ORANGE, "--"), (0.001, GREEN, "-.")):
        outlier = rate * special.voigt_profile(error, 1, 6)  # a normal convolved with a Cauchy
        share = outlier / (outlier + (1 - rate) * stats.norm.pdf(error))
        axis.plot(error, share, dashes, color=colour, label=f"rate {rate}")
    axis.set(xlabel="error, in standard deviations", ylabel="probability of an outlier")
    axis.legend(frameon=False)
    return figure


def shop():
    days = pd.date_range("2021-01-01", "2023-11-30")
    noise = np.random.default_rng(0).normal(0, 3, len(days))
    y = pd.Series(
        100 + 40 * (days.day == 1) - 70 * (days.strftime("%m-%d") == "12-25") + noise, days
    )
    y["2023-06-01"] -= 40
    return y


def outage():
    y = pd.Series(
        100 + np.random.default_rng(0).normal(size=120), pd.date_range("2024-01-01", periods=120)
    )
    y["2024-03-01":"2024-03-05"] = 0
    return y


def volatility():
    noise = np.random.default_rng(0).normal(size=300) * np.repeat([1, 5], 150)
    noise[60] += 9
    return sample(noise, bmem.ARIMA(0, 0, 0) + bmem.Volatility()).plot()


def seat_belt_law():
    model = bmem.Log(bmem.Level() + bmem.Seasonal(12, sigma=0) + bmem.Noise())
    law = bmem.Event("1983-02", kind="shift", name="seat belt law")
    return sample(load("seatbelts")["drivers"], model + law).plot_effects()


@cache
def saving_rate_to_1999():
    return sample(load("saving_rate")[:"1999"], bmem.ARIMA(1, 0, 0))


def comparison():
    y = load("saving_rate")["1980":"1994"]
    model = bmem.ARIMA(1, 0, 0)
    return bmem.plot_comparison(
        {"robust": sample(y, model), "plain": sample(y, model, bmem.Kalman())}
    )


def filters():
    methods = bmem.Kalman(), bmem.Huber(), bmem.MissingValue(), bmem.Masreliez(), bmem.West()
    return bmem.plot_influence({type(method).__name__: method for method in methods})


def mixture() -> Figure:
    mixed = bmem.sample_mixture(load("air_passengers"), seed=1, progressbar=False)
    figure, axis = panels(size=(9, 2.8))
    for row, result in enumerate([*mixed.results.values(), mixed]):
        lower, median, upper = (
            result.forecast_paths(12, paths=4000, seed=1).sum().quantile([0.025, 0.5, 0.975])
        )
        colour = ORANGE if result is mixed else BLUE
        axis.errorbar(median, row, xerr=[[median - lower], [upper - median]], fmt="o", color=colour)
    labels = [re.sub(r" \+ (Seasonal|Calendar).*", " + …)", name) for name in mixed.results]
    axis.set_yticks(range(len(labels) + 1), [*labels, "the mixture"], fontsize=9)
    weights = axis.secondary_yaxis("right", ylabel="weight")
    weights.set_yticks(range(len(labels)), [f"{weight:.0%}" for weight in mixed.weights])
    axis.set(xlabel="passengers in 1961, in thousands", ylim=(len(labels) + 0.5, -0.5))
    return figure


def shock_variance() -> Figure:
    y = load("saving_rate")["1980":"1994"]
    with pm.Model():
        sigma = pm.HalfNormal("sigma", 2)
        bmem.observe("y", y, bmem.ARIMA(1, 0, 0, sigma=sigma), bmem.GrossErrors(slab="laplace"))
        idata = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
        result = bmem.collect(idata, "y")
    figure, (top, bottom) = panels(2, size=(9, 5), sharex=True)
    result.plot(top)
    shocks = idata.posterior["y_shock_variance"].to_numpy()[0, ::20]
    for k, kind in enumerate(result.outlier_probability):
        draws, times = np.nonzero(shocks[..., k])
        bottom.plot(
            y.index[times],
            20 * draws,
            KINDS[kind].marker,
            color=KINDS[kind].colour,
            markersize=3,
            label=kind,
        )
    top.set_xlabel("")
    bottom.set_ylabel("draw of y_shock_variance")
    legend_above(bottom)
    return figure


def sensitivity() -> Figure:
    figure, axis = panels()
    methods = bmem.Kalman(), bmem.MScale(reject=None), bmem.MScale()
    for method, colour, dashes in zip(
        methods, (ORANGE, BLUE, GREEN), ("--", "-", "-."), strict=True
    ):
        curve = bmem.sensitivity_curve(
            load("nile"), bmem.Level() + bmem.Noise(), method, np.linspace(0, 6, 61)
        )
        axis.plot(curve["sigma_noise"], dashes, color=colour, label=repr(method))
    axis.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axis.set(
        xlabel="error of the last point, in standard deviations",
        ylabel="sensitivity of sigma_noise",
    )
    axis.legend(frameon=False)
    return figure


def choosing() -> Figure:
    y = load("saving_rate")["2004":"2014"]
    model = bmem.Level() + bmem.Noise()
    figure, axes = panels(3, size=(9, 6.4), sharex=True, sharey=True)
    results = (
        sample(y, model, bmem.GrossErrors()),
        bmem.fit(y, model, bmem.Huber()),
        bmem.fit(y, model, bmem.Kalman()),
    )
    for axis, result in zip(axes, results, strict=True):
        result.plot(axis)
        axis.set(xlabel="", ylabel=repr(result.method))
    return figure


def monitoring() -> Figure:
    y = load("seatbelts")["front"]
    result = sample(
        y[:"1983-01"], bmem.Log(bmem.Level() + bmem.Seasonal(12, sigma=0) + bmem.Noise())
    )
    verdicts = {}
    for month in y["1983-02":"1983-09"].index:
        result = result.update(y[[month]])
        verdicts[f"{month:%b}"] = result.outlier_probability.loc["1983-02-01"]
    figure, (left, right) = panels(1, 2, (9, 3.4))
    left.plot(y["1979":"1983-02"], ".-", color=GREY, linewidth=0.8, label="saved result")
    left.plot(y["1983-02":"1983-09"], ".-", color=BLUE, linewidth=0.8, label="new rows")
    left.set_ylabel("front-seat casualties")
    label_time(left, y.index)
    table = pd.DataFrame(verdicts).T
    for kind in table:
        right.plot(table[kind], marker=KINDS[kind].marker, color=KINDS[kind].colour, label=kind)
    right.set(xlabel="last month added", ylabel="probability for February 1983", ylim=(-0.04, 1.04))
    legend_above(left)
    legend_above(right, columns=3)
    return figure


def many_series() -> Figure:
    table = load("us_change")[["Consumption", "Income"]]
    batch = bmem.sample_many(table, bmem.ARIMA(1, 0, 0), steps=4, seed=1, progressbar=False)
    figure, axes = panels(2, size=(9, 4.4), sharex=True)
    for axis, (name, y) in zip(axes, table.items(), strict=True):
        axis.plot(y, color="#333333", linewidth=0.7)
        for kind, events in batch.outliers[batch.outliers["series"] == name].groupby("kind"):
            style = {"color": KINDS[kind].colour, "fillstyle": "none", "markeredgewidth": 1.5}
            axis.plot(y[events["time"]], KINDS[kind].marker, label=kind, **style)
        ahead = batch.forecasts[batch.forecasts["series"] == name]
        axis.plot(ahead["time"], ahead["forecast"], color=BLUE, label="forecast")
        axis.fill_between(
            ahead["time"], ahead["lower"], ahead["upper"], color=BLUE, alpha=0.25, linewidth=0
        )
        axis.set_ylabel(f"{name}, % change")
        legend_above(axis)
    return figure


def migrating() -> Figure:
    y = load("saving_rate")[:"1975-05"]
    model = bmem.ARIMA(1, 0, 0)
    theirs = SARIMAX(y, order=(1, 0, 0), trend="c").fit(disp=False).get_forecast(12)
    figure, axes = panels(1, 2, (9, 3.6), sharey=True)
    results = bmem.fit(y, model, bmem.Kalman()), sample(y, model, bmem.GrossErrors())
    for axis, result in zip(axes, results, strict=True):
        result.plot_forecast(12, ax=axis)
        axis.plot(
            theirs.conf_int().assign(mean=theirs.predicted_mean), "--", color=ORANGE, linewidth=1
        )
        axis.lines[-1].set_label("statsmodels")
        axis.get_legend().remove()
        axis.set_title(repr(result.method), fontsize=11)
    figure.legend(
        *axes[1].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    return figure


def impact():
    table = load("seatbelts").loc["1977":]
    controls = table[["rear", "kms", "PetrolPrice"]]
    return bmem.impact(table["front"], "1983-02", controls, seed=1).plot()


def adjust():
    y = load("uk_gas")
    return answers.adjusted(y, bmem.adjust(y, seed=1))


def common_events():
    months = pd.date_range("2020-01", periods=60, freq="MS")
    shops = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 30)), months).add_prefix("shop ")
    shops.iloc[40, :15] -= 3
    batch = bmem.sample_many(shops, bmem.ARIMA(0, 0, 0), draws=300, cores=1, seed=1)
    return batch.plot_common_events()


PICTURES = {
    "kinds": kinds,
    "probability": probability,
    "saving-rate": lambda: sample(load("saving_rate")).plot(),
    "components": lambda: bmem.fit(
        np.log(load("uk_gas")), bmem.Trend() + bmem.Seasonal(4) + bmem.Noise()
    ).plot_components(),
    "logarithm": lambda: sample(
        load("air_passengers"), bmem.Log(bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)))
    ).plot_forecast(24),
    "counts": lambda: sample(
        load("seatbelts")["VanKilled"], bmem.Counts(bmem.Level() + bmem.Noise())
    ).plot_forecast(12),
    "volatility": volatility,
    "calendar": lambda: sample(shop()).plot_forecast(70),
    "outage": lambda: sample(outage(), bmem.Level() + bmem.Noise()).plot(),
    "running": lambda: sample(outage()[:"2024-03-04"]).plot_forecast(7),
    "seat-belt-law": seat_belt_law,
    "overview": lambda: saving_rate_to_1999().plot(),
    "residuals": lambda: saving_rate_to_1999().plot_residuals(),
    "comparison": comparison,
    "nile": lambda: sample(load("nile"), bmem.Level() + bmem.Noise()).plot(threshold=0.3),
    "filters": filters,
    "score": lambda: bmem.plot_influence(
        {"Kalman": bmem.Kalman(), "ScoreT(nu=5)": bmem.ScoreT(nu=5)}
    ),
    "mixture": mixture,
    "shock-variance": shock_variance,
    "sensitivity": sensitivity,
    "choosing": choosing,
    "monitoring": monitoring,
    "many-series": many_series,
    "migrating": migrating,
    "impact": impact,
    "adjust": adjust,
    "common-events": common_events,
}
