"""What all components share, and their sum."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bmem.components.block import Block
from bmem.components.parameter import is_symbolic
from bmem.data import Observations
from bmem.errors import InputError
from bmem.scaling import Scales


class Context(NamedTuple):
    """What a component may know of the data and of its neighbours.

    Attributes:
        fitted: How many of the times were there when the model was fitted.
        suffix: To be added to the component's names. It is empty unless the model holds two of its
            sort.

    Examples:
        >>> class Spy(bmem.Noise):
        ...     def block(self, context):
        ...         seen.append(len(context.times))
        ...         return super().block(context)
        >>> seen = []
        >>> _ = bmem.simulate(Spy(sigma=1), 24, seed=1)
        >>> seen[0]
        24
    """

    data: Observations
    scales: Scales
    fitted: int
    suffix: str = ""
    # Whether another component already gives the series a free constant.
    has_constant: bool = False
    # Whether a mean with the default prior goes into the state, to be integrated out.
    integrate_mean: bool = False
    # Seasonal frequencies that shorter seasons already cover.
    covered: tuple[float, ...] = ()
    # Whether a drift with the default prior goes into the state.
    integrate_drift: bool = False

    @property
    def times(self) -> pd.Index:
        """The labels of the times to cover, those to forecast included."""
        return self.data.index


class Described:
    """Prints a dataclass as the call that makes it, less the arguments left at their defaults."""

    def __repr__(self) -> str:
        if not dataclasses.is_dataclass(self):
            return f"{type(self).__name__}()"
        shown = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            required = field.default is dataclasses.MISSING
            if not field.kw_only and (required or type(field.default) is int):
                shown.append(_brief(value))
            elif type(value) is not type(field.default) or value != field.default:
                shown.append(f"{field.name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: Any) -> str:
    if is_symbolic(value):
        return "<PyMC variable>"
    if isinstance(value, pd.DataFrame):
        return f"<{', '.join(map(str, value.columns))}>"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist()) if value.size <= 9 else f"<array {value.shape}>"
    return repr(value)


class Component(Described):
    """A part of a model. Add components with `+`.

    To write your own, subclass this under `@dataclass(eq=False, repr=False)` and implement `block`.
    The fields are the constructor's arguments, which is how a component is printed and saved.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(eq=False, repr=False)
        ... class Offset(bmem.Component):
        ...     size: float | None = None
        ...     def block(self, context):
        ...         block = bmem.Block.empty("offset", 0)
        ...         size = bmem.parameter("offset", self.size, ("normal", 0, 1000))
        ...         block.link("d", (0, 0), size)
        ...         return block
        >>> y = bmem.datasets.load("nile")
        >>> round(bmem.fit(y, Offset() + bmem.Noise()).params["offset"])
        919
    """

    @property
    def parts(self) -> tuple["Component", ...]:
        return (self,)

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths of seasons that it describes.

        Default priors, seasonal outliers and warnings read them.
        """
        return ()

    def bind(self, data: Observations) -> "Component":
        """This component with its own data aligned to the series."""
        if data.multivariate:
            raise InputError(
                f"{type(self).__name__} models one series, but the data have {len(data.names)} "
                "columns. Pass one column, use bmem.sample_many for separate series, or "
                "StateSpace for a joint model."
            )
        length = len(data.index)
        for period in self.periods:
            if period > length:
                raise InputError(
                    f"The season ({period:g}) is longer than the data ({length} points). "
                    "Drop the seasonal part, or use more data."
                )
        return self

    def extend(self, index: pd.Index, X: pd.DataFrame | None) -> "Component":
        """This bound component, ready for the later times in `index`, with their regressors."""
        return self

    def block(self, context: Context) -> Block:
        """This component's share of the state-space system, for the times in `context.times`.

        It is called again with later times for a forecast, and must then give the same states and
        parameters.

        Args:
            context: The times to cover, and the suffix for the component's names.

        Returns:
            The matrices, with the parameters linked to their cells.

        Examples:
            >>> class LoudNoise(bmem.Noise):
            ...     def block(self, context):
            ...         block = bmem.Block.empty("loud", 0)
            ...         block["H"][0, 0, 0] = 100.0
            ...         return block
            >>> round(bmem.simulate(LoudNoise(), 1000, seed=1).std())
            10
        """
        raise InputError(
            f"{type(self).__name__} has no matrices. Give it a method block(self, context)."
        )

    def __add__(self, other: "Component") -> "Component":
        return other.add_to(self) if isinstance(other, Component) else NotImplemented

    def add_to(self, other: "Component") -> "Component":
        """other + self."""
        return Sum((*other.parts, *self.parts))

    def __radd__(self, other: int) -> "Component":
        # `sum` starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented


@dataclass(eq=False, repr=False)
class Sum(Component):
    """Components whose outputs add up."""

    terms: tuple[Component, ...]

    @property
    def parts(self) -> tuple[Component, ...]:
        return tuple(self.terms)

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(period for part in self.parts for period in part.periods)

    def bind(self, data: Observations) -> Component:
        return Sum(tuple(part.bind(data) for part in self.parts))

    def extend(self, index: pd.Index, X: pd.DataFrame | None) -> Component:
        return Sum(tuple(part.extend(index, X) for part in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
