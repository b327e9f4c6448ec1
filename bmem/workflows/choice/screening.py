"""Setting outliers aside while a model is being chosen: by their neighbours at first, and then by short runs."""

import numpy as np
import pandas as pd
from scipy import signal

from bmem.components.base import Component
from bmem.data import Observations
from bmem.inference.sampling import sample_chains
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.problem import define_problem
from bmem.results.outliers.rivals import size_draws
from bmem.results.posterior import Posterior
from bmem.results.record import Record
from bmem.results.result import record_of
from bmem.scaling import measure, robust_sd, running_median
from bmem.workflows.choice.trial import PLAIN_DECAY

# In one-step sds.
_HUGE = 15.0
_DRAWS_FOR_ERRORS = 12
_RATES = {"additive": 0.03, "shift": 0.005, "transient": 0.005}


def far_points(values: np.ndarray, periods: list[float]) -> np.ndarray:
    """Which points are far from their neighbours, unless the same season is as far in other years."""
    step = min(measure(values, periods).step, robust_sd(np.diff(values[~np.isnan(values)])) or np.inf)
    rest = values - running_median(values, 5)
    far = np.abs(rest) > 3.5 * step
    for period in (round(period) for period in periods if len(values) >= 3 * period):
        by_season = pd.Series(rest).groupby(np.arange(len(rest)) % period)
        usual = by_season.rolling(5, 1, center=True).median().droplevel(0).sort_index()
        far &= np.abs(rest - usual.to_numpy()) > 3.5 * step
    return far & (far.sum() < 0.35 * len(values))


def screen(data: Observations, model: Component, decay: float | None = PLAIN_DECAY) -> Posterior:
    """A short run of `GrossErrors`."""
    # With nothing free there is no PyMC model to build.
    problem = define_problem(data, model, GrossErrors(rate=_RATES, decay=decay), collapse=True)
    if not all(p.fixed for block in problem.layout.model_blocks for p in block.parameters):
        problem = define_problem(data, model, GrossErrors(decay=decay), collapse=True)
    return Posterior(Record(sample_chains(problem, 40, 0, 1, 1, 0, False)))


def has_huge_shock(screened: Posterior) -> bool:
    fitted, events = record_of(screened).fitted, screened.outliers()
    errors = fitted.prediction_errors(next(fitted.draws(1))).error
    noise = fitted.layout.units.scale * robust_sd(errors[~np.isnan(errors)])
    return bool((events["size"][events["kind"] != "additive"].abs() > _HUGE * noise).any())


def clean_errors(screened: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The one-step errors once earlier outliers are allowed for, and their sds were there no outliers."""
    fitted = record_of(screened).fitted
    draw, unit = next(fitted.draws(1)), fitted.layout.units.scale
    variance = prediction_errors(draw.system(fitted.layout), draw.y, 0 * draw.w)[1]
    error = np.mean([fitted.prediction_errors(each).error for each in fitted.draws(_DRAWS_FOR_ERRORS)], axis=0)
    return unit * error[:, 0], unit * np.sqrt(variance[:, 0])


def without_outliers(screened: Posterior) -> np.ndarray:
    """The series less its shifts and transients, with gaps for its spikes. Unlike `clean`, this needs no smoother."""
    fitted = record_of(screened).fitted
    layout, sizes = fitted.layout, size_draws(fitted).toarray()
    _, shifts, transients = sizes.reshape(len(sizes), -1, 3).transpose(2, 0, 1)
    decays = fitted.decays()[fitted.trace.shocks.draws]
    fading = [signal.lfilter([1.0], [1.0, -decay], row) for decay, row in zip(decays, transients, strict=True)]
    clean = layout.values[:, 0] - layout.units.scale * np.median(shifts.cumsum(axis=1) + fading, axis=0)
    return np.where(fitted.outlier_weight()[:, 0] > 0.5, clean, np.nan)
