"""One component's share of the system, in the user's units."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bmem.components.parameter import Parameter, Term, same
from bmem.errors import InputError

MAX_STATES = 200


def check_states(count: float) -> None:
    if count > MAX_STATES:
        raise InputError(
            f"The model needs {count:,.0f} states, and the limit is {MAX_STATES}. Describe a long season by a "
            "few harmonics, as in Seasonal(365.25, harmonics=6), or use fewer lags, regressors or series."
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
    """Matrices as in `kernels.system`, with links from the parameters into them."""

    name: str
    matrices: dict[str, np.ndarray]
    diffuse: np.ndarray
    stationary: np.ndarray
    # Each state's unit, as a multiple of the series' unit.
    units: np.ndarray
    parameters: list[Parameter] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    state_parameters: list[StateParameter] = field(default_factory=list)
    # States that `components()` shows under their own name, besides the block's part of the series.
    shown: dict[str, int] = field(default_factory=dict)
    # Where an innovation outlier enters.
    innovation: np.ndarray | None = None
    # For messages; by default states go by the block's name.
    state_names: list[str] | None = None

    @property
    def size(self) -> int:
        return len(self.units)

    @classmethod
    def empty(cls, name: str, m: int, p: int = 1) -> "Block":
        check_states(m)
        shapes = {"Z": (1, p, m), "d": (1, p), "H": (1, p, p), "T": (1, m, m), "Q": (1, m, m)}
        matrices = {key: np.zeros(shape) for key, shape in {**shapes, "a0": (m,), "P0": (m, m)}.items()}
        return cls(name, matrices, np.zeros(m, bool), np.zeros(m, bool), np.ones(m))

    def __getitem__(self, matrix: str) -> np.ndarray:
        return self.matrices[matrix]

    def link(
        self, matrix: str, cells: tuple[Any, ...], term: Term | Parameter, elements: Any = 0, factors: Any = 1.0
    ) -> None:
        """Add a parameter, or a term in parameters, to some cells. All arguments broadcast."""
        term = term if isinstance(term, Term) else Term(same, (term,))
        *cells_flat, elements, factors = (part.ravel() for part in np.broadcast_arrays(*cells, elements, factors))
        if not elements.size:
            return
        self.parameters += [p for p in term.parameters if p not in self.parameters]
        # Known values go into the matrix itself, which keeps the graph small and T sparse.
        if all(p.fixed for p in term.parameters):
            np.add.at(self.matrices[matrix], tuple(cells_flat), factors * term.evaluate()[elements])
        else:
            self.links.append(Link(matrix, tuple(cells_flat), term, elements, factors.astype(float)))
