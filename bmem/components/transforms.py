"""Models for a function of the series: its logarithm, a power of it, or a latent value behind its counts."""

from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.data import Observations
from bmem.errors import InputError
from bmem.io.timeindex.index import iso_time


@dataclass(eq=False, repr=False)
class Transformed(Component):
    """A model that wraps another. Components that are added to it go inside."""

    model: Component

    counts: ClassVar[bool] = False

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not isinstance(self.model, Component):
            raise InputError(
                f"{name} takes a model, as in {name}(bmem.ARIMA(0, 1, 1)). Pass the series to bmem.sample."
            )
        if isinstance(self.model, Transformed):
            raise InputError(f"A series has one scale, but {name} was put around {self.model!r}. Keep one of them.")
        if isinstance(self.exponent, bool) or not isinstance(self.exponent, Real) or not -2 <= self.exponent <= 2:
            raise InputError(f"power must be a number between -2 and 2, such as 0.5, not {self.exponent!r}.")

    @property
    def exponent(self) -> float:
        """Box and Cox's power; 0 is the logarithm."""
        return getattr(self, "power", 0.0)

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
        if self.counts:
            return (values < 0) | (np.abs(values - np.rint(values)) > 0), "whole numbers of at least 0"
        return (values < 0, "values of at least 0") if self.exponent > 0 else (values <= 0, "positive values")

    def bind(self, data: Observations) -> Component:
        if self.counts and data.multivariate:
            raise InputError("Counts models one series. Pass one column, or use BoxCox(model, 0.5) for a joint model.")
        bad, wanted = self.unfit(data.values)
        if bad.any():
            t, j = np.argwhere(bad)[0]
            way_out = (
                "use BoxCox(model, 0.5), which takes any value of at least 0"
                if data.values[bad].min() >= 0
                else "model the series as it is"
            )
            raise InputError(
                f"{type(self).__name__} needs {wanted}, but {data.names[j]!r} is {data.values[t, j]:g} at "
                f"{iso_time(data.index[t])}. Set such values to NaN, or {way_out}."
            )
        return self.around(self.model.bind(data))

    def extend(self, index: pd.Index, X: pd.DataFrame | None) -> Component:
        return self.around(self.model.extend(index, X))

    def __add__(self, other: Component) -> Component:
        return self.around(self.model + other) if isinstance(other, Component) else NotImplemented

    def add_to(self, other: Component) -> Component:
        return self.around(other + self.model)


@dataclass(eq=False, repr=False)
class Log(Transformed):
    """A model for the logarithm of a positive series, whose noise and seasons then grow with its level.

    Tables and plots stay in the data's units. Parameters are those of the logarithm.

    Args:
        model: A sum of components.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> logged = bmem.fit(y, bmem.Log(bmem.Level() + bmem.Noise()))
        >>> round(logged.params["sigma_noise"], 2)  # a share of the level
        0.14
    """


@dataclass(eq=False, repr=False)
class BoxCox(Transformed):
    """A model for `(y**power - 1) / power` (Box and Cox 1964), between the series itself (1) and its logarithm (0).

    With a positive power, zero is a floor: forecasts never fall below it, and `GrossErrors` reads a zero as any value
    that the floor cut off. So `BoxCox(model, 1)` is a censored (Tobit) model.

    Args:
        model: A sum of components.
        power: Between -2 and 2.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> roots = bmem.fit(y, bmem.BoxCox(bmem.Level() + bmem.Noise(), 0.5))
        >>> round(roots.forecast(1)["forecast"].item(), -2)  # in the units of the data
        800.0
    """

    power: float


@dataclass(eq=False, repr=False)
class Counts(Transformed):
    """A model for whole numbers: each count is a latent value, rounded (King and Kowal 2021).

    The components describe the Box-Cox transform of that value. Forecasts and their limits are whole numbers of at
    least 0. It needs `sample` or `observe`, with `GrossErrors` or `Kalman`.

    Args:
        model: A sum of components.
        power: Of the transform. 0.5 evens out Poisson noise; less suits counts that vary much more than that.

    Examples:
        >>> y = bmem.datasets.load("seatbelts")["VanKilled"]
        >>> counted = bmem.sample(y, bmem.Counts(bmem.Level() + bmem.Noise()), draws=200, chains=1, seed=1)
        >>> bool((counted.forecast(3) % 1 == 0).all(axis=None))
        True
    """

    power: float = 0.4

    counts: ClassVar[bool] = True
