"""What the residuals say of a fit."""

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.parameter import whole_number
from bmem.errors import InputError
from bmem.results.fitted import Fitted
from bmem.results.prediction.smoothing import residuals
from bmem.system.layout import Layout

# By default the lags cover two of each season that is no longer than this.
_LONGEST_SEASON = 24
_USUAL_LAGS = 10
# By default, there are at least so many residuals for each lag.
_POINTS_PER_LAG = 4


def _box_ljung(values: np.ndarray, lags: int, estimated: int) -> pd.DataFrame:
    seen = ~np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values))
    count = seen.sum()
    steps = np.arange(1, lags + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in steps]) / (centred @ centred)
    pairs = np.array([np.sum(seen[lag:] & seen[:-lag]) for lag in steps])
    statistic = np.cumsum(count * (count + 2) * correlations**2 / np.maximum(pairs, 1))
    freedom = steps - estimated
    p_value = np.where(freedom > 0, special.chdtrc(np.maximum(freedom, 1), statistic), np.nan)
    columns = {"autocorrelation": correlations, "box_ljung": statistic, "p_value": p_value}
    return pd.DataFrame(columns, index=pd.Index(steps, name="lag"))


def _default_lags(periods: tuple[float, ...], count: int) -> int:
    two_seasons = [2 * period for period in periods if period <= _LONGEST_SEASON]
    wanted = max([_USUAL_LAGS, *two_seasons])
    return int(max(1, min(wanted, count // _POINTS_PER_LAG)))


def _shaping_parameters(layout: Layout) -> int:
    """How many estimates shape the autocorrelations: no mean does, nor the overall scale."""
    count = 0
    for block in layout.model_blocks:
        for p in block.parameters:
            in_the_mean = p.prior[:1] in (("location",), ("drift",), ("guess",))
            if p.reported and not in_the_mean and p not in layout.outlier_model.settings:
                count += int(p.free.sum())
    return max(count - 1, 0)


def box_ljung(fitted: Fitted, lags: int | None) -> pd.DataFrame:
    """The degrees of freedom are the lags less `_shaping_parameters`."""
    layout = fitted.layout
    values = residuals(fitted, standardized=True)
    count = int((~np.isnan(values)).sum(axis=0).min())
    if lags is None:
        lags = _default_lags(fitted.problem.model.periods, count)
    if whole_number("lags", lags, 1) >= count:
        raise InputError(
            f"There are only {count} residuals, too few for {lags} lags. Ask for fewer."
        )
    estimated = _shaping_parameters(layout)
    tables = {
        name: _box_ljung(values[:, j], lags, estimated) for j, name in enumerate(layout.data.names)
    }
    if layout.data.multivariate:
        return pd.concat(tables, names=["series"])
    return tables[layout.data.names[0]]
