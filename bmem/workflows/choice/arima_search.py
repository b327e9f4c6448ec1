"""A stepwise search over ARIMA models with seasons, by Gaussian likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.structural import Seasonal
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.scaling import measure, robust_sd
from bmem.threads import one_blas_thread
from bmem.workflows.choice.quick_fit import QuickFit

# Longer seasons, and those that aren't whole, are described by harmonics.
_LONGEST_ARIMA_SEASON = 24
_HARMONICS = (0, 2, 4, 8)
_LONGEST_PATTERN = 100
_MOST_ORDER = 3
# On fewer points, a second difference turns the last few steps into a trend that runs on for ever.
_FEWEST_FOR_SECOND = 50
# In the plane of the inverse roots: an autoregressive one this near 1, or near a moving-average one, is refused.
# A series of more than `_TELLING` points tells nearer roots apart.
_NEAR_UNIT, _NEAR_CANCELLING, _TELLING = 0.02, 0.15, 150


class Spec(NamedTuple):
    d: int
    p: int
    q: int
    drift: bool = False
    seasonal: tuple[int, int, int, int] | None = None
    patterns: tuple[tuple[float, int | None], ...] = ()  # fixed seasonal patterns: (period, harmonics)

    def model(self, **fixed: Any) -> Component:
        arima = ARIMA(self.p, self.d, self.q, seasonal=self.seasonal, drift=self.drift, **fixed)
        return sum((Seasonal(period, harmonics, sigma=0) for period, harmonics in self.patterns), arima)  # type: ignore[arg-type]

    @property
    def differences(self) -> int:
        return self.d + (self.seasonal[1] if self.seasonal else 0)


class Candidate(NamedTuple):
    score: float
    spec: Spec
    fixed: Component  # with the estimates filled in
    # One step ahead, and NaN before the first point that all models are scored on.
    error: np.ndarray = np.zeros(0)
    sd: np.ndarray = np.zeros(0)


def _is_redundant(values: dict[str, np.ndarray], count: int) -> bool:
    """Whether an autoregression only stands in for a difference, or nearly cancels a moving average."""
    ar, ma = (np.roots(np.r_[1.0, sign * values.get(name, np.zeros(0))]) for name, sign in (("ar", -1), ("ma", 1)))
    blur = min(_TELLING / count, 1.0)
    # Only close to the unit circle does a small gap add up to much.
    gaps, least = np.abs(ar - ma[:, None]), np.clip(1 - np.abs(ar), _NEAR_CANCELLING * np.sqrt(blur), _NEAR_CANCELLING)
    return bool((np.abs(ar - 1) < _NEAR_UNIT * blur).any() or (gaps < least).any())


class Search:
    """A search that is `like` an earlier one, for the same times, reuses its layouts and starts from its estimates."""

    def __init__(
        self, data: Observations, periods: list[float], regression: Component | None, like: "Search | None" = None
    ) -> None:
        scales = measure(data.values[:, 0], periods)
        self.centre, self.unit, self.regression = scales.centre, scales.step or 1.0, regression
        self.data = replace(data, values=(data.values - self.centre) / self.unit)
        whole = [int(p) for p in periods if float(p).is_integer() and p <= _LONGEST_ARIMA_SEASON]
        self.period = min(whole, default=None)
        self.long_periods = [p for p in periods if p != self.period]
        # Models with different diffuse starts are compared on the points after all of their starts.
        self.burn_in = int(np.flatnonzero(data.observed)[0]) + 2 + int(max(periods, default=0))
        self._seen: dict[Spec, Candidate] = {}
        self._forms: dict[Spec, QuickFit] = like._forms if like else {}
        self._estimates: dict[Spec, dict[str, np.ndarray]] = like._estimates if like else {}

    def model(self, spec: Spec, **fixed: Any) -> Component:
        return spec.model(**fixed) if self.regression is None else spec.model(**fixed) + self.regression

    def _start(self, spec: Spec) -> dict[str, np.ndarray]:
        """The spec's own earlier estimates, or those of the best spec with the same differences."""
        alike = [c for c in self._seen.values() if (c.spec.d, c.spec.differences) == (spec.d, spec.differences)]
        nearest = max(alike, key=lambda c: c.score).spec if alike and spec not in self._estimates else spec
        return {"ar": np.array([0.2 if spec.d else 0.7])} | self._estimates.get(nearest, {})

    def _fit(self, spec: Spec) -> Candidate:
        if spec not in self._forms:
            self._forms[spec] = QuickFit(self.data, self.model(spec, sigma=1.0))
        form, count = self._forms[spec], int(self.data.observed.sum())
        layout, y = form.layout, form.layout.units.standardise(self.data.values)
        theta = form.start(self._start(spec))
        if count < layout.diffuse.sum() + theta.size + 3:
            raise InputError("The series is too short.")
        theta, sigma = form.fit(y, theta)
        self._estimates[spec], values = form.named(theta), form.values(theta)
        if _is_redundant(values, count):
            return Candidate(-np.inf, spec, spec.model())
        error, variance = prediction_errors(layout.system(form.system_values(theta)), y, np.zeros((len(y), 0)))
        # The fixed effects' own degrees of freedom are not in the quick estimate.
        sigma = np.sqrt(np.nanmean(error**2 / variance)) if form.system.taken.size else sigma
        unit, sigma = self.unit * layout.units.scale, max(sigma, 1e-9)
        error, sd = unit * error[:, 0], unit * sigma * np.sqrt(variance[:, 0])
        error[: self.burn_in] = np.nan
        fit = -0.5 * np.nansum(np.log(2 * np.pi * sd**2) + (error / sd) ** 2)
        # BIC, with the small-sample correction of AICc; a mean stands in for a diffuse level and is not charged.
        charged = theta.size + 1 - (spec.differences == 0)
        penalty = charged * np.log(count) / 2 + charged * (charged + 1) / max(count - self.burn_in - charged - 1, 0.1)
        # Noise about a wandering level is the rule, and without its moving average it passes for outliers. It pays AIC.
        penalty -= max(np.log(count) / 2 - 1, 0) * (spec.d == 1 and spec.q > 0)
        # Harmonics are learned in the long burn-in for free, so they are charged what it would have cost them.
        terms = sum(2 * count if count else period - 1 for period, count in spec.patterns if period != self.period)
        # But a year's slow swing hardly shows one day ahead, though forecasts need it. Its first terms pay a token.
        slow = any(period > _LONGEST_PATTERN for period, _ in spec.patterns)
        penalty += (terms - 4 * slow) / 2 * np.log(max(self.burn_in / max(terms, 1), 1)) + slow
        if "mean" in values:
            values["mean"] = self.unit * values["mean"] + self.centre * (not spec.differences)
        return Candidate(float(fit - penalty), spec, self.model(spec, sigma=self.unit * sigma, **values), error, sd)

    def score(self, spec: Spec) -> Candidate:
        if spec not in self._seen:
            try:
                with one_blas_thread():
                    self._seen[spec] = self._fit(spec)
            except InputError:
                if spec == Spec(0, 0, 0):
                    raise
                self._seen[spec] = Candidate(-np.inf, spec, spec.model())
        return self._seen[spec]

    def flexible(self, like: Spec) -> Spec:
        """The airline model or its like, which follows most series, with the long seasons of another spec."""
        seasonal = self.period and (like.seasonal or self.period in dict(like.patterns))
        patterns = tuple(pattern for pattern in like.patterns if pattern[0] != self.period)
        return Spec(1, 0, 1, not seasonal, (0, 1, 1, self.period) if seasonal and self.period else None, patterns)

    def _swings_throughout(self, period: float) -> bool:
        """Whether a season suits a fixed pattern. One that is flat but for a few times is better left to a calendar."""
        if period > _LONGEST_PATTERN or period % 1:
            return False
        values = pd.Series(self.data.values[:, 0])
        profile = values.groupby(values.index % period).mean().dropna().to_numpy()
        return bool(robust_sd(profile) > profile.std() / 2)

    def _seasons(self, spec: Spec) -> Iterator[Spec]:
        s = self.period
        if s is not None:
            others = tuple(pattern for pattern in spec.patterns if pattern[0] != s)
            for seasonal in (None, (0, 1, 1, s), (1, 0, 0, s), (0, 1, 0, s)):
                yield spec._replace(seasonal=seasonal, patterns=others)
            yield spec._replace(seasonal=None, patterns=((s, None), *others))
        for period in self.long_periods:
            others = tuple(pattern for pattern in spec.patterns if pattern[0] != period)
            for count in (count for count in _HARMONICS if count < period / (s or 2) - 0.5):
                yield spec._replace(patterns=(*others, (period, count)) if count else others)
            # Harmonics are too smooth for a day of half hours, which soon repeats often enough to show every one.
            if dict(spec.patterns).get(period) == _HARMONICS[-1] and self._swings_throughout(period):
                yield spec._replace(patterns=(*others, (period, None)))

    def _neighbours(self, spec: Spec) -> Iterator[Spec]:
        near = [
            spec._replace(p=spec.p + dp, q=spec.q + dq)
            for dp, dq in ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, 1), (1, -1), (-1, -1))
        ]
        near += [spec._replace(d=spec.d - 1, p=spec.p + 1, q=q) for q in {spec.q, max(spec.q - 1, 0)}]
        near += [spec._replace(d=spec.d + 1, p=max(spec.p - 1, 0), q=q) for q in (spec.q, spec.q + 1)]
        near += [spec._replace(drift=not spec.drift), *self._seasons(spec)]
        most = 1 + (self.data.observed.sum() >= _FEWEST_FOR_SECOND)
        for other in (other for other in near if other.d <= most):
            if 0 <= min(other.p, other.q, other.d) and max(other.p, other.q) <= _MOST_ORDER and other.differences <= 2:
                yield other._replace(drift=other.drift and other.differences == 1)
                if other.differences == 1 != spec.differences:
                    # A second difference, or a slow return to a distant mean, may have stood for a drift.
                    yield other._replace(drift=True)

    def best(self, start: Spec | None = None) -> Candidate:
        """Climb from `start`, or from the best of a few plain models, until no neighbour is better."""
        plain = [Spec(0, 0, 0), Spec(0, 1, 0), Spec(1, 0, 1)]
        starts = (
            [start, plain[0], self.flexible(start)]
            if start
            else [*plain, *(s for spec in plain[1:] for s in self._seasons(spec))]
        )
        best = max(map(self.score, starts), key=lambda candidate: candidate.score)
        while (better := max(map(self.score, self._neighbours(best.spec)), key=lambda c: c.score)).score > best.score:
            best = better
        return best
