"""What the data can tell of a model's diffuse start."""

import numpy as np

from bmem.components.block import Block
from bmem.errors import InputError
from bmem.kernels.kalman.identification import start_information
from bmem.system.assembly import stack, state_spans
from bmem.system.starts import has_known_start

# Residuals and entries of a least-squares solution up to this size are rounding error.
_ROUNDING = 1e-10
# The information, scaled to a unit diagonal, is singular if an eigenvalue is no larger than this.
_SINGULAR = 1e-13
# A state is named in the error if its entry in that eigenvector is larger than this.
_INVOLVED = 1e-4


def _known_diffuse(blocks: list[Block]) -> np.ndarray:
    """The diffuse states, less those that may reach the data through an estimated coefficient."""
    known = np.concatenate([block.diffuse for block in blocks])
    for block, span in zip(blocks, state_spans(blocks), strict=True):
        if not has_known_start(block):
            known[span] = False
    return np.flatnonzero(known)


def constant_states(blocks: list[Block]) -> np.ndarray | None:
    """Values of the diffuse states that add 1 to every series at every time, if there are any."""
    states = _known_diffuse(blocks)
    units = np.concatenate([block.units for block in blocks])
    if not states.size:
        return None
    Z = stack(blocks, "Z") * units
    T = (stack(blocks, "T") - np.eye(len(units))) * units / units[:, None]
    effects = np.concatenate([Z.reshape(-1, len(units)), T.reshape(-1, len(units))])[:, states]
    wanted = np.arange(len(effects)) < Z.shape[0] * Z.shape[1]
    solution = np.linalg.lstsq(effects, wanted.astype(float))[0]
    if np.abs(effects @ solution - wanted).max() > _ROUNDING:
        return None
    values = np.zeros(len(units))
    values[states] = np.where(np.abs(solution) > _ROUNDING, solution, 0.0)
    return values * units


def check_identified(blocks: list[Block], observed: np.ndarray) -> None:
    """Refuse a model in which two unknown starting values have the same effect on the data."""
    states = _known_diffuse(blocks)
    units = np.concatenate([block.units for block in blocks])
    if not states.size:
        return
    T = stack(blocks, "T") * units / units[:, None]
    rows, columns = (np.ascontiguousarray(part, np.uint64) for part in np.nonzero(T.any(axis=0)))
    start = np.ascontiguousarray(np.eye(len(units))[:, states])
    information = start_information(stack(blocks, "Z") * units, T, rows, columns, start, observed)
    if not np.isfinite(information).all():
        return
    norms = np.sqrt(np.diag(information))
    norms[norms == 0] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(norms, norms))
    if values[0] > _SINGULAR:
        return
    names: list[str] = []
    for block in blocks:
        names += block.state_names or [f"the {block.name} component"] * block.size
    # The eigenvector of no information says which states cancel each other.
    cancelling = states[np.abs(vectors[:, 0]) > _INVOLVED]
    involved = list(dict.fromkeys(names[state] for state in cancelling))
    if len(involved) == 1:
        raise InputError(
            f"The data say too little about {involved[0]}: it is zero, or some of its seasons or "
            "states are never seen, wherever the series is observed. Drop or simplify it, or use "
            "more data."
        )
    raise InputError(
        f"These are collinear, so the data can't tell them apart: {', '.join(involved)}. "
        "Drop one of them."
    )


def is_identified(blocks: list[Block], observed: np.ndarray) -> bool:
    try:
        check_identified(blocks, observed)
    except InputError:
        return False
    return True
