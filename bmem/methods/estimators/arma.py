"""Bounded-influence estimators for stationary ARMA models.

They follow Tan (1990, section 4.7), and Martin and Yohai (1985).
"""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.system import System
from bmem.methods.base import Objective, Optimum
from bmem.methods.estimators.base import Estimator, one_of
from bmem.methods.estimators.roots import Box, Terms, around, find_root, follow, sandwich
from bmem.methods.estimators.screening import standardised_errors
from bmem.methods.filters.base import number

# Each gives an estimate of location 95% efficiency under normality.
_BOUNDS = {"huber": 1.345, "bisquare": 4.685}
# With this bound the bisquare's rho has mean 1/2 under normality: the scale withstands half the
# residuals.
_SCALE_BOUND = 1.547645
# The box reaches a partial autocorrelation of 0.999.
_RANGE = 7.6
# Of theta, for the polynomials' derivatives.
_STEP = 1e-6
# A lag's weight below this share of the largest counts as zero.
_NEGLIGIBLE = 1e-9


class PsiFunction(NamedTuple):
    """Huber's function or the bisquare, with its bound."""

    name: str
    bound: float

    def weight(self, x: np.ndarray) -> np.ndarray:
        """psi(x) / x."""
        if self.name == "huber":
            return self.bound / np.maximum(np.abs(x), self.bound)
        return np.maximum(1 - (x / self.bound) ** 2, 0.0) ** 2

    def psi(self, x: np.ndarray) -> np.ndarray:
        return x * self.weight(x)


def _polynomials(system: System) -> np.ndarray:
    """(2, m + 1): the AR and the MA polynomial, seasonal factors included."""
    return np.array([np.r_[1.0, -system.T[0, 0]], np.r_[system.Z[0, 0], 0.0]])


def _lag_weights(polynomials: np.ndarray, derivatives: np.ndarray, most: int) -> np.ndarray:
    """(k, lags): the weights, from lag 0, that sum residuals to minus the slope of a residual."""
    impulse = np.zeros(most)
    impulse[0] = 1.0
    ar, ma = polynomials
    weights = np.array(
        [
            signal.lfilter(dma, ma, impulse) - signal.lfilter(dar, ar, impulse)
            for dar, dma in derivatives
        ]
    )
    sizes = np.abs(weights)
    matters = (sizes >= _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)).any(axis=0)
    return weights[:, : 1 + np.flatnonzero(matters)[-1]]


def _lagged_sums(weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    return np.array([signal.convolve(series, row)[: series.size] for row in weights])


@dataclass(eq=False, repr=False)
class _ArmaEstimator(Estimator):
    form: str = "mallows"
    _: KW_ONLY
    psi: str = "bisquare"
    bound: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("form", self.form, ("mallows", "hampel"))
        one_of("psi", self.psi, tuple(_BOUNDS))
        if self.bound is not None:
            self.bound = number("bound", self.bound, 0.0, ends="(]")

    def prepare(self, model: Component, data: Observations) -> Component:
        part = model.parts[0]
        name = type(self).__name__
        if len(model.parts) > 1 or not isinstance(part, ARIMA):
            raise InputError(
                f"{name} fits one stationary ARIMA component, not {model!r}. Use bmem.Huber()."
            )
        if part.d or (part.seasonal and part.seasonal[1]):
            raise InputError(
                f"{name} fits stationary models, and differencing would turn each outlier into "
                "several. Use bmem.ApproximateML() or bmem.Huber()."
            )
        return super().prepare(model, data)

    def _products(
        self, residuals: np.ndarray, weights: np.ndarray, shape: PsiFunction
    ) -> np.ndarray:
        """(k, n): the bounded counterpart of each residual times `_lagged_sums`."""
        raise NotImplementedError

    def _terms(self, objective: Objective, names: np.ndarray, shape: PsiFunction) -> Terms:
        layout = objective.layout
        lagged = (names != "mean") & (names != "sigma")

        def system_at(theta: np.ndarray) -> System:
            return layout.system(objective.system_values(theta))

        def terms(theta: np.ndarray) -> np.ndarray:
            system = system_at(theta)
            shares = np.empty((theta.size, len(layout.y)))
            residuals = standardised_errors(system, layout.y)
            if np.isnan(residuals).all():
                return shares * np.nan
            seen = ~np.isnan(residuals)
            residuals = np.nan_to_num(residuals)
            shares[names == "mean"] = -shape.psi(residuals)
            # The bisquare's rho is 1 - weight ** 1.5.
            scale_weight = PsiFunction("bisquare", _SCALE_BOUND).weight(residuals)
            shares[names == "sigma"] = seen * (scale_weight**1.5 - 0.5)
            if lagged.any():
                own = _polynomials(system)
                steps = _STEP * np.eye(theta.size)[lagged]
                moved = np.array([_polynomials(system_at(theta + step)) for step in steps])
                weights = _lag_weights(own, moved - own, len(residuals))
                # Of unit length, so that an equation doesn't fade as its coefficient nears the end
                # of its range.
                weights /= np.linalg.norm(weights, axis=1, keepdims=True)
                shares[lagged] = -self._products(residuals, weights, shape)
            return shares

        return terms

    def estimate(self, objective: Objective) -> Optimum:
        free = [p for p in objective.layout.parameters if not p.fixed]
        if any(p.symbolic for p in free):
            raise InputError(
                f"{type(self).__name__} uses no priors. Leave each parameter at None or fix it, "
                "or use bmem.ApproximateML()."
            )
        names = np.array([p.name for p in free for _ in range(p.free.sum())])
        reach = np.where(np.isin(names, ("mean", "sigma")), 3 * _RANGE, _RANGE)
        box = Box(objective.start - reach, objective.start + reach)
        start = objective.start
        if self.psi != "huber":
            # Of a redescending function's several roots, the wanted one lies near Huber's.
            pilot = self._terms(objective, names, PsiFunction("huber", _BOUNDS["huber"]))
            start = follow(pilot, start, box).theta
        bound = min(self.bound or _BOUNDS[self.psi], 1e12)
        terms = self._terms(objective, names, PsiFunction(self.psi, bound))
        return sandwich(terms, find_root(terms, [start, *around(objective.start)], box))


@dataclass(eq=False, repr=False)
class GM(_ArmaEstimator):
    """The generalised M-estimator of a stationary ARMA model.

    It is least squares that bounds residuals and regressors. It has no likelihood, so it works with
    `fit` alone.

    Args:
        form: `"mallows"` bounds a residual and its regressors' length apart; `"hampel"` bounds
            their product.
        psi: `"bisquare"`, which ignores gross errors, or `"huber"`, which only limits them.
        bound: Of psi, in sds. By default 4.685 for `"bisquare"` and 1.345 for `"huber"`.
        threshold: Of the `ApproximateML` filter that gives forecasts and weights. The estimate does
            not use it.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 4.7.

    Examples:
        >>> y = bmem.datasets.load("us_change")["Consumption"]
        >>> list(bmem.fit(y, bmem.ARIMA(1, 0, 0), bmem.GM()).params)
        ['ar', 'mean', 'sigma']
    """

    def _products(
        self, residuals: np.ndarray, weights: np.ndarray, shape: PsiFunction
    ) -> np.ndarray:
        regressors = _lagged_sums(weights, residuals)
        # Under the model the regressors' covariance is that of their weights, so it needs no robust
        # estimate.
        precision = np.linalg.pinv(weights @ weights.T, 1e-10)
        squares = (regressors * (precision @ regressors)).sum(axis=0)
        length = np.sqrt(np.maximum(squares, 0.0) / len(weights))
        if self.form == "mallows":
            return regressors * shape.psi(residuals) * shape.weight(length)
        return regressors * residuals * shape.weight(residuals * length)


@dataclass(eq=False, repr=False)
class ResidualAutocovariance(_ArmaEstimator):
    """The RA estimator of a stationary ARMA model.

    It is least squares, written in robust autocovariances of the residuals. It has no likelihood,
    so it works with `fit` alone.

    Args:
        form: `"mallows"` bounds each of two residuals; `"hampel"` bounds their product.
        psi: As for `GM`.
        bound: As for `GM`.
        threshold: As for `GM`.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 4.7.

    Examples:
        >>> y = bmem.datasets.load("us_change")["Consumption"]
        >>> list(bmem.fit(y, bmem.ARIMA(1, 0, 0), bmem.ResidualAutocovariance()).params)
        ['ar', 'mean', 'sigma']
    """

    def _products(
        self, residuals: np.ndarray, weights: np.ndarray, shape: PsiFunction
    ) -> np.ndarray:
        if self.form == "mallows":
            return shape.psi(residuals) * _lagged_sums(weights, shape.psi(residuals))
        products = np.zeros((len(weights), residuals.size))
        for lag in range(1, weights.shape[1]):
            bounded = shape.psi(residuals[lag:] * residuals[:-lag])
            products[:, lag:] += weights[:, lag, None] * bounded
        return products
