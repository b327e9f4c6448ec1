"""A stepwise search over ARIMA models with seasons, by Gaussian likelihood."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.structural import Seasonal
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.kernels.kalman.start import realise
from bmem.kernels.linalg.polynomials import coefficients_from_partials
from bmem.kernels.system import filled
from bmem.methods.kalman import Kalman
from bmem.methods.problem import define_problem
from bmem.system.fixed_effects import split
from bmem.system.layout import Layout
from bmem.threads import one_blas_thread

# Longer seasons, and those that aren't whole, are described by harmonics.
_LONGEST_ARIMA_SEASON = 24
_HARMONICS = (0, 2, 4, 8)
_MOST_ORDER = 3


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


def _values(layout: Layout, theta: np.ndarray) -> dict[str, np.ndarray]:
    """An ARIMA's parameters from unconstrained numbers."""
    values, used = {}, 0
    for parameter in (p for p in layout.parameters if not p.fixed):
        part, used = theta[used : used + parameter.size], used + parameter.size
        kind, scales = parameter.prior[0], layout.scales
        if kind == "stable":
            coefficients = np.empty(part.size)
            coefficients_from_partials(0.995 * np.tanh(part), coefficients, np.empty((part.size, part.size)))
            values[parameter.name] = parameter.prior[1] * coefficients
        elif kind == "sd":
            values[parameter.name] = scales.step * np.exp(part[0])
        else:
            values[parameter.name] = (
                scales.centre + scales.spread * part[0] if kind == "location" else scales.step * part[0]
            )
    return values


def _system_values(layout: Layout, theta: np.ndarray) -> np.ndarray:
    values = _values(layout, theta)
    return np.concatenate(
        [np.ravel(term.function(np, *(values[p.name] for p in term.parameters))) for term in layout.system_values.terms]
    )


class Search:
    """Fits candidates through their terms in NumPy: compiling a graph for each would take far longer."""

    def __init__(self, data: Observations, periods: list[float], regression: Component | None) -> None:
        self.data, self.regression = data, regression
        whole = [int(p) for p in periods if float(p).is_integer() and p <= _LONGEST_ARIMA_SEASON]
        self.period = min(whole, default=None)
        self.long_periods = [p for p in periods if p != self.period]
        # Models with different diffuse starts are compared on the points after all of their starts.
        self.burn_in = int(np.flatnonzero(data.observed)[0]) + 2 + int(max(periods, default=0))
        self._seen: dict[Spec, Candidate] = {}

    def _model(self, spec: Spec, **fixed: Any) -> Component:
        return spec.model(**fixed) if self.regression is None else spec.model(**fixed) + self.regression

    def _fit(self, spec: Spec) -> Candidate:
        layout = define_problem(self.data, self._model(spec), Kalman()).layout
        system, y, w, count = (
            split(layout),
            layout.y.copy(),
            np.zeros((len(layout.y), 0)),
            int(self.data.observed.sum()),
        )

        def loss(theta: np.ndarray) -> float:
            return min(-log_likelihood(filled(system.packed, _system_values(layout, theta)), y, w) / count, 1e12)

        size = sum(p.size for p in layout.parameters if not p.fixed)
        theta = np.r_[np.full(min(spec.p, 1), 0.2 if spec.d else 0.7), np.zeros(size - min(spec.p, 1))]
        # Fixed effects and the other parameters are fitted in turn, which is far quicker than in the state.
        for _ in range(2 if system.taken.size else 1):
            if system.taken.size:
                values = _system_values(layout, theta)
                update_effects(realise(system.packed, values), y, w, np.zeros((0, 2)), system.effects, values, 0.0)
            theta = optimize.fmin_l_bfgs_b(
                loss, theta, approx_grad=True, epsilon=1e-6, bounds=[(-30, 30)] * size, factr=1e9, maxiter=60
            )[0]
        error, variance = prediction_errors(layout.system(_system_values(layout, theta)), layout.y, w)
        error, sd = layout.units.scale * error[:, 0], layout.units.scale * np.sqrt(variance[:, 0])
        error[: self.burn_in] = np.nan
        fit = -0.5 * np.nansum(np.log(2 * np.pi * sd**2) + (error / sd) ** 2)
        # BIC, with the small-sample correction of AICc; a mean stands in for a diffuse level and is not charged.
        charged = size - (spec.differences == 0)
        penalty = charged * np.log(count) / 2 + charged * (charged + 1) / max(count - self.burn_in - charged - 1, 0.1)
        # Harmonics are learned in the long burn-in for free, so they are charged what it would have cost them.
        terms = sum(2 * harmonics for _, harmonics in spec.patterns if harmonics)
        penalty += terms / 2 * np.log(max(self.burn_in / max(terms, 1), 1))
        return Candidate(float(fit - penalty), spec, self._model(spec, **_values(layout, theta)), error, sd)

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

    def _neighbours(self, spec: Spec) -> Iterator[Spec]:
        near = [
            spec._replace(p=spec.p + dp, q=spec.q + dq)
            for dp, dq in ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, 1), (1, -1), (-1, -1))
        ]
        near += [spec._replace(d=spec.d - 1, p=spec.p + 1, q=q) for q in {spec.q, max(spec.q - 1, 0)}]
        near += [spec._replace(d=spec.d + 1, p=max(spec.p - 1, 0), q=q) for q in (spec.q, spec.q + 1)]
        near += [spec._replace(drift=not spec.drift), *self._seasons(spec)]
        for other in near:
            if 0 <= min(other.p, other.q, other.d) and max(other.p, other.q) <= _MOST_ORDER and other.differences <= 2:
                yield other._replace(drift=other.drift and other.differences == 1)
                if other.differences == 1 < spec.differences:
                    # The second difference may have stood for a drift.
                    yield other._replace(drift=True)

    def best(self, start: Spec | None = None) -> Candidate:
        """Climb from `start`, or from the best of a few plain models, until no neighbour is better."""
        plain = [Spec(0, 0, 0), Spec(0, 1, 0), Spec(1, 0, 1)]
        starts = [start, plain[0]] if start else [*plain, *(s for spec in plain[1:] for s in self._seasons(spec))]
        best = max(map(self.score, starts), key=lambda candidate: candidate.score)
        while (better := max(map(self.score, self._neighbours(best.spec)), key=lambda c: c.score)).score > best.score:
            best = better
        return best
