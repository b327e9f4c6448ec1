"""What the manual's pictures share."""

from functools import partial
from pathlib import Path

from matplotlib import pyplot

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
