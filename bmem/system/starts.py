"""What a block's starting states do to the series."""

import numpy as np

from bmem.components.block import Block


def has_known_start(block: Block) -> bool:
    """Whether it has diffuse states, and no estimated coefficient on their path to the data."""
    links = [link for link in block.links if link.matrix in ("Z", "T")]
    estimated = any(block.diffuse[link.cells[2]].any() for link in links)
    return bool(block.diffuse.any()) and not estimated


def start_effects(block: Block, n: int) -> np.ndarray:
    """(n, states): what a unit of each starting state adds to the series, in the kernels' units."""
    Z = block["Z"][:, 0]
    T = block["T"][0]
    if np.array_equal(T, np.eye(block.size)):
        return np.broadcast_to(Z * block.units, (n, block.size))
    # States that move have a constant Z. Each round doubles the rows.
    while len(Z) < n:
        Z = np.vstack([Z, Z @ T])
        T = T @ T
    return Z[:n] * block.units
