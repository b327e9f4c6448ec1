"""A `Calendar` for what recurs in a series, and the series without it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmem.components.arima import ARIMA
from bmem.components.base import Component, Sum
from bmem.components.calendar.component import Calendar
from bmem.components.calendar.rules import BEFORE_EASTER, EASTER, TRADING_DAYS, columns_of, parse_rule
from bmem.components.calendar.spans import DAY, Spans, spans_of
from bmem.components.structural import Noise
from bmem.data import Observations
from bmem.errors import InputError
from bmem.scaling import measure
from bmem.system.transform import Transform
from bmem.threads import one_blas_thread
from bmem.workflows.choice import scale
from bmem.workflows.choice.recurring.lining_up import lined_up_rules
from bmem.workflows.choice.recurring.monthly import monthly_rules
from bmem.workflows.choice.recurring.residuals import Residuals

# Habits change, so only the last years are searched. Within the day, so many points or a week, up to the most.
_YEARS_OF_MONTHS, _YEARS_OF_DAYS, _POINTS, _MOST_POINTS = 20, 8, 3000, 20_000
_FEWEST_POINTS = 30


class Recurring(NamedTuple):
    calendar: Calendar
    without: Observations  # the series less the calendar's effects
    reason: str


def _length(spans: Spans) -> int:
    if spans.step < DAY:
        return int(np.clip(7 * DAY / spans.step, _POINTS, _MOST_POINTS))
    return round((_YEARS_OF_MONTHS if spans.months else _YEARS_OF_DAYS) * 365.25 * DAY / spans.step)


def _reason(rules: list[str], spans: Spans) -> str:
    if spans.months:
        causes = ["its trading days"] * (TRADING_DAYS in rules) + ["Easter"] * (rules[-1] in (EASTER, BEFORE_EASTER))
        return f"The series moves with {' and with '.join(causes)}."
    others = f", and by {len(rules) - 1} more rule{'s' * (len(rules) > 2)}" * (len(rules) > 1)
    return (
        f"Outliers recur{' on the' * bool(parse_rule(rules[0]).shift)} {parse_rule(rules[0]).text('every ')}{others}."
    )


def find_recurring(
    data: Observations, transform: Transform, model: Component, periods: list[float]
) -> Recurring | None:
    """`model` is one for the series on this scale, with its parameters filled in."""
    try:
        spans = spans_of(data.index)
    except InputError:
        return None
    stop = int(np.flatnonzero(data.observed)[-1]) + 1
    recent = slice(max(stop - _length(spans), 0), stop)
    if data.observed[recent].sum() < _FEWEST_POINTS or spans.step <= 0 or DAY % min(spans.step, DAY):
        return None
    values, index = scale.working_values(data, transform, periods)[recent, None], data.index[recent]
    with one_blas_thread():
        try:
            residuals = Residuals(Observations(values, index, data.names, index), model, periods * (not spans.months))
        except InputError:  # the last years alone don't determine the model
            return None
        searched = replace(spans, first=spans.first[recent], stop=spans.stop[recent], clock=spans.clock[recent])
        rules = (monthly_rules if spans.months else lined_up_rules)(residuals, searched)
    if not rules:
        return None
    X = np.column_stack([column for rule in rules for column in columns_of(rule, spans).values()])
    effect = residuals.unit * (X @ residuals.beta)[:, None]
    without = np.where(effect == 0, data.values, transform.inverse(transform.forward(data.values) - effect))
    # The scale is chosen again, so what is left must suit every scale that the series did.
    least = np.nanmin(data.values)
    without[without <= 0 if least > 0 else (without < 0) & (least == 0)] = np.nan
    calendar = Calendar(rules=rules)
    calendar.found_in = data
    return Recurring(calendar, replace(data, values=without), _reason(rules, spans))


def with_recurring(data: Observations, pattern: Component) -> Component:
    """The model of a series that has next to no noise, such as an account with a rent on each 1st, and its calendar."""
    scales = measure(data.values[:, 0], pattern.periods)
    if not scales.floor:
        return pattern
    fixed = [replace(part, sigma=scales.step) if isinstance(part, ARIMA | Noise) else part for part in pattern.parts]
    if isinstance(first := fixed[0], ARIMA) and not first.d:
        fixed[0] = replace(first, mean=scales.centre)
    recurring = find_recurring(data, Transform(), Sum(tuple(fixed)), list(pattern.periods))
    return pattern + recurring.calendar if recurring else pattern
