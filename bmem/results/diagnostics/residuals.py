"""What the residuals say of a fit."""

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.parameter import whole_number
from bmem.errors import InputError
from bmem.results.fitted import Fitted
from bmem.results.prediction.smoothing import residuals


def _box_ljung(values: np.ndarray, lags: int, estimated: int) -> pd.DataFrame:
    seen = ~np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values))
    count = seen.sum()
    steps = np.arange(1, lags + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in steps]) / (centred @ centred)
    pairs = np.array([np.sum(seen[lag:] & seen[:-lag]) for lag in steps])
    statistic = np.cumsum(count * (count + 2) * correlations**2 / np.maximum(pairs, 1))
    p_value = np.where(
        steps > estimated, special.chdtrc(np.maximum(steps - estimated, 1), statistic), np.nan
    )
    columns = {"autocorrelation": correlations, "box_ljung": statistic, "p_value": p_value}
    return pd.DataFrame(columns, index=pd.Index(steps, name="lag"))


def box_ljung(fitted: Fitted, lags: int | None) -> pd.DataFrame:
    """Degrees of freedom are the lags less the estimated parameters that shape the
    autocorrelations.
    """
    layout = fitted.layout
    values = residuals(fitted, standardized=True)
    count = int((~np.isnan(values)).sum(axis=0).min())
    if lags is None:
        lags = int(
            max(
                1,
                min(
                    max([10, *(2 * p for p in fitted.problem.model.periods if p <= 24)]), count // 4
                ),
            )
        )
    if whole_number("lags", lags, 1) >= count:
        raise InputError(
            f"There are only {count} residuals, too few for {lags} lags. Ask for fewer."
        )
    own = (
        p
        for block in layout.model_blocks
        for p in block.parameters
        if p not in layout.outlier_model.settings
    )
    shaping = (p for p in own if p.prior[:1] not in (("location",), ("drift",), ("guess",)))
    estimated = max(sum(int(p.free.sum()) for p in shaping if p.reported) - 1, 0)
    tables = {
        name: _box_ljung(values[:, j], lags, estimated) for j, name in enumerate(layout.data.names)
    }
    return (
        pd.concat(tables, names=["series"])
        if layout.data.multivariate
        else tables[layout.data.names[0]]
    )
