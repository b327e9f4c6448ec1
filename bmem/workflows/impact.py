"""`impact`: fit the time before an event, and compare what followed with the prediction."""

import warnings
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from bmem.aliases import Data, Time
from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.regression import Regression
from bmem.data import Observations, as_observations
from bmem.errors import InputError, TrustWarning
from bmem.inference.sampling import sample_chains, seed_sequence
from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.locating import locate
from bmem.methods.problem import define_problem
from bmem.results.impact import TAIL, Impact, effect_table
from bmem.results.prediction.forecasting import forecast_paths
from bmem.results.result import record_of
from bmem.system.transform import Transform
from bmem.workflows.choice.candidates import LEVEL
from bmem.workflows.choice.choose import Plan, announce, plan_for
from bmem.workflows.one_series import sample

# With fewer values before the start, the priors would say more about the noise than the data do.
_SHORTEST_PAST = 10
# The Monte Carlo error of an interval's end is then about 0.04 sds, or for a placebo 0.09.
_PATHS = 4000
_PLACEBO_PATHS = 1000
# Draws, tuning draws and chains for a placebo, which needs one rough interval.
_PLACEBO_SIZES = 250, 100, 1
# Placebos are as long as the event, unless fewer than the first number would then fit.
_FEWEST_PLACEBOS = 3
_MOST_PLACEBOS = 6
# The warning comes if sound intervals would miss so often with less than this probability.
_UNLIKELY = 0.05


def _span(data: Observations, start: Time, end: Time | None) -> tuple[int, int]:
    """The position of the event's first time, and that after its last."""
    index = data.index
    covered = f"the data run from {iso_time(index[0])} to {iso_time(index[-1])}"
    first = locate(index, start)[0]
    if not 0 <= first < len(index):
        raise InputError(f"The start {start} is outside the data: {covered}. Correct it.")
    stop = len(index) if end is None else locate(index, end)[1] + 1
    if not first < stop <= len(index):
        raise InputError(
            f"The end {end} is before the start, or outside the data: {covered}. Correct it, or "
            "leave it out."
        )
    count = int(data.observed[:first].sum())
    if count < _SHORTEST_PAST:
        raise InputError(
            f"The series has {count} value(s) before {start}, and a prediction needs at least "
            f"{_SHORTEST_PAST}. Add earlier data, or check the start."
        )
    if not data.observed[first:stop].any():
        raise InputError(f"The series has no value from {start} on. Check the start and the end.")
    return first, stop


def _controls(X: Data, data: Observations, stop: int) -> pd.DataFrame:
    """Their table at the times before `stop`. Later gaps do no harm."""
    needed = data.values.copy()
    needed[stop:] = np.nan
    try:
        bound = Regression(X).bind(replace(data, values=needed))
    except InputError as error:
        raise InputError(
            f"The controls can't be used. {error} They must be known wherever the series is, "
            "before and after the start."
        ) from None
    assert isinstance(bound, Regression)
    table = bound.table.loc[data.index[:stop]]
    seen = data.observed[:stop, 0]
    for name, column in table.items():
        if np.array_equal(column[seen], needed[:stop][seen, 0]):
            raise InputError(f"The control {name!r} is the series itself. Drop it from X.")
    return table


def _regressions(controls: pd.DataFrame, fitted: int) -> list[Component]:
    """The noise of a single control flattens its coefficient, and their average has little.

    In a regression of its own, the average has even odds of mattering, however many controls there
    are.
    """
    sds = controls.iloc[:fitted].std()
    varying = controls.loc[:, sds > 0] / sds[sds > 0]
    tables = [controls]
    if varying.shape[1] > 1:
        tables.append(varying.mean(axis=1).to_frame("(average)"))
    return [Regression(table, select=True) for table in tables]


def _plan(past: Observations, controls: pd.DataFrame | None) -> Plan:
    """The series alone decides the scale, the seasons, the calendar and the noise."""
    plan = plan_for(past)
    if controls is None:
        return plan
    # The controls carry the trend, and the gap to them may wander. A short past can't show that it
    # doesn't, and a gap that is taken to be stationary gives intervals that are too narrow.
    model: Component = ARIMA(0, 1, 1)
    if plan._judged:
        best, _ = plan._judged[0]
        model = replace(best, core=LEVEL).model()
    if Transform.of(model, np.zeros(0)).power == 0 and (controls > 0).all(axis=None):
        # Proportions then carry over from the controls to the series.
        controls = np.log(controls).add_prefix("log ")
    return replace(plan, model=sum(_regressions(controls, len(past.index)), model))


def _placebo(
    data: Observations, model: Component, first: int, stop: int, seed: np.random.SeedSequence
) -> pd.DataFrame:
    """The table of effects for an event that never was, from a fit to the times before it."""
    problem = define_problem(data.head(first), model, None, collapse=True)
    fitted = sample_chains(problem, *_PLACEBO_SIZES, 1, seed, False)
    paths = forecast_paths(fitted, stop - first, None, _PLACEBO_PATHS, False, None)
    return effect_table(data.values[first:stop, 0], paths)


def _placebos(
    past: Observations, model: Component, steps: int, seeds: np.random.SeedSequence
) -> pd.DataFrame:
    """They lie end to end in the later half of the past, so that their errors are independent."""
    half = len(past.index) // 2
    length = min(steps, half // _FEWEST_PLACEBOS)
    count = min(half // length, _MOST_PLACEBOS)
    firsts = range(len(past.index) - count * length, len(past.index), length)
    rows = []
    for first, seed in zip(firsts, seeds.spawn(count), strict=True):
        try:
            table = _placebo(past, model, first, first + length, seed)
        except InputError:  # too few values before it for this model
            continue
        if table["effect"].notna().any():
            totals = table[["total", "total_lower", "total_upper"]].iloc[-1]
            rows.append([table.index[0], table.index[-1], *totals])
    return pd.DataFrame(rows, columns=["time", "end", "total", "lower", "upper"])


def _doubts(placebos: pd.DataFrame) -> list[str]:
    doubts = []
    missed = int(((placebos["lower"] > 0) | (placebos["upper"] < 0)).sum())
    if placebos.empty:
        doubts.append(
            "The past is too short for placebo starts, so the intervals are unchecked. Add earlier "
            "data if you can."
        )
    elif missed and special.bdtrc(missed - 1, len(placebos), 2 * TAIL) < _UNLIKELY:
        doubts.append(
            f"{missed} of {len(placebos)} placebo starts before the event show an effect too, so "
            "the intervals are probably too narrow. Compare the effect with those in `placebos`, "
            "and look for better controls."
        )
    return doubts


def impact(
    y: Data,
    start: Time,
    X: Data | None = None,
    end: Time | None = None,
    seed: int | None = None,
    progressbar: bool = True,
    *,
    draws: int | Literal["auto"] = "auto",
) -> Impact:
    """Estimate what an event did to a series, against a prediction from the time before it.

    The effect is causal only if the event left the controls untouched, and if nothing else struck
    the series alone after the start. No data can check either.

    Args:
        y: The series, before and after the start.
        start: The first time that the event may have touched.
        X: Control series, which move with `y` but which the event did not touch. They must be known
            before and after the start. There may be many, since the model selects among them.
        end: The last time to count. By default the last of the series.
        seed: The same seed gives the same result.
        progressbar: Show progress on standard error if sampling takes long.
        draws: As for `sample`. Give a number if the chains did not settle.

    Returns:
        The `Impact`, with the effect by time, its `summary` and its `plot`.

    Warns:
        TrustWarning: If placebo starts in the earlier period show effects too.

    References:
        Brodersen, Gallusser, Koehler, Remy and Scott (2015), *Inferring causal impact using
        Bayesian structural time-series models*.

    Examples:
        >>> y = bmem.datasets.load("nile").loc[:1910]
        >>> dam = bmem.impact(y, 1899, seed=1)
        >>> bool(dam.summary().loc["average", "upper"] < 0)
        True
    """
    data = as_observations(y)
    seeds = seed_sequence(seed)
    if data.multivariate:
        raise InputError("y must be one series. Pass one column as y, and the controls as X.")
    first, stop = _span(data, start, end)
    controls = None if X is None else _controls(X, data, stop)
    past = data.head(first)
    model = announce(_plan(past, controls))
    rng = np.random.default_rng(seeds)
    result = sample(past, model, draws=draws, seed=rng, progressbar=progressbar)
    observed = data.labelled(data.values).iloc[first:stop]
    paths = result.forecast_paths(stop - first, paths=_PATHS)
    placebos = _placebos(past, model, stop - first, seeds)
    doubts = _doubts(placebos)
    running = record_of(result).fitted.running_notice(stop - first)
    if running:
        doubts.append(running)
    for message in doubts:
        warnings.warn(message, TrustWarning, stacklevel=2)
    return Impact(result, placebos, [*result.warnings, *doubts], observed, paths)
