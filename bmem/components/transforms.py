"""Models for a function of the series, or for a latent value behind its counts or its bounds."""

from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.data import Observations
from bmem.errors import InputError
from bmem.io.timeindex.index import iso_time


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return bool(np.isfinite(float(value)))


@dataclass(eq=False, repr=False)
class Transformed(Component):
    """A model that wraps another. Components that are added to it go inside."""

    model: Component

    counts: ClassVar[bool] = False

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not isinstance(self.model, Component):
            raise InputError(
                f"{name} takes a model, as in {name}(bmem.ARIMA(0, 1, 1)). "
                "Pass the series to bmem.sample."
            )
        if isinstance(self.model, Transformed):
            raise InputError(
                f"A series has one scale, but {name} was put around {self.model!r}. "
                "Keep one of them."
            )
        self._check_arguments()

    def _check_arguments(self) -> None:
        """Refuse arguments that describe no scale."""

    @property
    def exponent(self) -> float | None:
        """Box and Cox's power, if the scale is one of theirs; 0 is the logarithm."""
        return None

    @property
    def bounds(self) -> tuple[float, float]:
        """No value lies beyond these."""
        return -np.inf, np.inf

    @property
    def parts(self) -> tuple[Component, ...]:
        return self.model.parts

    @property
    def periods(self) -> tuple[float, ...]:
        return self.model.periods

    def around(self, model: Component) -> Self:
        """The same scale, for another model."""
        wrapper = copy(self)
        wrapper.model = model
        wrapper.__post_init__()
        return wrapper

    def unfit(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        """Which values lie off the scale, and what the scale takes."""
        lower, upper = self.bounds
        ends = {"at least": lower, "at most": upper}
        limits = [f"{words} {end:.15g}" for words, end in ends.items() if np.isfinite(end)]
        wanted = " and ".join(limits)
        return (values < lower) | (values > upper), f"values of {wanted}"

    def _way_out(self, unfit: np.ndarray) -> str:
        """What to do about these values, other than to drop them."""
        return "give lower and upper that hold all values"

    def bind(self, data: Observations) -> Component:
        bad, wanted = self.unfit(data.values)
        if bad.any():
            t, j = np.argwhere(bad)[0]
            raise InputError(
                f"{type(self).__name__} needs {wanted}, but {data.names[j]!r} is "
                f"{data.values[t, j]:.15g} at {iso_time(data.index[t])}. Set such values to NaN, "
                f"or {self._way_out(data.values[bad])}."
            )
        return self.around(self.model.bind(data))

    def extend(self, index: pd.Index, X: pd.DataFrame | None) -> Component:
        return self.around(self.model.extend(index, X))

    def __add__(self, other: Component) -> Component:
        return self.around(self.model + other) if isinstance(other, Component) else NotImplemented

    def add_to(self, other: Component) -> Component:
        return self.around(other + self.model)


class _Power(Transformed):
    """Box and Cox's scales. A subclass may have the fields `power` and `shift`, or leave them 0."""

    def _check_arguments(self) -> None:
        if not _is_number(self.exponent) or not -2 <= self.exponent <= 2:
            raise InputError(
                f"power must be a number between -2 and 2, such as 0.5, not {self.exponent!r}."
            )
        shift = getattr(self, "shift", 0.0)
        if not _is_number(shift):
            raise InputError(f"shift must be a finite number, such as 5, not {shift!r}.")

    @property
    def exponent(self) -> float:
        return getattr(self, "power", 0.0)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0 - float(getattr(self, "shift", 0.0)), np.inf

    def unfit(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        if self.exponent > 0:
            return super().unfit(values)
        lower = self.bounds[0]
        wanted = f"values above {lower:.15g}" if lower else "positive values"
        return values <= lower, wanted

    def _way_out(self, unfit: np.ndarray) -> str:
        if unfit.min() >= 0 and not self.bounds[0]:
            return "use BoxCox(model, 0.5), which takes any value of at least 0"
        if self.counts:
            return "model the series as it is"
        return f"give a shift above {0.0 - unfit.min():.15g}, or model the series as it is"


@dataclass(eq=False, repr=False)
class Log(_Power):
    """A model for the logarithm of a positive series, whose noise and seasons grow with its level.

    Tables and plots stay in the data's units. Parameters are those of the logarithm.

    Args:
        model: A sum of components.
        shift: Added to the series first, so that the model is for `log(y + shift)`.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> logged = bmem.fit(y, bmem.Log(bmem.Level() + bmem.Noise()))
        >>> round(logged.params["sigma_noise"], 2)  # a share of the level
        0.14
    """

    shift: float = 0.0


@dataclass(eq=False, repr=False)
class BoxCox(_Power):
    """A model for `(y**power - 1) / power` (Box and Cox 1964).

    It lies between the series itself (a power of 1) and its logarithm (0).

    With a positive power, zero is a floor: forecasts never fall below it, and `GrossErrors` reads a
    zero as any value that the floor cut off. For a floor on the data's own scale, use `Censored`.

    Args:
        model: A sum of components.
        power: Between -2 and 2.
        shift: Added to the series first. The floor is then at `-shift`.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> roots = bmem.fit(y, bmem.BoxCox(bmem.Level() + bmem.Noise(), 0.5))
        >>> round(roots.forecast(1)["forecast"].item(), -2)  # in the units of the data
        800.0
    """

    power: float
    shift: float = 0.0


@dataclass(eq=False, repr=False)
class Counts(_Power):
    """A model for whole numbers: each count is a latent value, rounded (King and Kowal 2021).

    The components describe the Box-Cox transform of that value. Forecasts and their limits are
    whole numbers of at least 0. It needs `sample` or `observe`, with `GrossErrors` or `Kalman`.

    Args:
        model: A sum of components.
        power: Of the transform. 0.5 evens out Poisson noise; less suits counts that vary much more
            than that.

    Examples:
        >>> y = bmem.datasets.load("seatbelts")["VanKilled"]
        >>> model = bmem.Counts(bmem.Level() + bmem.Noise())
        >>> counted = bmem.sample(y, model, draws=200, chains=1, seed=1)
        >>> bool((counted.forecast(3) % 1 == 0).all(axis=None))
        True
    """

    power: float = 0.4

    counts: ClassVar[bool] = True

    def unfit(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        return (values < 0) | (np.abs(values - np.rint(values)) > 0), "whole numbers of at least 0"

    def bind(self, data: Observations) -> Component:
        if data.multivariate:
            raise InputError(
                "Counts models one series. "
                "Pass one column, or use BoxCox(model, 0.5) for a joint model."
            )
        return super().bind(data)


def _check_bounds(**bounds: Any) -> None:
    for name, bound in bounds.items():
        if not _is_number(bound):
            raise InputError(f"{name} must be a finite number in the data's units, not {bound!r}.")
    if bounds.get("lower", -np.inf) >= bounds.get("upper", np.inf):
        raise InputError(
            "lower must be less than upper, but they are {lower} and {upper}.".format(**bounds)
        )


@dataclass(eq=False, repr=False)
class Censored(Transformed):
    """A model for readings that rest on a floor or a ceiling, on the data's own scale (Tobit).

    `GrossErrors` reads a value on a bound as any value that the bound cut off. Forecasts and the
    clean series stay within the bounds. If no value lies on one, the fit is that of `model` alone.

    Args:
        model: A sum of components.
        lower: The floor, if there is one.
        upper: The ceiling, if there is one.

    Examples:
        >>> y = bmem.datasets.load("nile").clip(lower=700)
        >>> floored = bmem.fit(y, bmem.Censored(bmem.Level() + bmem.Noise(), lower=700))
        >>> floored.forecast(1)["lower"].item()
        700.0
    """

    lower: float | None = None
    upper: float | None = None

    def _check_arguments(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError(
                "Censored needs a bound. Give lower, upper or both, as in Censored(model, lower=0)."
            )
        bounds = {"lower": self.lower, "upper": self.upper}
        _check_bounds(**{name: bound for name, bound in bounds.items() if bound is not None})

    @property
    def bounds(self) -> tuple[float, float]:
        lower = -np.inf if self.lower is None else float(self.lower)
        upper = np.inf if self.upper is None else float(self.upper)
        return lower, upper


@dataclass(eq=False, repr=False)
class Logit(Transformed):
    """A model for `log((y - lower) / (upper - y))`, for a share that slows as it nears its bounds.

    Tables and plots stay in the data's units. Parameters are those of the log odds. A value exactly
    on a bound stands for any that is nearer to it than the records resolve.

    Args:
        model: A sum of components.
        lower: The least that the share can be.
        upper: The most that it can be; 100 for a percentage.

    Examples:
        >>> y = 100 / (1 + np.exp(-np.linspace(-3, 3, 60) - 0.1 * np.sin(np.arange(60) ** 2)))
        >>> share = bmem.fit(y, bmem.Logit(bmem.Trend() + bmem.Noise(), upper=100))
        >>> bool(99 < share.forecast(24)["upper"].max() < 100)
        True
    """

    lower: float = 0.0
    upper: float = 1.0

    def _check_arguments(self) -> None:
        _check_bounds(lower=self.lower, upper=self.upper)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.lower), float(self.upper)
