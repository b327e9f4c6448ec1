"""What the simulation studies share."""

import numpy as np
import pandas as pd


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    def cell(value: object) -> str:
        return (
            f"{value:.{digits}g}"
            if isinstance(value, float) and abs(value) < 1000
            else f"{value:,.0f}"
            if isinstance(value, float)
            else str(value)
        )

    rows = [
        list(table.columns),
        ["---"] * table.shape[1],
        *([cell(v) for v in row] for row in table.itertuples(index=False)),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def effect(kind: str, time: int, length: int) -> np.ndarray:
    """What an event of size 1 adds to a series."""
    since = np.arange(length) - time
    return (since >= 0) * {"additive": 0.0, "transient": 0.7, "shift": 1.0}[kind] ** np.maximum(
        since, 0
    )
