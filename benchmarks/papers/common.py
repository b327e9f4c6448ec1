"""What the reproductions share: their options, and tables of published figures beside ours."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bmem

Values = float | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Options:
    data: Path | None = None  # the folder of series that the project doesn't ship
    most_replicates: int | None = None

    def replicates(self, published: int) -> int:
        return min(published, self.most_replicates or published)

    def read(self, file: str) -> pd.DataFrame | None:
        """A table from the data folder, or None if it isn't there."""
        path = self.data / file if self.data else None
        return bmem.read_table(path) if path and path.exists() else None


class Mean(NamedTuple):
    """A figure and its Monte Carlo error; either may be missing."""

    value: float | None = None
    error: float | None = None

    @classmethod
    def of(cls, values: Values | None) -> "Mean":
        """An array has one value for each replicate, or NaN where that is left out."""
        if values is None or np.ndim(values) == 0:
            return cls(values)
        kept = np.asarray(values, float)[~np.isnan(values)]
        return cls(kept.mean(), kept.std(ddof=1) / np.sqrt(kept.size) if kept.size > 1 else None)

    def __str__(self) -> str:
        return " ± ".join(filter(None, (_cell(self.value), _cell(self.error, 2))))


class Row(NamedTuple):
    case: str
    published: float | None
    ours: Mean
    default: Mean
    excess: Mean  # of our loss over the default's, on the replicates that both have


@dataclass
class Check:
    """A table with columns of its own, for an experiment that a paper does not have."""

    title: str
    note: str
    header: Sequence[str]
    rows: list[Sequence] = field(default_factory=list)

    def markdown(self) -> str:
        lines = [
            self.header,
            ["---"] * len(self.header),
            *([_cell(x) for x in row] for row in self.rows),
        ]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines) if self.rows else ""
        return "\n\n".join(filter(None, [f"### {self.title}", self.note, body])) + "\n"


@dataclass
class Table:
    """Published figures beside ours and those of the default `GrossErrors()`."""

    title: str
    note: str = ""
    rows: list[Row] = field(default_factory=list)

    def add(
        self,
        case: str,
        published: float | None,
        ours: Values,
        default: Values | None = None,
        error: float | None = None,
        loss: bool = False,
        excess: np.ndarray | None = None,
    ) -> None:
        """Arrays are averaged. `error` is that of a figure that is no mean.

        A `loss` is also compared with the default's, replicate by replicate; or `excess` holds
        those differences.
        """
        own = Mean.of(ours) if error is None else Mean(ours, error)
        if loss and default is not None:
            excess = np.subtract(ours[: len(default)], default)
        self.rows.append(Row(case, published, own, Mean.of(default), Mean.of(excess)))

    def markdown(self) -> str:
        header = ["case", "published", "ours", "GrossErrors()", "ours − GrossErrors()"]
        width = 3 + sum(any(row[i].value is not None for row in self.rows) for i in (3, 4))
        return Check(
            self.title, self.note, header[:width], [row[:width] for row in self.rows]
        ).markdown()


def _cell(value: str | float | Mean | None, digits: int = 4) -> str:
    if isinstance(value, str | Mean):
        return str(value)
    return "" if value is None else f"{value:.{digits}g}"


def defeats(tables: Sequence[Table | Check]) -> Check:
    """The losses that are clearly lower under a paper's method than under the default."""
    pairs = [
        (t.title, row) for t in tables if isinstance(t, Table) for row in t.rows if row.excess.error
    ]
    lost = [
        (title, row.case, row.excess)
        for title, row in pairs
        if row.excess.value < -2 * row.excess.error
    ]
    won = sum(row.excess.value > 2 * row.excess.error for _, row in pairs)
    note = (
        f"Of {len(pairs)} comparisons on the same replicates, `GrossErrors()` has the lower loss "
        f"by more than two Monte Carlo errors in {won}, and the higher in {len(lost)}."
    )
    return Check(
        "Where the default is beaten", note, ["table", "case", "ours − GrossErrors()"], lost
    )


def quick_posterior(
    y: object, model: object, method: object = None, seed: int = 0, draws: int = 300
) -> bmem.Posterior:
    """A short chain, enough for one replicate's posterior medians."""
    method = method or bmem.GrossErrors()
    tune = 2 * draws // 3
    return bmem.sample(
        y, model, method, draws=draws, tune=tune, chains=1, cores=1, seed=seed, progressbar=False
    )
