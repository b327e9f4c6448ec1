"""Sensitivity curves: how far one point can move an estimate."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.inference.fitting import fit_from
from bmem.methods.base import Method
from bmem.methods.problem import define_problem
from bmem.results.result import announced


def sensitivity_curve(
    y: Data, model: Component, method: Method, errors: ArrayLike | None = None
) -> pd.DataFrame:
    """How each estimate of `fit` responds to the value of the last observation.

    The series is fitted without that point, then with it placed at each of `errors` from its
    prediction. A robust method's curve is bounded; under `Kalman()` that of a variance grows with
    the error's square.

    Where estimating equations have several roots, the curve keeps to that of the first fit, and
    jumps if it vanishes.

    Args:
        y: One series.
        model: A sum of components.
        method: Any method that `fit` takes.
        errors: In sds of the prediction. By default 41 values from -10 to 10.

    Returns:
        A row for each error and a column for each estimated parameter: the change in its estimate,
        times the number of other observations. A row is NaN if its fit failed or ended on a
        boundary.

    Warns:
        TrustWarning: If the fit without the last point failed or ended on a boundary.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> curve = bmem.sensitivity_curve(
        ...     y, bmem.Level() + bmem.Noise(), bmem.Kalman(), errors=[0, 5, 10]
        ... )
        >>> curve["sigma_noise"].is_monotonic_increasing
        True
    """
    data = as_observations(y)
    if data.multivariate:
        raise InputError("A sensitivity curve moves one point of one series. Pass one column.")
    try:
        grid = np.linspace(-10, 10, 41) if errors is None else np.array(errors, float, ndmin=1)
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all():
        raise InputError(
            f"errors must be a list of finite numbers, such as [-5, 0, 5], not {errors!r}."
        )
    series = data.labelled(data.values.copy())
    last = int(np.flatnonzero(data.observed)[-1])
    series.iloc[last] = np.nan
    problem = define_problem(as_observations(series), model, method, point_estimate=True)
    base, theta = fit_from(problem, None)
    announced(base)
    # A search from afar would end at one root or another by chance.
    # One from a boundary would stay there.
    start = None if base.warnings else theta
    within_one_sd = float(special.erf(np.sqrt(0.5)))
    prediction = base.clean(prob=within_one_sd).iloc[last]
    sd = prediction["upper"] - prediction["clean"]
    estimates = base.summary()["estimate"]
    rows = []
    for error in grid:
        series.iloc[last] = prediction["clean"] + error * sd
        problem = define_problem(as_observations(series), model, method, point_estimate=True)
        moved, _ = fit_from(problem, start)
        factor = np.nan if moved.warnings else data.observed.sum() - 1
        rows.append((moved.summary()["estimate"] - estimates) * factor)
    return pd.DataFrame(rows, index=pd.Index(grid, name="error"))
