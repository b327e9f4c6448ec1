"""A result's plots, its report, and its form in a notebook."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

from bmem.aliases import Panels
from bmem.io.output.atomic import atomic
from bmem.results.members.past import Past
from bmem.results.reporting.gathering import gather

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Pictures(Past):
    def plot(
        self, ax: Panels = None, threshold: float = 0.5, series: str | None = None
    ) -> "Figure":
        """The data, their expected range and the events, above their sizes and probabilities.

        Args:
            ax: Three axes for the three panels, or one for the first alone. `Volatility` adds a
                fourth panel, with the size of the noise, unless you pass fewer axes.
            threshold: As for `outliers`.
            series: Which series of a multivariate model. By default the first.

        Returns:
            The figure, with the five events of most impact numbered. Its band holds each value with
            a probability of 95%, given all other values and that the point is no outlier. If there
            are no events, the panel of sizes is a line of text that says so.

        Examples:
            >>> [axis.get_ylabel() for axis in result.plot().axes]
            ['flow', 'size', 'probability']
        """
        from bmem.results import figures

        return figures.overview(self._fitted, self.outliers(threshold), ax, series)

    def plot_components(self, ax: Panels = None, prob: float = 0.95) -> "Figure":
        """Each component with its band. A kind of outlier that hardly occurs gets a line of text.

        Args:
            ax: A sequence of axes, one for each component. All are then drawn in full.
            prob: The bands' probability.

        Returns:
            The figure.

        Examples:
            >>> estimate.plot_components().axes[0].get_ylabel()
            'level'
        """
        from bmem.results import figures

        return figures.components(self._fitted, ax, prob)

    def plot_effects(
        self, names: str | Sequence[str] | None = None, prob: float = 0.95, ax: Panels = None
    ) -> "Figure":
        """The series with and without its events and calendar terms, above the difference.

        Args:
            names: Which rows of `effects()` to take out. By default all.
            prob: The bands' probability.
            ax: Two axes, or one for the first panel alone.

        Returns:
            The figure.

        Examples:
            >>> model = bmem.Level() + bmem.Noise() + bmem.Event(1913, name="drought")
            >>> bmem.fit(result.y, model).plot_effects("drought").axes[1].get_ylabel()
            'effect'
        """
        from bmem.results import figures

        return figures.effects(self._fitted, names, prob, ax)

    def plot_residuals(self, ax: Panels = None, series: str | None = None) -> "Figure":
        """The residuals over time, their autocorrelations and a normal Q-Q plot.

        For counts and values on a bound, the points are randomized residuals: those of one draw of
        the latent values.

        Args:
            ax: Three axes for the three panels.
            series: Which series of a multivariate model. By default the first.

        Returns:
            The figure.

        Examples:
            >>> len(estimate.plot_residuals().axes)
            3
        """
        from bmem.results import figures

        return figures.residuals(self._fitted, ax, series)

    def report(
        self, path: str | PathLike[str], threshold: float = 0.5, series: str | None = None
    ) -> None:
        """Write the findings, plots, tables and warnings as one HTML file that needs no network.

        For a series of more than 500 times it also holds a chart to zoom and hover on.

        Args:
            path: The file, usually ending in `.html`. It appears whole or not at all.
            threshold: As for `outliers`.
            series: Which series of a multivariate model to plot. By default the first.

        Examples:
            >>> import pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "nile.html")
            ...     result.report(path)
            ...     "Findings" in path.read_text(encoding="utf-8")
            True
        """
        with atomic(path) as partial:
            findings = gather(self, self._fitted, threshold, series=series)
            write = findings.writers(folder=False)["report.html"]
            write(partial)

    def _repr_html_(self) -> str:
        return gather(self, self._fitted).notebook()
