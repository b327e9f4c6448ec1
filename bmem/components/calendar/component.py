"""The component: a regression on the calendar, whose coefficients are shrunk toward zero."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from bmem.aliases import Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter, check_matrix
from bmem.components.calendar.countries import (
    Columns,
    country_calendar,
    holiday_columns,
    look_up,
    warn_of_ended,
)
from bmem.components.calendar.rules import (
    MONTHLY,
    TRADING_DAYS,
    checked_dates,
    checked_rule,
    columns_of,
)
from bmem.components.calendar.sizes import plain_sizes
from bmem.components.calendar.spans import as_dates, spans_of
from bmem.components.parameter import Term, sd_parameter, square, whole_number
from bmem.data import Observations
from bmem.errors import InputError
from bmem.io.timeindex.index import season_candidates

# The scales of the two sds' priors, in typical steps of the series.
_MAIN_PRIOR_STEPS = 8.0
_MINOR_PRIOR_STEPS = 1.0
# The largest `around` that is accepted.
_MOST_AROUND = 14


@dataclass(eq=False, repr=False)
class Calendar(Component):
    """Holidays and other events that recur, each with a constant effect. Forecasts need no `X`.

        y[t] = ... + sum over j of count[t, j] * calendar[j],        calendar[j] ~ N(0, sigma²)

    `count[t, j]` is how often event j happens within time t. `result.effects()` lists the effects
    by name. On a monthly or quarterly series, `Calendar()` holds trading days, leap years and
    Easter, and a country adds its holidays that move between months, such as the lunar new year.

    Args:
        country: An ISO code, such as `"US"`. Each of its public holidays that the data include gets
            a term. Where the data show it on a weekend, or observed on another day, those get terms
            of their own.
        region: A state or province of that country, such as `"CA"`.
        rules: Events in words, such as `"25 December"`, `"day after 4th Thursday of November"`,
            `"2 days before Easter"`, `"1st of the month or the next weekday"` or `"day at 02:00"`.
            A dict gives them names.
        dates: Your own events, as a dict from each name to its days, past and future.
        around: How many days on each side of a country's holiday get terms; for weeks and longer
            steps, weeks.
        label: Whether a week is labelled by its `"start"` or by its `"end"`, as `resample("W")`
            does.
        sigma: The standard deviation of the effects. By default two are learned:
            `sigma_calendar_minor` for the days around holidays and for trading days, and
            `sigma_calendar` for the rest. An effect that plainly stands out then has its rough
            size's square added to its variance, so it is hardly shrunk.

    Examples:
        >>> model = bmem.Level() + bmem.Seasonal(7) + bmem.Noise() + bmem.Calendar("US")
        >>> own = bmem.Calendar(
        ...     rules={"payday": "25th of the month"}, dates={"sale": ["2024-06-14", "2025-06-13"]}
        ... )
    """

    country: str | None = None
    _: KW_ONLY
    region: str | None = None
    rules: Sequence[str] | Mapping[str, str] | None = None
    dates: Mapping[str, Any] | None = None
    around: int = 1
    label: str = "start"
    sigma: Prior = None

    def __post_init__(self) -> None:
        if self.country is not None:
            if not isinstance(self.country, str):
                raise InputError(
                    f"country must be a code such as 'US', not {self.country!r}. "
                    "Use rules= or dates=."
                )
            self.country = self.country.upper() if len(self.country) <= 3 else self.country
            self._check_country(self.country)
        elif self.region is not None:
            raise InputError("A region needs its country, as in Calendar('US', region='CA').")
        if isinstance(self.rules, Mapping):
            self.rules = {str(name): checked_rule(rule) for name, rule in self.rules.items()}
        elif self.rules is not None:
            listed = self.rules if pd.api.types.is_list_like(self.rules) else [self.rules]
            self.rules = list(dict.fromkeys(map(checked_rule, listed)))
        if self.dates is not None:
            if not isinstance(self.dates, Mapping):
                raise InputError(
                    "dates must name its events, as in "
                    "dates={'sale': ['2024-06-14', '2025-06-13']}."
                )
            self.dates = {str(name): checked_dates(name, days) for name, days in self.dates.items()}
        self.around = whole_number("around", self.around)
        if self.around > _MOST_AROUND:
            raise InputError(
                f"around is at most {_MOST_AROUND}, not {self.around}. "
                "Describe a longer stretch by a Seasonal."
            )
        if self.label not in ("start", "end"):
            raise InputError(f"label must be 'start' or 'end', not {self.label!r}.")
        sd_parameter("sigma_calendar", self.sigma)

    def _check_country(self, country: str) -> None:
        self.region = country_calendar(country, self.region).subdiv

    def __repr__(self) -> str:
        arguments = super().__repr__().split("(", 1)[1]
        return "Calendar(" + arguments.removeprefix("country=")

    def _arguments(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Calendar)}

    def _years(self, index: pd.Index) -> tuple[int, int]:
        spans = spans_of(index, label=self.label)
        first, last = as_dates(np.array([spans.first[0], spans.stop[-1] - 1])).year
        return int(first), int(last)

    def bind(self, data: Observations) -> "BoundCalendar":
        super().bind(data)
        years = self._years(data.index)
        table = look_up(self.country, self.region, *years) if self.country else None
        return BoundCalendar(**self._arguments(), holidays=table)


@dataclass(eq=False, repr=False)
class BoundCalendar(Calendar):
    """A calendar with a copy of its holidays, so a saved result outlives changes to their list."""

    holidays: dict[str, Any] | None = field(default=None, kw_only=True)

    def _check_country(self, country: str) -> None:
        """Its holidays are here already."""

    def __repr__(self) -> str:
        return Calendar.__repr__(BoundCalendar(**self._arguments()))

    def bind(self, data: Observations) -> "BoundCalendar":
        Component.bind(self, data)
        first, last = self._years(data.index)
        if self.holidays:
            known_from, known_to = self.holidays["years"]
            if not known_from <= first <= last <= known_to:
                return super().bind(data)
        return self

    def extend(self, index: pd.Index, X: pd.DataFrame | None) -> Component:
        if not self.holidays or not len(index):
            return self
        first, last = (int(getattr(time, "year", time)) for time in (index[0], index[-1]))
        if last > self.holidays["years"][1]:
            raise InputError(
                f"The holidays of {self.country} are known only up to "
                f"{self.holidays['years'][1]}. Forecast less far."
            )
        warn_of_ended(self.holidays, first, last)
        return self

    def _named_rules(self, monthly: bool) -> list[tuple[str, str]]:
        """Each rule after its name, which may be empty. The monthly defaults come first."""
        if isinstance(self.rules, Mapping):
            named = list(self.rules.items())
        else:
            named = [("", rule) for rule in self.rules or ()]
        if monthly and (self.country or (self.rules is None and self.dates is None)):
            given = [rule for _, rule in named]
            return [("", rule) for rule in MONTHLY if rule not in given] + named
        return named

    def columns(self, data: Observations, fitted: int) -> tuple[Columns, Columns]:
        """The main and the minor regressors, by label.

        Which there are depends on the first `fitted` times alone.
        """
        spans = spans_of(data.index, fitted, self.label)
        values = data.values[:fitted, 0]
        main: Columns = {}
        minor: Columns = {}
        if self.holidays:
            main, minor = holiday_columns(self.holidays, spans, values, self.around)
        own = []
        for name, dates in (self.dates or {}).items():
            days = np.array(dates, "M8[D]").astype(np.int64)
            own.append((name, spans.count(days), main))
        for name, rule in self._named_rules(monthly=spans.months > 0):
            found = columns_of(rule, spans)
            group = minor if rule == TRADING_DAYS else main
            for label, column in found.items():
                own.append((name if name and len(found) == 1 else label, column, group))
        for name, column, group in own:
            taken = main | minor
            if name in taken and not np.array_equal(taken[name], column):
                raise InputError(
                    f"Two terms of the Calendar are called {name!r}. Give yours another name."
                )
            group[name] = column
        if not (main or minor or self.country):
            raise InputError(
                "Calendar() alone is for monthly and quarterly series. Give it a country, as in "
                "Calendar('US'), or rules= or dates=."
            )
        return main, minor

    def block(self, context: Context) -> Block:
        main, minor = self.columns(context.data, context.fitted)
        name = "calendar" + context.suffix
        labels = (*main, *minor)
        block = Block.empty(name, len(labels))
        if not labels:
            return block
        check_matrix((len(context.times), block.size))
        block["Z"] = np.column_stack([*main.values(), *minor.values()])[:, None, :]
        block["T"][0] = np.eye(block.size)
        states = np.arange(block.size)
        split = len(main) if self.sigma is None else block.size
        if self.sigma is None:
            # Among many holidays that do nothing, one large one would be shrunk away and left as
            # outliers.
            index = context.times[: context.fitted]
            values = context.data.values[: context.fitted, 0]
            sizes = plain_sizes(values, block["Z"][:, 0], spans_of(index), season_candidates(index))
            block["P0"] = np.diag(sizes**2)
        for group, sort, weight in (
            (states[:split], "", _MAIN_PRIOR_STEPS),
            (states[split:], "_minor", _MINOR_PRIOR_STEPS),
        ):
            sigma = sd_parameter(f"sigma_calendar{sort}{context.suffix}", self.sigma, weight)
            block.link("P0", (group, group), Term(square, (sigma,)))
        block.state_parameters.append(StateParameter(name, states, labels, name + "_term"))
        block.fixed_effects = True
        block.listed = True
        return block
