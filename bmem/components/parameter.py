"""Parameters as the user gives them, and the functions of them that enter the matrices."""

import math
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from bmem.aliases import Prior
from bmem.errors import InputError

# The default prior of indicators, which are 0 or 1. Its argument is the chance of a 1.
INCLUSION = "inclusion"


@dataclass(frozen=True)
class LostGraph:
    """Stands for a PyMC variable that a saved result could not hold."""

    shape: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return "<PyMC variable>"


def is_symbolic(value: Any) -> bool:
    """Whether a value is, or holds, a PyTensor expression."""
    if isinstance(value, list | tuple):
        return any(is_symbolic(part) for part in value)
    graph = sys.modules.get("pytensor.graph.basic")
    return isinstance(value, LostGraph) or (graph is not None and isinstance(value, graph.Variable))


def variables_in(value: Any) -> list[Any]:
    """The PyTensor variables in a value or in nested lists."""
    if isinstance(value, list | tuple):
        return [variable for part in value for variable in variables_in(part)]
    return [value] if hasattr(value, "owner") else []


def symbolic_shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, LostGraph):
        return value.shape
    if isinstance(value, list | tuple):
        return (len(value), *symbolic_shape(value[0]))
    if not is_symbolic(value):
        return np.shape(value)
    if None not in value.type.shape:
        return value.type.shape
    return tuple(int(size) for size in value.shape.eval(mode="FAST_COMPILE"))


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named parameter."""

    name: str
    given: Any  # an array with NaN where the default prior applies, or the user's PyMC variable
    prior: tuple[Any, ...]  # a function of `priors` by name, then its arguments
    shape: tuple[int, ...] = ()
    labels: tuple[Any, ...] | None = None  # of a vector's elements
    dim: str | None = None
    reported: bool = True
    # Each element's unit as a multiple of the series' unit, where that is not 1.
    units: np.ndarray | None = None
    # (2, size): the centre and the width of each element under the priors "guess" and "sparse".
    guess: np.ndarray | None = None

    @cached_property
    def symbolic(self) -> bool:
        return is_symbolic(self.given)

    @cached_property
    def fixed(self) -> bool:
        return not self.symbolic and not np.isnan(self.given).any()

    @property
    def indicator(self) -> bool:
        """Whether it says which coefficients are included. `sample` draws it along with them."""
        return self.prior[:1] == (INCLUSION,)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def free(self) -> np.ndarray:
        """Which elements, flattened, are estimated."""
        return np.ones(self.size, bool) if self.symbolic else np.isnan(self.given).ravel()

    def key(self) -> tuple[Any, ...]:
        """Equal keys give equal graphs."""
        given = _identity(self.given) if self.symbolic else self.given.tobytes()
        return self.name, given, self.prior, self.shape


def _identity(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_identity(part) for part in value)
    return value if is_symbolic(value) else np.asarray(value).tobytes()


def parameter(
    name: str,
    given: Prior,
    prior: tuple[str | float, ...],
    low: float = -np.inf,
    high: float = np.inf,
    labels: tuple[Hashable, ...] | None = None,
    dim: str | None = None,
) -> Parameter:
    """A parameter of a component.

    Args:
        name: As it is reported.
        given: What the user passed: None for the default prior, numbers to fix it, or a PyMC
            variable.
        prior: The default: `"normal"`, `"lognormal"`, `"gamma"`, `"beta"` or `"uniform"`, followed
            by the first two arguments of that PyMC distribution, as in `("beta", 8, 2)`.
        low: The least that a fixed value may be.
        high: The most.
        labels: For a vector, the names of its elements.
        dim: For a vector, the name of its dimension in ArviZ.

    Returns:
        The parameter, for `Block.link` or a `Term`.

    Examples:
        >>> persistence = bmem.parameter("persistence", None, ("beta", 5, 2), low=0, high=1)
        >>> persistence.name
        'persistence'
    """
    shape = () if labels is None else (len(labels),)
    if is_symbolic(given):
        if isinstance(given, list | tuple) and any(part is None for part in given):
            raise InputError(
                f"{name} mixes None with PyMC variables. Give each element a prior or a number."
            )
        found = symbolic_shape(given)
        if found not in ((), (1,), shape):
            raise InputError(
                f"{name} needs shape {shape}, but its PyMC variable has shape {found}."
            )
        return Parameter(name, given, prior, shape, labels, dim)
    try:
        if isinstance(given, str):
            raise TypeError
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be None, a number, a list, or a PyMC distribution such as "
            f"pm.Normal.dist(0, 1), not {given!r}."
        ) from None
    size = math.prod(shape)
    if values.ndim and values.size != size:
        raise InputError(f"{name} needs {size} value(s), but {values.size} were given.")
    values = np.broadcast_to(values, shape).copy() if values.ndim == 0 else values.reshape(shape)
    if np.isinf(values).any() or (values < low).any() or (values > high).any():
        raise InputError(f"{name} must be finite and between {low:g} and {high:g}, not {given!r}.")
    return Parameter(name, values, prior, shape, labels, dim)


def sd_parameter(name: str, given: Prior, weight: float = 1.0) -> Parameter:
    """A standard deviation, in the data's unit.

    Its default prior is a half-t with 4 degrees of freedom.

    Args:
        name: As it is reported.
        given: As for `parameter`.
        weight: The prior's scale, as a multiple of the typical step of the series.

    Returns:
        The parameter, for `Block.link` or a `Term`.

    Examples:
        >>> bmem.sd_parameter("sigma_drift", None, weight=0.2).name
        'sigma_drift'
    """
    return parameter(name, given, ("sd", weight), low=0.0)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def random_generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.") from None


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


class Term(NamedTuple):
    """`function(xp, *parameters)`, where xp is NumPy if all are fixed, and else `pytensor.tensor`.

    Define the function once, at the top of a module: a new one for each block would be compiled
    anew.

    Attributes:
        function: It takes the array module and a value for each parameter.
        parameters: From `parameter` or `sd_parameter`.

    Examples:
        >>> def squared(xp, sigma):
        ...     return sigma**2
        >>> block = bmem.Block.empty("walk", 1)
        >>> block.link("Q", (0, 0, 0), bmem.Term(squared, (bmem.sd_parameter("sigma_walk", None),)))
    """

    function: Callable[..., Any]
    parameters: tuple[Parameter, ...]

    def evaluate(self, stand_in: float = np.nan) -> np.ndarray:
        """The flattened value, with `stand_in` for whatever is estimated."""
        values = [p.given if p.fixed else np.full(p.shape, stand_in) for p in self.parameters]
        return np.ravel(self.function(np, *values))


def same(xp: Any, value: Any) -> Any:
    return value


def square(xp: Any, value: Any) -> Any:
    return value**2


def outer(xp: Any, first: Any, second: Any) -> Any:
    return first[:, None] * second[None, :]
