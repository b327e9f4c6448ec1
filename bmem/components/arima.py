"""Seasonal ARIMA, with the differencing held in the state."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bmem.aliases import Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter, check_states
from bmem.components.parameter import (
    Parameter,
    Term,
    outer,
    parameter,
    sd_parameter,
    square,
    whole_number,
)
from bmem.errors import InputError
from bmem.kernels.linalg.polynomials import largest_partial
from bmem.scaling import Scales

# The default prior of the mean is normal, with this many times the series' spread as its sd, so it
# is nearly flat wherever the data lie.
MEAN_PRIOR_WIDTH = 5.0
# That of a drift has this many times the size of the first differences.
_DRIFT_PRIOR_WIDTH = 3
# A root of a moving average may lie about this far inside the unit circle.
_ROOT_SLACK = 1e-9


def mean_prior(scales: Scales) -> tuple[float, float]:
    return scales.centre, MEAN_PRIOR_WIDTH * scales.spread


def drift_prior(scales: Scales) -> tuple[float, float]:
    """The mean and the sd of a normal distribution."""
    return 0.0, _DRIFT_PRIOR_WIDTH * scales.drift


@dataclass(eq=False, repr=False)
class ARIMA(Component):
    """An ARIMA(p, d, q) process, optionally times a seasonal one.

    `(1 - ar[0] B - ...) (differences of x - mean) = (1 + ma[0] B + ...) e`, with `e ~ N(0,
    sigma²)`. Estimated polynomials are stationary and invertible, and the process starts in its
    stationary distribution. Each parameter takes `None` (a default prior), numbers (fixed) or a
    PyMC variable.

    Args:
        p: Autoregressive order.
        d: Number of differences.
        q: Moving-average order.
        seasonal: `(P, D, Q, s)`: the seasonal orders and the period.
        ar: Autoregressive coefficients. `[0, None]` fixes the first and estimates the second.
        ma: Moving-average coefficients, likewise.
        seasonal_ar: Seasonal autoregressive coefficients.
        seasonal_ma: Seasonal moving-average coefficients.
        sigma: The innovations' standard deviation.
        mean: The mean of the differenced series. By default it is estimated only if nothing is
            differenced and no other component has a level.
        drift: Estimate `mean` for a differenced series too.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> round(float(bmem.fit(y, bmem.ARIMA(1, 0, 0)).params["ar"][0]), 1)
        0.5
        >>> airline = bmem.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12))
    """

    p: int = 1
    d: int = 0
    q: int = 0
    _: KW_ONLY
    seasonal: tuple[int, int, int, int] | None = None
    ar: Prior = None
    ma: Prior = None
    seasonal_ar: Prior = None
    seasonal_ma: Prior = None
    sigma: Prior = None
    mean: Prior = None
    drift: bool = False

    def __post_init__(self) -> None:
        self.p = whole_number("The order p", self.p)
        self.d = whole_number("The order d", self.d)
        self.q = whole_number("The order q", self.q)
        if self.seasonal is not None:
            if not isinstance(self.seasonal, tuple | list) or len(self.seasonal) != 4:
                raise InputError(
                    "seasonal must be (P, D, Q, period), as in (0, 1, 1, 12), not "
                    f"{self.seasonal!r}."
                )
            P, D, Q, period = self.seasonal
            self.seasonal = (
                whole_number("The seasonal order P", P),
                whole_number("The seasonal order D", D),
                whole_number("The seasonal order Q", Q),
                whole_number("The seasonal period", period, least=2),
            )
        check_states(sum(self._sizes()))
        self._polynomials("")
        sd_parameter("sigma", self.sigma)
        parameter("mean", self.mean, ())

    @property
    def periods(self) -> tuple[float, ...]:
        return (self.seasonal[3],) if self.seasonal and any(self.seasonal[:3]) else ()

    def _sizes(self) -> tuple[int, int]:
        """The numbers of states for the autoregression, and for any differencing after it."""
        P, D, Q, s = self.seasonal or (0, 0, 0, 1)
        if self.d or D:
            return max(self.p + P * s, 1), max(self.d + D * s, self.q + Q * s)
        return max(self.p + P * s, self.q + Q * s + 1), 0

    def _polynomials(self, suffix: str) -> list[Parameter]:
        P, _, Q, s = self.seasonal or (0, 0, 0, 1)
        found = []
        for name, order, spacing, sign in (
            ("ar", self.p, 1, 1),
            ("seasonal_ar", P, s, 1),
            ("ma", self.q, 1, -1),
            ("seasonal_ma", Q, s, -1),
        ):
            given = getattr(self, name)
            lags = tuple(range(spacing, spacing * order + 1, spacing))
            if not order and given is not None:
                raise InputError(
                    f"{name} was given, but its order is 0. Raise the order, or drop {name}."
                )
            polynomial = parameter(
                name + suffix, given, ("stable", sign), labels=lags, dim=f"{name}{suffix}_lag"
            )
            if polynomial.fixed:
                _check_roots(name, given, polynomial.given, autoregressive=sign > 0)
            found.append(polynomial)
        return found

    def block(self, context: Context) -> Block:
        """The state begins with lags of a pure autoregression u, and may end with the mean.

        Without differencing, x is a moving average of those lags. With it, x[t] = u[t] + v[t][0],
        where v[t][i] is what the past adds to x[t + i] through the moving average and the
        differences.
        """
        suffix = context.suffix
        lagged, carried = self._sizes()
        if carried:
            default_mean = self.mean is None and self.drift
            integrated = default_mean and context.integrate_drift
        else:
            default_mean = self.mean is None and not context.has_constant
            integrated = default_mean and context.integrate_mean
        has_mean = default_mean or self.mean is not None
        mean_is_state = has_mean and (integrated or carried > 0)
        last = lagged + carried
        block = Block.empty("arima" + suffix, last + 1 if mean_is_state else last)
        Z = block["Z"][0, 0]
        T = block["T"][0]
        ar, seasonal_ar, ma, seasonal_ma = self._polynomials(suffix)

        Z[0] = 1.0
        T[np.arange(1, lagged), np.arange(lagged - 1)] = 1.0
        T[last:, last:] = 1.0
        for term, lags, sign in _product(ar, seasonal_ar, -1.0):
            block.link("T", (0, 0, lags - 1), term, np.arange(lags.size), sign)
        for term, lags, sign in _product(ma, seasonal_ma, 1.0):
            if carried:
                block.link("T", (0, lagged + lags - 1, 0), term, np.arange(lags.size), sign)
            else:
                block.link("Z", (0, 0, lags), term, np.arange(lags.size), sign)
        if carried:
            weights = -self._difference_polynomial()[1:]
            Z[lagged] = 1.0
            T[lagged, last:] = 1.0
            T[np.arange(lagged, last - 1), np.arange(lagged + 1, last)] = 1.0
            T[lagged : lagged + weights.size] += np.outer(weights, Z)
            block.diffuse[lagged : lagged + weights.size] = True
        else:
            Z[last:] = 1.0

        if integrated:
            centre, sd = drift_prior(context.scales) if carried else mean_prior(context.scales)
            block["a0"][last] = centre
            block["P0"][last, last] = sd**2
            block.state_parameters.append(StateParameter("mean" + suffix, np.array([last])))
        elif has_mean and carried:
            block.link("a0", (last,), parameter("mean" + suffix, self.mean, ("drift",)))
        elif has_mean:
            mean = parameter("mean" + suffix, self.mean, ("location", MEAN_PRIOR_WIDTH))
            block.link("d", (0, 0), mean)
        sigma = sd_parameter("sigma" + suffix, self.sigma)
        block.link("Q", (0, 0, 0), Term(square, (sigma,)))
        block.stationary[:last] = ~block.diffuse[:last]
        block.innovation = np.eye(block.size)[0]
        return block

    def _difference_polynomial(self) -> np.ndarray:
        _, D, _, s = self.seasonal or (0, 0, 0, 1)
        polynomial = np.ones(1)
        for lag in [1] * self.d + [s] * D:
            polynomial = np.convolve(polynomial, np.r_[1.0, np.zeros(lag - 1), -1.0])
        return polynomial


def _check_roots(name: str, given: Prior, coefficients: np.ndarray, autoregressive: bool) -> None:
    if autoregressive:
        largest = largest_partial(coefficients)
        fault = "stationary"
        cure = "for a unit root raise d"
    else:
        # Shrunk a little, so that a moving average may have a root on the unit circle.
        largest = largest_partial(-coefficients * (1 - _ROOT_SLACK))
        fault = "invertible"
        cure = "invert its roots"
    if largest >= 1:
        raise InputError(f"{name}={given!r} is not {fault}. Use smaller coefficients; {cure}.")


def _product(
    plain: Parameter, seasonal: Parameter, sign: float
) -> list[tuple[Any, np.ndarray, float]]:
    """The terms of a polynomial times a seasonal one: each with its lags and its sign."""
    lags = np.array(plain.labels, int)
    seasonal_lags = np.array(seasonal.labels, int)
    crossed = np.add.outer(lags, seasonal_lags).ravel()
    return [
        (plain, lags, 1.0),
        (seasonal, seasonal_lags, 1.0),
        (Term(outer, (plain, seasonal)), crossed, sign),
    ]
