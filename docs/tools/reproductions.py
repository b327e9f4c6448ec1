"""The pictures of the reproductions.

They are drawn from the tables on their pages, so no study is run.
"""

import re
from functools import partial

import numpy as np
from canvas import BLUE, DOCS, GREY, ORANGE, panels
from matplotlib import ticker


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
    """Our figure against the published one in the rows that match `cases`, and against the
    default's.
    """
    rows = list(table_rows(study))
    figure, (left, right) = panels(1, 2, (8.6, 4.2))
    pairs = [
        row for row in rows if row["published"] and row["ours"] and re.search(cases, row["case"])
    ]
    published, ours, error = np.array(
        [(float(row["published"]), *with_error(row["ours"])) for row in pairs]
    ).T
    shown = published > 0
    left.errorbar(
        published[shown],
        ours[shown],
        2 * error[shown],
        fmt="o",
        color=BLUE,
        markersize=3,
        elinewidth=0.5,
    )
    left.set(title="Does it reproduce?", xlabel=f"published {loss}", ylabel=f"our {loss}")

    difference = "ours − GrossErrors()"
    paired = [row for row in rows if row.get(difference)]
    default = np.array([with_error(row["GrossErrors()"])[0] for row in paired])
    gap, gap_error = np.array([with_error(row[difference]) for row in paired]).T
    theirs = default + gap
    z = gap / gap_error
    for chosen, marker, colour, label in (
        (z > 2, "^", BLUE, "the default is better"),
        (abs(z) <= 2, "o", GREY, "no clear difference"),
        (z < -2, "v", ORANGE, "the default is worse"),
    ):
        right.plot(default[chosen], theirs[chosen], marker, color=colour, markersize=4, label=label)
    right.set(
        title="How does the default compare?",
        xlabel="MSE of GrossErrors()",
        ylabel="MSE of the paper's method",
    )
    right.legend(frameon=False, loc="lower right")

    for axis, values in (
        (left, np.r_[published[shown], ours[shown]]),
        (right, np.r_[default, theirs]),
    ):
        limits = values.min() / 1.5, values.max() * 1.5
        axis.plot(limits, limits, color=GREY, linewidth=0.8, zorder=0)
        axis.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
        for side in (axis.xaxis, axis.yaxis):
            side.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if limits[1] < 300 * limits[0] else (1,))
            )
            side.set_major_formatter("{x:g}")
            side.set_minor_formatter(ticker.NullFormatter())
    return figure


PICTURES = {
    "wang": partial(reproduction, "wang", "MSE"),
    "tan-filtering": partial(reproduction, "tan_filtering", "MSE"),
    "tan-scale": partial(reproduction, "tan_scale", "MSE"),
    "tan-regression": partial(reproduction, "tan_regression", "MSE"),
    "crevits-croux": partial(reproduction, "crevits_croux", ", (MLE|Huber|Trimmed)$"),
    "harvey-luati": partial(reproduction, "harvey_luati", "RMSE", "RMSE"),
}
