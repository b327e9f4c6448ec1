"""One component's share of the system, in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmem.components.parameter import Parameter, Term, same
from bmem.errors import InputError

# A step of the filter costs at least the square of this, so a larger model would seem to hang.
MAX_STATES = 200
# So many floats take 3.2 GB.
MAX_CELLS = 400_000_000


def check_states(count: float) -> None:
    if count > MAX_STATES:
        raise InputError(
            f"The model needs {count:,.0f} states, and the limit is {MAX_STATES}. Describe a long "
            "season by a few harmonics, as in Seasonal(365.25, harmonics=6), or use fewer lags, "
            "regressors or series."
        )


def check_matrix(shape: Sequence[int]) -> None:
    """Call this before a matrix of this shape is made or copied."""
    cells = math.prod(shape)
    if cells > MAX_CELLS:
        raise InputError(
            f"A matrix that changes with time would have {cells:,} cells, and the limit is "
            f"{MAX_CELLS:,}. Use a shorter series or fewer states."
        )


class Link(NamedTuple):
    """matrix[cells] += factors * term[elements]."""

    matrix: str
    cells: tuple[np.ndarray, ...]
    term: Term
    elements: np.ndarray
    factors: np.ndarray


class StateParameter(NamedTuple):
    """A parameter held in the state, where the filter integrates it out."""

    name: str
    states: np.ndarray
    labels: tuple[Any, ...] | None = None
    dim: str | None = None


@dataclass
class Block:
    """One component's share of the system, in the data's units. Make one with `Block.empty`.

        y[t]     = Z[t] x[t] + d[t] + N(0, H[t])
        x[t + 1] = T[t] x[t] + N(0, Q[t]),        x[0] ~ N(a0, P0)

    `block["T"]` is a matrix, whose known cells you set. Z, d, H, T and Q have a leading time axis
    of length one; to make one vary, assign it an array with a row for each time. `link` puts
    parameters into cells.

    Attributes:
        diffuse: For each state, whether its start is unknown.
        stationary: For each state, whether it starts in its stationary distribution.
        shown: States that `components()` shows under their own name, besides the block's part of
            the series.

    Examples:
        >>> walk = bmem.Block.empty("walk", 1)
        >>> walk["Z"][0, 0, 0] = walk["T"][0, 0, 0] = walk["Q"][0, 0, 0] = 1.0
        >>> walk.diffuse[0] = True
    """

    name: str
    matrices: dict[str, np.ndarray]
    diffuse: np.ndarray
    stationary: np.ndarray
    # Each state's unit, as a multiple of the series' unit.
    units: np.ndarray
    parameters: list[Parameter] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    state_parameters: list[StateParameter] = field(default_factory=list)
    shown: dict[str, int] = field(default_factory=dict)
    # Where an innovation outlier enters.
    innovation: np.ndarray | None = None
    # For messages; by default states go by the block's name.
    state_names: list[str] | None = None
    # Whether the states are constant coefficients that hardly compete with outliers, as a fixed
    # season's are. Only the diagonal of P0 may then hold parameters, and the sampler keeps the
    # block out of its covariance recursions.
    fixed_effects: bool = False
    # Whether `effects()` lists each state of the block's state parameter, under its label.
    listed: bool = False

    @property
    def size(self) -> int:
        return len(self.units)

    @property
    def selects(self) -> bool:
        """Whether its states are coefficients that may each be zero."""
        return any(parameter.indicator for parameter in self.parameters)

    @classmethod
    def empty(cls, name: str, m: int, p: int = 1) -> "Block":
        """A block of zeros, for m states and p series.

        Args:
            name: It heads the block's column in `components()`.
            m: The number of states.
            p: The number of series.

        Returns:
            The block, whose cells are still to be set.

        Examples:
            >>> bmem.Block.empty("trend", 2)["T"].shape
            (1, 2, 2)
        """
        check_states(m)
        shapes = {"Z": (1, p, m), "d": (1, p), "H": (1, p, p), "T": (1, m, m), "Q": (1, m, m)}
        shapes_at_start = {"a0": (m,), "P0": (m, m)}
        matrices = {key: np.zeros(shape) for key, shape in (shapes | shapes_at_start).items()}
        return cls(name, matrices, np.zeros(m, bool), np.zeros(m, bool), np.ones(m))

    def __getitem__(self, matrix: str) -> np.ndarray:
        return self.matrices[matrix]

    def __setitem__(self, matrix: str, values: np.ndarray) -> None:
        check_matrix(np.shape(values))
        values = np.array(values, float)
        usual = self.matrices[matrix].shape
        timed = matrix not in ("a0", "P0")
        first_fixed_axis = 1 if timed else 0
        if values.ndim != len(usual) or values.shape[first_fixed_axis:] != usual[first_fixed_axis:]:
            wanted = ("times", *usual[1:]) if timed else usual
            raise InputError(
                f"{matrix} of {self.name!r} must have the shape {wanted}, not {values.shape}."
            )
        self.matrices[matrix] = values

    def link(
        self,
        matrix: str,
        cells: tuple[ArrayLike, ...],
        term: Term | Parameter,
        elements: ArrayLike = 0,
        factors: ArrayLike = 1.0,
    ) -> None:
        """Add a parameter, or a `Term` in parameters, to some cells.

        That is, `matrix[cells] += factors * term[elements]`.

        Args:
            matrix: `"Z"`, `"d"`, `"H"`, `"T"`, `"Q"`, `"a0"` or `"P0"`.
            cells: An index for each axis of the matrix, the time axis included.
            term: What to add.
            elements: Which elements of the flattened term. The indexes, these and the factors
                broadcast.
            factors: What to multiply them by.

        Examples:
            >>> block = bmem.Block.empty("reverting", 1)
            >>> block.link("T", (0, 0, 0), bmem.parameter("persistence", None, ("beta", 5, 2)))
        """
        term = term if isinstance(term, Term) else Term(same, (term,))
        flat = [part.ravel() for part in np.broadcast_arrays(*cells, elements, factors)]
        where = tuple(flat[:-2])
        elements, factors = flat[-2:]
        if not elements.size:
            return
        self.parameters += [p for p in term.parameters if p not in self.parameters]
        # Known values go into the matrix itself, which keeps the graph small and T sparse.
        if all(p.fixed for p in term.parameters):
            np.add.at(self.matrices[matrix], where, factors * term.evaluate()[elements])
        else:
            self.links.append(Link(matrix, where, term, elements, factors.astype(float)))
