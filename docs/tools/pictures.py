"""Draw the pictures of the manual into docs/images. Name some pictures to draw only those.

Where a guide has an example, its picture repeats that example. The pictures of the reproductions are drawn from the
tables on their pages, so no study is run.
"""

import argparse
import io
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot, ticker
from PIL import Image
from scipy import special, stats

import bmem

DOCS = Path(__file__).parents[1]
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#888888"
load = bmem.datasets.load
sample = partial(bmem.sample, seed=1, progressbar=False)


def panels(rows=1, columns=1, size=(8, 3.2), **options):
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def kinds():
    lag = np.arange(48) - 16
    clean = bmem.simulate(bmem.ARIMA(2, 0, 0, ar=[1.2, -0.6], sigma=0.4), lag.size, seed=1).to_numpy()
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
        axis.plot(lag, clean + effect, ".-", color="#333333", linewidth=1, markersize=4, label="recorded series")
        axis.set_title(name, fontsize=11)
    axes[1, 1].set_xlabel("steps since the shock")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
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
    y = pd.Series(100 + 40 * (days.day == 1) - 70 * (days.strftime("%m-%d") == "12-25") + noise, days)
    y["2023-06-01"] -= 40
    return y


def outage():
    y = pd.Series(100 + np.random.default_rng(0).normal(size=120), pd.date_range("2024-01-01", periods=120))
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
    y, model = load("saving_rate")["1980":"1994"], bmem.ARIMA(1, 0, 0)
    return bmem.plot_comparison({"robust": sample(y, model), "plain": sample(y, model, bmem.Kalman())})


def filters():
    methods = bmem.Kalman(), bmem.Huber(), bmem.MissingValue(), bmem.Masreliez(), bmem.West()
    return bmem.plot_influence({type(method).__name__: method for method in methods})


def table_rows(study):
    """Each row of a reproduction's tables of cases, as a dict by column."""
    columns = []
    for line in (DOCS / "reproductions" / f"{study}.md").read_text(encoding="utf-8").splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if not line.startswith("|"):
            columns = []
        elif cells[:3] == ["case", "published", "ours"]:
            columns = cells
        elif columns and cells[0] != "---":
            yield dict(zip(columns, cells, strict=True))


def with_error(cell):
    value, _, error = cell.partition("±")
    return float(value), float(error or 0)


def reproduction(study, cases, loss="MSE"):
    """Our figure against the published one in the rows that match `cases`, and against the default's."""
    rows = list(table_rows(study))
    figure, (left, right) = panels(1, 2, (8.6, 4.2))
    pairs = [row for row in rows if row["published"] and row["ours"] and re.search(cases, row["case"])]
    published, ours, error = np.array([(float(row["published"]), *with_error(row["ours"])) for row in pairs]).T
    shown = published > 0
    left.errorbar(published[shown], ours[shown], 2 * error[shown], fmt="o", color=BLUE, markersize=3, elinewidth=0.5)
    left.set(title="Does it reproduce?", xlabel=f"published {loss}", ylabel=f"our {loss}")

    difference = "ours − GrossErrors()"
    paired = [row for row in rows if row.get(difference)]
    default = np.array([with_error(row["GrossErrors()"])[0] for row in paired])
    gap, gap_error = np.array([with_error(row[difference]) for row in paired]).T
    theirs, z = default + gap, gap / gap_error
    for chosen, marker, colour, label in (
        (z > 2, "^", BLUE, "the default is better"),
        (abs(z) <= 2, "o", GREY, "no clear difference"),
        (z < -2, "v", ORANGE, "the default is worse"),
    ):
        right.plot(default[chosen], theirs[chosen], marker, color=colour, markersize=4, label=label)
    right.set(title="How does the default compare?", xlabel="MSE of GrossErrors()", ylabel="MSE of the paper's method")
    right.legend(frameon=False, loc="lower right")

    for axis, values in ((left, np.r_[published[shown], ours[shown]]), (right, np.r_[default, theirs])):
        limits = values.min() / 1.5, values.max() * 1.5
        axis.plot(limits, limits, color=GREY, linewidth=0.8, zorder=0)
        axis.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
        for side in (axis.xaxis, axis.yaxis):
            side.set_major_locator(ticker.LogLocator(subs=(1, 3) if limits[1] < 300 * limits[0] else (1,)))
            side.set_major_formatter("{x:g}")
            side.set_minor_formatter(ticker.NullFormatter())
    return figure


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
    "counts": lambda: sample(load("seatbelts")["VanKilled"], bmem.Counts(bmem.Level() + bmem.Noise())).plot_forecast(
        12
    ),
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
    "score": lambda: bmem.plot_influence({"Kalman": bmem.Kalman(), "ScoreT(nu=5)": bmem.ScoreT(nu=5)}),
    "wang": partial(reproduction, "wang", "MSE"),
    "tan-filtering": partial(reproduction, "tan_filtering", "MSE"),
    "tan-scale": partial(reproduction, "tan_scale", "MSE"),
    "tan-regression": partial(reproduction, "tan_regression", "MSE"),
    "crevits-croux": partial(reproduction, "crevits_croux", ", (MLE|Huber|Trimmed)$"),
    "harvey-luati": partial(reproduction, "harvey_luati", "RMSE", "RMSE"),
}


def save(figure, name):
    """Write a PNG in 128 colours, which takes about a third of the space."""
    figure.savefig(full := io.BytesIO(), format="png", dpi=110)
    image = Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(DOCS / "images" / f"{name}.png", optimize=True)
    pyplot.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=list(PICTURES), metavar="name", help=", ".join(PICTURES))
    for name in parser.parse_args().names or PICTURES:
        save(PICTURES[name](), name)
        print(name, flush=True)
