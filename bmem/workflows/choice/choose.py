"""Choosing a model by evidence that outliers don't sway: the seasons and orders, the scale, and then the noise."""

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmem.aliases import Data
from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.regression import Regression
from bmem.components.structural import Level
from bmem.components.volatility import Volatility
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.io.timeindex.index import season_candidates
from bmem.scaling import measure
from bmem.system.transform import Transform
from bmem.workflows.choice import scale
from bmem.workflows.choice.arima_search import Candidate, Search, Spec
from bmem.workflows.choice.noise import choose_volatility
from bmem.workflows.choice.patterns import exact_pattern, flat_model, guess_periods
from bmem.workflows.choice.recurring.find import find_recurring, with_recurring
from bmem.workflows.choice.screening import clean_errors, far_points, has_huge_shock, screen, without_outliers
from bmem.workflows.choice.trial import PLAIN_DECAY

# The search looks at the last stretch of a long series, but at three of its longest seasons at least.
_MOST_POINTS = 1200
# The noise is judged on a longer one, since a storm may lie far back.
_MOST_POINTS_FOR_NOISE = 10_000
# Below this expected count, errors are too coarse and skewed to say how large the noise is.
_TELLING_COUNT = 5


class Choice(NamedTuple):
    model: Component
    text: str  # without the regression, as `--model` takes it
    reason: str


def _last(data: Observations, count: int) -> Observations:
    """The last `count` times up to the last observed one."""
    stop = len(data.index) - int(data.observed[::-1, 0].argmax())
    start = max(stop - count, 0)
    return replace(
        data.head(stop),
        values=data.values[start:stop],
        index=data.index[start:stop],
        given_index=data.index[start:stop],
    )


def _with(data: Observations, values: np.ndarray) -> Observations:
    return replace(data, values=values[:, None].copy())


class _Chooser:
    def __init__(self, data: Observations, periods: list[float], regression: Component | None) -> None:
        self.whole, self.periods, self.regression = data, periods, regression
        most = max([_MOST_POINTS, *(3 * round(period) for period in periods)])
        self.data = _last(data, len(data.index) if regression else most)
        self._last: Search | None = None
        self._decay = PLAIN_DECAY

    def _search(self, values: np.ndarray) -> Search:
        self._last = Search(_with(self.data, values), self.periods, self.regression, self._last)
        return self._last

    def scale_and_orders(
        self, handicaps: dict[Transform, float], start: Spec | None = None
    ) -> tuple[Transform, Candidate]:
        values = {t: scale.working_values(self.data, t, self.periods) for t in handicaps}
        spikes = {t: far_points(z, self.periods) for t, z in values.items()}

        def first_fit(transform: Transform) -> Candidate:
            return self._search(np.where(spikes[transform], np.nan, values[transform])).best(start)

        def evidence(transform: Transform) -> float:
            # The same points are scored on every scale, so only those that all of them call spikes are left out.
            search = self._search(np.where(np.all(list(spikes.values()), axis=0), np.nan, values[transform]))
            fit = max(map(search.score, (best.spec, search.flexible(best.spec))), key=lambda each: each.score)
            found = scale.evidence(self.data.values[:, 0], transform, values[transform], fit.error, fit.sd)
            return found - handicaps[transform]

        first = next(iter(handicaps))
        best = first_fit(first)
        if len(handicaps) > 1 and (transform := max(handicaps, key=evidence)) != first:
            first, best = transform, first_fit(transform)
        # The outliers have bent the first fit, and may hide behind it. A model with its parameters free finds them.
        screening = self._search(values[first])
        # But its free level would take in a long season, and so long a series is hardly bent.
        long = any(period != screening.period for period, _ in best.spec.patterns)
        model = best.fixed if long else screening.model(screening.flexible(best.spec))
        decay: float | None = PLAIN_DECAY
        for _ in range(2):
            try:
                screened = screen(_with(self.data, values[first]), model, decay)
            except InputError:  # too few points for the flexible model
                screened = screen(_with(self.data, values[first]), best.fixed)
            best = self._search(without_outliers(screened)).best(best.spec)
            model, self._decay = best.fixed, min(float(screened.params.get("decay", PLAIN_DECAY)), 0.999)
            # What a wrong decay leaves of a huge shock would pass for a trend, so the second run learns it.
            if not long and has_huge_shock(screened):
                model, decay = screening.model(screening.flexible(best.spec)), None
        return first, best

    def volatility(self, transform: Transform, best: Candidate) -> Volatility | None:
        data = self.data if self.regression else _last(self.whole, _MOST_POINTS_FOR_NOISE)
        z = scale.working_values(data, transform, self.periods)
        error, sd = clean_errors(screen(_with(data, z), best.fixed, self._decay))
        if transform.counts:
            error = np.where(transform.inverse(z - error) >= _TELLING_COUNT, error, np.nan)
        elif transform.power:
            error = np.where(data.values[:, 0] > 0, error, np.nan)
        return choose_volatility(error / sd, self.periods)


def _reason(transform: Transform, volatility: Volatility | None, floor: bool) -> str:
    found = ["the values are counts"] if transform.counts else ["the series rests on a floor of zero"] * floor
    if transform.power not in (None, 1) and not transform.counts:
        found.append("the noise grows " + ("with the level" if transform.power else "in proportion to the level"))
    if volatility:
        found.append(f"the size of the noise {'follows the season' if volatility.period else 'changes with time'}")
    return " and ".join(found).capitalize() + "." if found else "The noise is about the same size throughout."


def _described(
    data: Observations, regression: Component | None, latent: bool, transforms: bool
) -> tuple[Component, str]:
    values = data.values[:, 0]
    periods = season_candidates(data.index) or (guess_periods(values) if data.index.dtype.kind != "M" else [])
    # A long season needs only a few harmonics, so two of it are enough.
    periods = [period for period in periods if data.observed.sum() >= 2 * period + 8 * (period < 100)]
    floor, chooser = transforms and scale.rests_on_zero(values), _Chooser(data, periods, regression)
    if exact := exact_pattern(values):
        exact = with_recurring(data, exact) if latent else exact
        return scale.on_scale(exact, Transform(1.0 if floor else None)), "The series follows an exact pattern."
    recent = chooser.data.values[:, 0]
    scales, steps = measure(recent, periods), np.diff(recent[~np.isnan(recent)])
    if steps.size < 7:
        return ARIMA(0, 0, 0), "The series is too short for more."
    handicaps = scale.candidates(values, periods, latent) if transforms else {Transform(): 0.0}
    if (
        not next(iter(handicaps)).counts
        and not floor
        and (not scales.step or scales.floor and np.mean(steps == 0) > 0.7)
    ):
        return flat_model(recent), "The series mostly stands still."
    transform, best = chooser.scale_and_orders(handicaps)
    if recurring := find_recurring(data, transform, best.fixed, periods) if latent else None:
        chooser = _Chooser(recurring.without, periods, regression)
        transform, best = chooser.scale_and_orders({transform: 0.0} | handicaps, best.spec)
    model, volatility = best.spec.model(), chooser.volatility(transform, best) if latent else None
    if floor and best.spec.patterns and not best.spec.differences:
        # A season that is always zero leaves the mean undetermined. As a level, it is integrated out.
        model = Level(sigma=0) + model
    reason = _reason(transform, volatility, floor)
    if recurring:
        model, reason = model + recurring.calendar, f"{recurring.reason} {reason}"
    return scale.on_scale(model + volatility if volatility else model, transform), reason


def choose(data: Observations, X: Data | None = None, latent: bool = True, transforms: bool = True) -> Choice:
    """`latent` allows `Counts`, `Volatility` and `Calendar`, and `transforms` any scale but the data's own."""
    if data.multivariate:
        raise InputError("A model can be chosen for one series only. Pass one column, or use bmem.sample_many.")
    regression = None if X is None else Regression(X).bind(data)
    model, reason = _described(data, regression, latent, transforms)
    for part in model.parts:
        part.automatic = True
    return Choice(model + regression if regression else model, repr(model), reason)


def choose_model(y: Data, X: Data | None = None) -> Component:
    """Choose a model for a series, by evidence that its outliers don't sway.

    The choice covers the seasons, the differencing and the ARMA orders; the scale (`Log`, `BoxCox` or `Counts`); and
    whether the noise changes (`Volatility`). A method that can't take the last two leaves them out, and says so.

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
    return choose(as_observations(y), X).model


def announce_model(
    data: Observations, X: Data | None = None, latent: bool = True, transforms: bool = True
) -> Component:
    """Choose a model, and say on standard error which, and why."""
    choice = choose(data, X, latent, transforms)
    print(f'Chose the model "{choice.text}". {choice.reason}', file=sys.stderr)
    return choice.model
