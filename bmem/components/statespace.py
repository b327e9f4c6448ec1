"""A system from the user's own matrices."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bmem.aliases import Matrix
from bmem.components.base import Component, Context
from bmem.components.block import Block, check_matrix, check_states
from bmem.components.parameter import Parameter, is_symbolic, symbolic_shape
from bmem.data import Observations
from bmem.errors import InputError

_ARGUMENTS = {
    "T": "transition",
    "Z": "design",
    "Q": "state_cov",
    "H": "obs_cov",
    "d": "offset",
    "a0": "initial_mean",
    "P0": "initial_cov",
}
# Asymmetry and negative eigenvalues up to this share of the largest entry are rounding error.
_ROUNDING = 1e-10


@dataclass(eq=False, repr=False)
class StateSpace(Component):
    """A linear Gaussian system with m states and p series.

        y[t]     = design[t] x[t] + offset[t] + N(0, obs_cov[t])
        x[t + 1] = transition[t] x[t] + N(0, state_cov[t])

    Each matrix holds numbers or is a PyTensor expression; the PyMC variables in it are the
    parameters. One that changes with time has a leading time axis, which must also cover the times
    to forecast.

    Args:
        transition: (m, m).
        design: (p, m).
        state_cov: (m, m), or its diagonal.
        obs_cov: (p, p), or its diagonal. None for no observation noise.
        offset: (p,).
        initial_mean: (m,), the mean of x[0].
        initial_cov: (m, m), its covariance. Without it, states that are not `stationary` start
            diffuse.
        stationary: True, or the positions of the states that start in their stationary
            distribution.
        names: Names for the states in `components()`.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> local_level = bmem.StateSpace([[1.0]], [[1.0]], state_cov=[38.0**2], obs_cov=[123.0**2])
        >>> round(bmem.fit(y, local_level).forecast(1)["forecast"].item(), -1)
        800.0
    """

    transition: Matrix
    design: Matrix
    state_cov: Matrix
    obs_cov: Matrix | None = None
    _: KW_ONLY
    offset: Matrix | None = None
    initial_mean: Matrix | None = None
    initial_cov: Matrix | None = None
    stationary: bool | Sequence[int] = False
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for argument in _ARGUMENTS.values():
            given = getattr(self, argument)
            if is_symbolic(given):
                check_matrix(symbolic_shape(given))
            elif given is not None:
                check_matrix(getattr(given, "shape", ()))
                setattr(self, argument, _finite(argument, given))
        _, m = self.sizes
        check_states(m)
        if self.names is not None and len(set(self.names)) != m:
            raise InputError(f"names must hold {m} different names, one for each state.")
        if self.stationary is not False and self.initial_cov is not None:
            raise InputError("initial_cov and stationary both set the start. Give one of them.")
        self._stationary_states()
        for matrix in _ARGUMENTS:
            self._cells(matrix)

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of series and of states."""
        design = symbolic_shape(self.design)
        transition = symbolic_shape(self.transition)
        p = design[-2] if len(design) > 1 else 1
        m = transition[-1] if transition else 1
        return p, m

    def _stationary_states(self) -> np.ndarray:
        states = np.zeros(self.sizes[1], bool)
        try:
            chosen = self.stationary if isinstance(self.stationary, bool) else list(self.stationary)
            states[chosen] = True
        except (IndexError, TypeError):
            raise InputError(
                f"stationary must be True or positions of states, not {self.stationary!r}."
            ) from None
        return states

    def _cells(self, matrix: str) -> np.ndarray | None:
        """For each cell, at each time, its place in the flattened argument; -1 where it is zero."""
        argument = _ARGUMENTS[matrix]
        p, m = self.sizes
        given = getattr(self, argument)
        if given is None:
            return None
        shape = {"Z": (p, m), "H": (p, p), "d": (p,), "a0": (m,)}.get(matrix, (m, m))
        found = symbolic_shape(given)
        places = np.arange(int(np.prod(found))).reshape(found)
        covariance = matrix in ("Q", "H", "P0")
        if covariance and found in ((), shape[:1]):
            places = np.where(np.eye(shape[0], dtype=bool), places, -1)
        elif len(found) < len(shape) and places.size == np.prod(shape):
            places = places.reshape(shape)
        if places.shape == shape:
            places = places[None]
        elif places.shape[1:] != shape or matrix in ("a0", "P0"):
            advice = "" if matrix in ("a0", "P0") else ", with a leading time axis if it changes"
            raise InputError(
                f"{argument} has shape {found}, but {m} states and {p} series need {shape}{advice}."
            )
        if covariance and not is_symbolic(given):
            _check_covariance(argument, np.where(places >= 0, given.ravel()[places], 0.0))
        return places

    def bind(self, data: Observations) -> Component:
        if self.sizes[0] != len(data.names):
            raise InputError(
                f"design has {self.sizes[0]} row(s), but the data have {len(data.names)} series. "
                "Give it one row for each."
            )
        return self

    def block(self, context: Context) -> Block:
        p, m = self.sizes
        n = len(context.data.index)
        block = Block.empty("signal" + context.suffix, m, p)
        for matrix, argument in _ARGUMENTS.items():
            given = getattr(self, argument)
            places = self._cells(matrix)
            if places is None:
                continue
            if 1 < len(places) < n:
                raise InputError(
                    f"{argument} covers {len(places)} times, but {n} are needed. Give it a value "
                    "for every time of the series, gaps included, and for every time to forecast."
                )
            places = places[0] if matrix in ("a0", "P0") else places[:n]
            block.matrices[matrix] = np.zeros(places.shape)
            name = argument + context.suffix
            whole = Parameter(name, given, (), symbolic_shape(given), reported=False)
            block.link(matrix, np.nonzero(places >= 0), whole, places[places >= 0])
        block.stationary = self._stationary_states()
        if self.initial_cov is None:
            block.diffuse = ~block.stationary
        if np.any(block["T"][0][np.ix_(block.stationary, ~block.stationary)]):
            raise InputError(
                "A stationary state depends on one that is not. Take it out of stationary."
            )
        names = self.names if self.names is not None else [f"state_{i}" for i in range(m)]
        block.shown = {f"{name}{context.suffix}": i for i, name in enumerate(names)}
        block.state_names = [f"the state {name!r}" for name in names]
        return block


def _finite(argument: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{argument} must be an array of numbers or a PyTensor expression."
        ) from None
    if not np.isfinite(values).all():
        raise InputError(
            f"{argument} has missing or infinite cells. Use PyMC variables for unknown ones."
        )
    return values


def _check_covariance(argument: str, matrices: np.ndarray) -> None:
    size = np.abs(matrices).max()
    lopsided = np.abs(matrices - matrices.swapaxes(1, 2)).max() > _ROUNDING * size
    if lopsided or np.linalg.eigvalsh(matrices).min() < -_ROUNDING * size:
        raise InputError(f"{argument} must be a covariance: symmetric, with no negative variance.")
