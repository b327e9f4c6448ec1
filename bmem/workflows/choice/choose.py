"""`choose` and `choose_model`, and the plan that they make."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.components.calendar.component import Calendar
from bmem.components.event import Event
from bmem.components.regression import Regression
from bmem.components.transforms import Transformed
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.methods.base import Method
from bmem.methods.gross_errors.default import default_method
from bmem.scaling import measure
from bmem.system.repeats import without_stuck_runs
from bmem.threads import core_count, one_blas_thread
from bmem.workflows.choice.candidates import DAMPED, Candidate, is_short
from bmem.workflows.choice.periods import is_undated, possible_periods, possible_weekends
from bmem.workflows.choice.priors import POINTS, SMALL_COUNT
from bmem.workflows.choice.scales import possible_scales
from bmem.workflows.choice.search import Search

# Rounding to whole numbers alone would make noise with an sd of 0.29.
_LESS_THAN_ROUNDING = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `choose` found. `sample(y, plan.model, plan.method, draws="auto")` is `sample(y)`.

    Attributes:
        model: The likeliest model, with its parameters still to be estimated.
        method: The default method for that model.
        reason: What sets the model apart, in words.

    Examples:
        >>> plan = bmem.choose(bmem.datasets.load("nile"))
        >>> list(plan.candidates.columns)
        ['model', 'log_evidence', 'log_prior', 'weight']
    """

    model: Component
    method: Method
    reason: str
    _judged: tuple[tuple[Candidate, float], ...] = field(default=())
    _known: Component | None = None

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were judged, the likeliest first.

        `log_evidence` is the log density of the recorded values under the model, with its
        parameters and the outliers integrated out. `weight` is the posterior probability among
        them.
        """
        rows = [
            (each.model(self._known), evidence, each.log_prior) for each, evidence in self._judged
        ]
        table = pd.DataFrame(rows, columns=["model", "log_evidence", "log_prior"])
        scores = (table["log_evidence"] + table["log_prior"]).to_numpy(float)
        return table.assign(weight=special.softmax(scores) if rows else scores)

    def __repr__(self) -> str:
        return f"Plan(model={self.model!r}, method={self.method!r}, reason={self.reason!r})"


def _last(data: Observations, count: int) -> Observations:
    """The last `count` times up to the last observed one."""
    stop = int(np.flatnonzero(data.observed)[-1]) + 1
    kept = slice(max(stop - count, 0), stop)
    index = data.index[kept]
    return replace(data.head(stop), values=data.values[kept], index=index, given_index=index)


def _are_counts(data: Observations, periods: list[float]) -> bool:
    """Small whole numbers that follow no exact pattern."""
    values = data.values[data.observed]
    if (values % 1).any() or np.quantile(values, 0.1) > SMALL_COUNT:
        return False
    scales = measure(data.values[:, 0], periods)
    # Rare moves among zeros are counts all the same.
    flat = 0 < scales.floor < _LESS_THAN_ROUNDING and scales.centre > 0
    return bool(scales.step) and not flat


def is_open(model: Component | None) -> bool:
    """Whether bmem is to choose. Calendars and events alone go into that choice."""
    if model is None:
        return True
    known = all(isinstance(part, Calendar | Event) for part in model.parts)
    return known and not isinstance(model, Transformed)


def plan_for(
    data: Observations,
    known: Component | None = None,
    latent: bool = True,
    transforms: bool = True,
    cores: int | None = None,
) -> Plan:
    """Every candidate includes the `known` parts.

    `latent` allows counts, unsteady noise and calendars; `transforms`, any scale but the data's.
    """
    if data.multivariate:
        raise InputError(
            "A model can be chosen for one series only. Pass one column, or use bmem.sample_many."
        )
    if known:
        known.bind(data)  # its errors are for the user, and no fault of a candidate
    recorded = data.values[data.observed]  # the scale must take every value, stuck or not
    data = without_stuck_runs(data, possible_periods(data))
    floor = transforms and bool(recorded.min() >= 0)
    periods = possible_periods(data)
    counts = floor and latent and _are_counts(data, periods)
    scales = possible_scales(recorded, counts) if transforms else []
    seasons = tuple((period, int(period // 2) if is_short(period) else 2) for period in periods)
    start = Candidate(
        "own scale", DAMPED, seasons, counts=counts, floor=floor, guessed=is_undated(data)
    )
    length = max([POINTS, *(round(3 * period) for period in periods)])
    pool = ThreadPoolExecutor(core_count(cores))
    with one_blas_thread(), np.errstate(all="ignore"), pool:
        search = Search(data if known else _last(data, length), known, start, pool)
        search.climb([("own scale", None), *scales], possible_weekends(data, periods), latent)
        if latent:
            search.weigh_noise()
    judged = sorted(search.evidence.items(), key=lambda pair: -search.score(pair[0]))
    best = search.best
    reason = best.reason
    if not judged:
        best = replace(start, core=("stationary", (0, 0, 0)), seasons=())
        reason = "The series is too short for more."
    model = best.model(known)
    return Plan(model, default_method(model), reason, tuple(judged), known)


def announce(plan: Plan) -> Component:
    """Say on standard error which model was chosen, and why."""
    print(f'Chose the model "{plan.model!r}". {plan.reason}', file=sys.stderr)
    return plan.model


def choose(y: Data, X: Data | None = None) -> Plan:
    """Choose a model for a series, by evidence that its outliers don't sway.

    The choice covers the scale, the trend or ARMA orders, the seasons, the calendar, and whether
    the noise changes in size or has heavy tails. One series always gets the same plan.

    Args:
        y: The series.
        X: Regressors, which every candidate then includes.

    Returns:
        The `Plan`, with the model, the method, the reason and the candidates.

    Examples:
        >>> plan = bmem.choose(bmem.datasets.load("air_passengers"))
        >>> plan.model.periods
        (12,)
    """
    data = as_observations(y)
    return plan_for(data, None if X is None else Regression(X).bind(data))


def choose_model(y: Data, X: Data | None = None) -> Component:
    """The model of `choose(y, X)`.

    A method that can't take a part of it leaves that out, and says so.

    Args:
        y: The series.
        X: Regressors, which the model then includes.

    Returns:
        A model whose parameters are all still to be estimated.

    Examples:
        >>> model = bmem.choose_model(bmem.datasets.load("air_passengers"))
        >>> isinstance(model, bmem.Log)
        True
    """
    return choose(y, X).model
