"""A layout with its constant coefficients taken out of the state; see
`kernels.kalman.fixed_effects`.
"""

from typing import NamedTuple

import numpy as np

from bmem.components.block import Block
from bmem.kernels.kalman.fixed_effects import FixedEffects, no_effects
from bmem.kernels.system import Packed
from bmem.system.layout import Layout
from bmem.system.starts import start_effects

# With fewer points than this for each coefficient, outliers and coefficients must be sampled
# together to mix well.
_POINTS_PER_EFFECT = 8


class Split(NamedTuple):
    packed: Packed  # the rest of the system
    effects: FixedEffects
    # The layout's states that are in the packed system, and those that are coefficients.
    kept: np.ndarray
    taken: np.ndarray


def whole(layout: Layout) -> Split:
    return Split(layout.packed, no_effects(), np.arange(layout.units.states.size), np.zeros(0, int))


def split(layout: Layout) -> Split:
    """For a Gaussian likelihood.

    Takes out as many blocks as there are points for; first those that cost the most.
    """
    blocks = list[Block]()
    count = 0
    # A design that changes with time rules out the banded kernels.
    for block in sorted(layout.blocks, key=lambda block: len(block["Z"]) == 1):
        if (
            block.fixed_effects
            and 0 < block.size <= layout.data.observed.sum() / _POINTS_PER_EFFECT - count
        ):
            blocks = [*blocks, block]
            count = count + block.size
    if not count or layout.data.multivariate:
        return whole(layout)
    states = np.arange(layout.units.states.size)
    taken = np.concatenate([states[layout.states_of(block)] for block in blocks])
    variances = np.concatenate(
        [np.where(block.diffuse, np.inf, np.diag(block["P0"])) for block in blocks]
    )
    sources = np.zeros(count, np.int64)
    factors = np.zeros(count)
    used = 0
    for block in blocks:
        for link in block.links:
            where = used + link.cells[0]
            sources[where] = layout.system_values.place(link.term).start + link.elements
            factors[where] = link.factors
        used += block.size
    squares = layout.units.states[taken] ** 2
    design = np.hstack([start_effects(block, len(layout.y)) for block in blocks])
    rest = [block for block in layout.blocks if all(block is not other for other in blocks)]
    if not any(block.size for block in rest):
        return whole(layout)
    effects = FixedEffects(
        np.ascontiguousarray(design),
        variances / squares,
        sources,
        factors / squares,
        np.zeros(count),
    )
    return Split(layout.pack(rest), effects, np.setdiff1d(states, taken), taken)
