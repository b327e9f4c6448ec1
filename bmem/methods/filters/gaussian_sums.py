"""Filters for contaminated-normal noise in both equations (Tan 1990, sections 2.3 and 3.2)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmem.aliases import Prior
from bmem.components.parameter import Parameter, parameter, whole_number
from bmem.errors import InputError
from bmem.kernels.filters import branches, common
from bmem.kernels.filters.agsf import agsf_filter, agsf_likelihood, agsf_workspace
from bmem.kernels.filters.gaussian_sum import sum_filter, sum_likelihood, sum_workspace
from bmem.kernels.filters.settings import (
    ADDITIVE_FACTOR,
    ADDITIVE_RATE,
    INNOVATION_FACTOR,
    INNOVATION_RATE,
    NOISY,
    PREDICTION_VARIANCE,
    TABLE,
    TERMS,
)
from bmem.kernels.kalman.simulate import forecast_moments
from bmem.kernels.system import System
from bmem.methods.base import FilterRun, Optimum, Searchable
from bmem.methods.filters.base import START_CUTOFF, RobustFilter, Settings, predictions
from bmem.methods.filters.factor_search import search_factors
from bmem.system.layout import Layout

_MIXED_KINDS = ("additive", "innovation")
_RATES = [ADDITIVE_RATE, INNOVATION_RATE]
_FACTORS = [ADDITIVE_FACTOR, INNOVATION_FACTOR]
# The filter's cost grows with the square of its terms.
_MOST_TERMS = 1024
# They are drawn systematically, so each term's weight is met to one part in this many.
_MOST_FUTURES = 400
# The default priors: a rate has the mean `_USUAL_RATE`, and a factor the median 100.
_USUAL_RATE = 0.05
_RATE_PRIOR = ("beta", 1.0, 19.0)
_FACTOR_PRIOR = ("lognormal", float(np.log(100.0)), 1.5)


def bounded_terms(terms: Any) -> int:
    if whole_number("terms", terms, 1) > _MOST_TERMS:
        raise InputError(
            f"terms must be at most {_MOST_TERMS}, not {terms}. The cost grows with its square."
        )
    return int(terms)


@dataclass(eq=False, repr=False, kw_only=True)
class Contaminated(RobustFilter):
    """Additive and innovation outliers as wider normal noise; see `kernels.filters.branches`."""

    additive_rate: Prior = 0.05
    innovation_rate: Prior = 0.05
    additive_factor: Prior = None
    innovation_factor: Prior = None

    def __post_init__(self) -> None:
        self._contamination()

    def _contamination(self) -> dict[int, Parameter]:
        """The rates and the factors, by their places in the settings."""
        found = {}
        for kind, rate_place, factor_place in zip(_MIXED_KINDS, _RATES, _FACTORS, strict=True):
            rate = parameter(f"{kind}_rate", getattr(self, f"{kind}_rate"), _RATE_PRIOR, 0.0, 0.5)
            given = getattr(self, f"{kind}_factor")
            if given is None and np.all(rate.given == 0):
                given = 1.0  # outliers that never occur have no size to estimate
            factor = parameter(f"{kind}_factor", given, _FACTOR_PRIOR, 1.0)
            found[rate_place] = replace(rate, name=f"rate_{kind}", reported=not rate.fixed)
            found[factor_place] = replace(factor, name=f"factor_{kind}", reported=not factor.fixed)
        return found

    def _term_count(self) -> int:
        return 2

    def _own_settings(self) -> Settings:
        return {**self._contamination(), TERMS: float(self._term_count())}

    def _table(self, layout: Layout) -> np.ndarray:
        """Space for the last filtered terms."""
        return np.zeros(self._term_count() * (layout.diffuse.size + 2) * layout.diffuse.size)

    def _start_cutoff(self) -> float:
        found = self._contamination()
        rate = found[ADDITIVE_RATE]
        factor = found[ADDITIVE_FACTOR]
        never = rate.fixed and rate.given == 0
        harmless = factor.fixed and factor.given == 1
        return np.inf if never or harmless else START_CUTOFF

    def _reach(self, system: System) -> float:
        return 12 * np.sqrt(system.settings[_FACTORS].sum())

    def estimate(self, objective: Searchable) -> Optimum | None:
        settings = objective.layout.outlier_model.settings
        rates = [settings[place] for place in _RATES]
        factors = [settings[place] for place in _FACTORS]
        rough_rates = np.array([rate.given if rate.fixed else _USUAL_RATE for rate in rates])
        return search_factors(objective, factors, rough_rates)

    def _run_screened(self, system: System, y: np.ndarray) -> FilterRun:
        branches.complete_contaminated(system)
        trace = self._trace(system, y, common.FIELDS + 8 * self._term_count())
        error, variance, log_density = predictions(trace)
        probabilities = branches.outlier_probabilities(trace)
        return self._explained(system, error, variance, log_density, probabilities)

    def _explained(
        self,
        system: System,
        error: np.ndarray,
        variance: np.ndarray,
        log_density: np.ndarray,
        probabilities: np.ndarray,
    ) -> FilterRun:
        """A run in which each likely outlier gets the wider noise of its likelier kind."""
        outlying = probabilities.sum(axis=0) >= 0.5
        likelier = probabilities == probabilities.max(axis=0)
        additive, innovation = (probabilities >= 0.5) | (outlying & likelier)
        extra = np.where(additive, _additive_excess(system, np.arange(len(error))), 0.0)
        factor = np.where(innovation, system.settings[INNOVATION_FACTOR], 1.0)
        probability = dict(zip(_MIXED_KINDS, probabilities[:, :, None], strict=True))
        return FilterRun(
            error, variance, log_density, extra[:, None], factor, probability=probability
        )

    def _last_terms(self, system: System) -> np.ndarray:
        """(terms, m + 2, m), as the likelihood left them."""
        m = system.a0.size
        table = system.settings[int(system.settings[TABLE]) :]
        return table.reshape(-1, m + 2, m)

    def _future(
        self, system: System, first: int, steps: int, term: np.ndarray, shocks: np.ndarray | None
    ) -> System:
        """The system from time first - 1 on, from one term.

        `shocks` is (2, steps + 1) uniforms, or None.
        """
        times = np.arange(first - 1, first + steps)
        cut = {}
        for name in "ZdHTQ":
            matrix = getattr(system, name)
            cut[name] = matrix if len(matrix) == 1 else matrix[first - 1 : first + steps]
        if shocks is not None:
            additive, innovation = shocks < system.settings[_RATES, None]
            extra = np.where(additive, _additive_excess(system, times), 0.0)
            factor = np.where(innovation, system.settings[INNOVATION_FACTOR], 1.0)
            cut["H"] = cut["H"] + extra[:, None, None]
            cut["Q"] = cut["Q"] * factor[:, None, None]
        return system._replace(**cut, state=term[-2].copy(), cov=term[:-2].copy())

    def forecast_terms(
        self,
        system: System,
        first: int,
        w: np.ndarray,
        rng: np.random.Generator,
        count: int,
        outliers: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        # The terms stay apart, so that a doubtful last point doesn't drag the median halfway to it.
        terms = self._last_terms(system)
        count = min(count, _MOST_FUTURES)
        chosen = _systematic(terms[:, -1, 0], count, rng)
        if outliers:
            distinct = chosen
            back = np.arange(count)
        else:
            distinct, back = np.unique(chosen, return_inverse=True)
        moments = []
        for i in distinct:
            shocks = rng.random((2, len(w) + 1)) if outliers else None
            future = self._future(system, first, len(w), terms[i], shocks)
            moments.append(forecast_moments(future, 1, future.state, future.cov, w))
        means, variances = np.array(moments)[back].swapaxes(0, 1)
        return means, variances

    def forecast_path(
        self, system: System, first: int, w: np.ndarray, rng: np.random.Generator, outliers: bool
    ) -> np.ndarray:
        terms = self._last_terms(system)
        shocks = rng.random((2, len(w) + 1)) if outliers else None
        chosen = _systematic(terms[:, -1, 0], 1, rng)[0]
        future = self._future(system, first, len(w), terms[chosen], shocks)
        return super().forecast_path(future, 1, w, rng, outliers)


def _systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    bounds = np.cumsum(weights)
    return np.searchsorted(bounds, bounds[-1] * (np.arange(count) + rng.random()) / count)


def _additive_excess(system: System, times: np.ndarray) -> np.ndarray:
    settings = system.settings
    noise = system.H[np.minimum(times, len(system.H) - 1), 0, 0]
    unit = noise if settings[NOISY] else np.full(times.size, settings[PREDICTION_VARIANCE])
    return (settings[ADDITIVE_FACTOR] - 1) * unit


class AGSF(Contaminated):
    """Tan's (1990) approximate Gaussian sum filter, for additive and innovation outliers.

    Each argument takes a number (fixed), a PyMC variable, or `None` (estimated). `fit` finds a
    factor that is `None` on a grid of decades; `sample` gives it a wide log-normal prior about 100.

    Args:
        additive_rate: The probability of an additive outlier.
        innovation_rate: The probability that all the state's disturbances at one time are outlying.
        additive_factor: An additive outlier's variance over that of the noise. In a model without
            observation noise, it adds `additive_factor - 1` times the one-step prediction variance.
        innovation_factor: An outlying disturbance's variance over the usual one.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 3.2.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> method = bmem.AGSF(additive_factor=25, innovation_factor=25)
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), method)
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    def kernels(self) -> tuple[Any, Any]:
        return agsf_likelihood, None

    def _recursion(self) -> tuple[Any, Any]:
        return agsf_workspace, agsf_filter


@dataclass(eq=False, repr=False, kw_only=True)
class GaussianSum(Contaminated):
    """The Gaussian sum filter (Sorenson and Alspach 1971), with a bounded number of terms.

    Each point splits every term in four; the most alike are then merged. It is exact while none
    need merging.

    Args:
        terms: The most terms to keep.
        additive_rate: As for `AGSF`, like the next three.
        innovation_rate: The probability of an innovation outlier.
        additive_factor: An additive outlier's variance over that of the noise.
        innovation_factor: An outlying disturbance's variance over the usual one.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.3.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> method = bmem.GaussianSum(terms=4, additive_factor=25, innovation_factor=25)
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), method)
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    terms: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        self.terms = bounded_terms(self.terms)

    def _term_count(self) -> int:
        return self.terms

    def kernels(self) -> tuple[Any, Any]:
        return sum_likelihood, None

    def _recursion(self) -> tuple[Any, Any]:
        return sum_workspace, sum_filter
