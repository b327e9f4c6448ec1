"""What the residuals say of a fit."""

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.parameter import whole_number
from bmem.errors import InputError
from bmem.results.fitted import Fitted
from bmem.results.smoothing import residuals
from bmem.scaling import robust_sd

# Standardized residuals whose robust sd is under this show that the estimated sds are far too large.
_TOO_NARROW = 0.4


def filter_doubts(fitted: Fitted) -> tuple[str, ...]:
    """Signs that outliers got the better of a robust filter's point estimate."""
    layout, found = fitted.layout, []
    if not layout.treatment.guarded or not layout.entries.size:
        return ()
    run, name = fitted.run(fitted.trace.flat_entries[0]), type(fitted.problem.method).__name__
    errors = (run.error / np.sqrt(run.variance))[~np.isnan(run.error)]
    if errors.size >= 20 and not layout.scales.floor and robust_sd(errors) < _TOO_NARROW:
        found.append(
            f"The estimated sds are about {1 / max(robust_sd(errors), 1e-9):.2g} times what most residuals show: "
            f"{name} only damps a huge outlier. Use Trimmed(), or bmem.sample with GrossErrors()."
        )
    last = np.flatnonzero(layout.data.observed.any(axis=1))[-1]
    if run.probability and np.max(run.probability.get("innovation", np.zeros(layout.y.shape))[last]) > 0.5:
        found.append(
            "The last point is taken for a lasting jump, which no later point confirms, and forecasts follow it. "
            "Wait for more data, or use bmem.sample with GrossErrors(), which keeps both readings open."
        )
    return tuple(found)


def _box_ljung(values: np.ndarray, lags: int, estimated: int) -> pd.DataFrame:
    seen = ~np.isnan(values)
    centred, count, steps = np.nan_to_num(values - np.nanmean(values)), seen.sum(), np.arange(1, lags + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in steps]) / (centred @ centred)
    pairs = np.array([np.sum(seen[lag:] & seen[:-lag]) for lag in steps])
    statistic = np.cumsum(count * (count + 2) * correlations**2 / np.maximum(pairs, 1))
    p_value = np.where(steps > estimated, special.chdtrc(np.maximum(steps - estimated, 1), statistic), np.nan)
    columns = {"autocorrelation": correlations, "box_ljung": statistic, "p_value": p_value}
    return pd.DataFrame(columns, index=pd.Index(steps, name="lag"))


def box_ljung(fitted: Fitted, lags: int | None) -> pd.DataFrame:
    """Degrees of freedom are the lags less the estimated parameters that shape the autocorrelations."""
    layout, values = fitted.layout, residuals(fitted, standardized=True)
    count = int((~np.isnan(values)).sum(axis=0).min())
    if lags is None:
        lags = int(max(1, min(max([10, *(2 * p for p in fitted.problem.model.periods if p <= 24)]), count // 4)))
    if whole_number("lags", lags, 1) >= count:
        raise InputError(f"There are only {count} residuals, too few for {lags} lags. Ask for fewer.")
    own = (p for block in layout.model_blocks for p in block.parameters if p not in layout.treatment.settings)
    shaping = (p for p in own if p.prior[:1] not in (("location",), ("drift",), ("guess",)))
    estimated = max(sum(int(p.free.sum()) for p in shaping if p.reported) - 1, 0)
    tables = {name: _box_ljung(values[:, j], lags, estimated) for j, name in enumerate(layout.data.names)}
    return pd.concat(tables, names=["series"]) if layout.data.multivariate else tables[layout.data.names[0]]
