"""The result of `impact`: what was observed, less what was predicted."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmem.aliases import Panels
from bmem.io.timeindex.index import describe_index
from bmem.results.posterior import Posterior
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.sentences import describe_impact
from bmem.results.result import record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The probability beyond each end of an interval.
TAIL = 0.025
# A report lists so many controls, the likeliest first.
_LISTED = 10


def effect_table(observed: np.ndarray, paths: pd.DataFrame) -> pd.DataFrame:
    """See `Impact.effect`. `paths` are predictions, with a row for each observed value or gap."""
    effects = observed[:, None] - paths.to_numpy()
    levels = [0.5, TAIL, 1 - TAIL]
    each = np.quantile(effects, levels, axis=1)
    totals = np.quantile(np.nancumsum(effects, axis=0), levels, axis=1)
    columns = ["predicted", "effect", "lower", "upper", "total", "total_lower", "total_upper"]
    values = np.column_stack([paths.median(axis=1), *each, *totals])
    return pd.DataFrame(values, paths.index, columns)


@dataclass(frozen=True, eq=False, repr=False)
class Impact:
    """What an event did to a series. Estimates are posterior medians, and intervals hold 95%.

    Examples:
        >>> dam = bmem.impact(bmem.datasets.load("nile").loc[1880:1904], 1899, seed=1)
        >>> int(dam.result.y.index[-1]), dam.effect.index.tolist()
        (1898, [1899, 1900, 1901, 1902, 1903, 1904])
    """

    result: Posterior
    """The fit to the time before the start, with its `outliers()` and its `inclusion()`."""
    placebos: pd.DataFrame
    """The `total` effect, `lower` to `upper`, of events that never were, from `time` to `end`."""
    warnings: list[str]
    """Reasons not to trust this result; empty if none is known."""
    _observed: pd.Series
    _paths: pd.DataFrame

    @cached_property
    def effect(self) -> pd.DataFrame:
        """A row for each time from the start on.

        `effect`, from `lower` to `upper`, is the observed value less the `predicted` one. `total`,
        from `total_lower` to `total_upper`, adds it up over the observed times so far.
        """
        return effect_table(self._observed.to_numpy(), self._paths)

    def summary(self) -> pd.DataFrame:
        """The effect on `average` and in `total`, over the times that have a value.

        Returns:
            The `observed` and `predicted` values, and the `effect` from `lower` to `upper`. Then
            come the same three as a `percent` of the prediction, for a series that is never
            negative, and the `probability` that the effect has the sign shown.

        Examples:
            >>> dam = bmem.impact(bmem.datasets.load("nile").loc[1880:1904], 1899, seed=1)
            >>> float(dam.summary().loc["total", "observed"])
            4955.0
        """
        seen = self._observed.notna().to_numpy()
        observed = self._observed.sum()
        effects = self.effect[["total", "total_lower", "total_upper"]].to_numpy()[-1]
        predicted = observed - effects
        never_negative = min(self._observed.min(), self.result.y.min()) >= 0
        percents = 100 * effects / np.where((predicted > 0) & never_negative, predicted, np.nan)
        drawn = observed - self._paths.to_numpy()[seen].sum(axis=0)
        probability = max(np.mean(drawn > 0), np.mean(drawn < 0))
        totals = np.array([observed, predicted[0], *effects])
        rows = [[*amounts, *percents, probability] for amounts in (totals / seen.sum(), totals)]
        columns = ["observed", "predicted", "effect", "lower", "upper"]
        columns += ["percent", "percent_lower", "percent_upper", "probability"]
        return pd.DataFrame(rows, ["average", "total"], columns)

    def plot(self, ax: Panels = None) -> "Figure":
        """Three panels: the series and its prediction, their difference, and its running total.

        Args:
            ax: Three axes to draw on, or one for the first panel alone.

        Returns:
            The figure. Before the start, it shows the predictions one step ahead.

        Examples:
            >>> dam = bmem.impact(bmem.datasets.load("nile").loc[1880:1904], 1899, seed=1)
            >>> len(dam.plot().axes)
            3
        """
        from bmem.plots import answers

        y = pd.concat([self.result.y, self._observed])
        return answers.impact(y, self.result.residuals(standardized=False), self.effect, ax)

    def _repr_html_(self) -> str:
        return impact_findings(self).notebook()

    def __repr__(self) -> str:
        sentences = describe_impact(self.summary(), self.effect.index)
        return "\n  ".join(["Impact:", *sentences, *(f"Warning: {w}" for w in self.warnings)])


def impact_findings(impact: Impact) -> Findings:
    result = impact.result
    index = result.y.index.append(impact.effect.index)
    findings = Findings(str(result.y.name), f"{describe_index(index)}.", index, result=result)
    findings.facts = {"model": repr(result.model)}
    findings.warnings = impact.warnings
    summary = impact.summary()
    first, *findings.effects = describe_impact(summary, impact.effect.index)
    findings.sentences = [first]
    findings.tables = {"impact": summary.rename_axis("measure").reset_index()}
    if record_of(result).fitted.layout.selects:
        findings.tables["controls"] = result.inclusion().nlargest(_LISTED).reset_index()
    findings.tables["placebos"] = impact.placebos
    findings.files = {"effect": impact.effect.rename_axis("time").reset_index()}
    findings.records = findings.files
    findings.figures = {"impact": impact.plot}
    return findings
