"""What the reproductions share: their options, and tables of published figures beside ours."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import bmem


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


@dataclass
class Table:
    """Rows of (case, published, ours, its Monte Carlo error, the default `GrossErrors()`, its error)."""

    title: str
    note: str = ""
    rows: list[tuple] = field(default_factory=list)

    def add(
        self,
        case: str,
        published: float | None,
        ours: float | Sequence[float] | np.ndarray,
        default: float | Sequence[float] | np.ndarray | None = None,
        error: float | None = None,
    ) -> None:
        """Arrays hold one value per replicate, and are averaged. `error` is that of a figure that is no mean."""
        mean, own_error = _mean_and_error(ours)
        self.rows.append((case, published, mean, own_error if error is None else error, *_mean_and_error(default)))

    def markdown(self) -> str:
        header = ["case", "published", "ours", "± MC", "GrossErrors()", "± MC"]
        width = 6 if any(row[4] is not None for row in self.rows) else 4
        lines = [header[:width], ["---"] * width]
        for row in self.rows:
            lines.append([row[0], *(_number(x, 2 if i in (2, 4) else 4) for i, x in enumerate(row[1:width]))])
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines) if self.rows else ""
        return "\n\n".join(filter(None, [f"### {self.title}", self.note, body])) + "\n"


def _mean_and_error(values: float | Sequence[float] | np.ndarray | None) -> tuple[float | None, float | None]:
    if values is None or np.ndim(values) == 0:
        return values, None
    values = np.asarray(values, float)
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size) if values.size > 1 else None


def _number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def quick_posterior(y: object, model: object, method: object = None, seed: int = 0) -> bmem.Posterior:
    """A short chain, enough for one replicate's posterior medians."""
    return bmem.sample(y, model, method, draws=300, tune=200, chains=1, cores=1, seed=seed, progressbar=False)
