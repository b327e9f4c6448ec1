"""A layout with its constant coefficients taken out of the state.

`kernels.kalman.fixed_effects` draws them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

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

    def with_inclusion(self, system_values: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """Draws of the system values, with the indicators that these draws of beta imply.

        The sampler's graph holds every indicator at 1, so that it gives the slab's variance.
        """
        selected = np.isfinite(self.effects.log_odds)
        completed = system_values.copy()
        completed[:, self.effects.sources[selected]] = beta[:, selected] != 0
        return completed


def whole(layout: Layout) -> Split:
    return Split(layout.packed, no_effects(), np.arange(layout.units.states.size), np.zeros(0, int))


def _blocks_to_take(layout: Layout) -> list[Block]:
    """Those that select, and as many others as there are points for, the costliest first."""
    blocks = []
    room = layout.data.observed.sum() / _POINTS_PER_EFFECT
    # A design that changes with time rules out the banded kernels.
    for block in sorted(layout.blocks, key=lambda block: len(block["Z"]) == 1):
        if block.selects:
            blocks.append(block)
        elif block.fixed_effects and 0 < block.size <= room:
            blocks.append(block)
            room -= block.size
    return blocks


def _effects(layout: Layout, blocks: list[Block], units: np.ndarray) -> FixedEffects:
    """These blocks' states, which have these units, as coefficients."""
    variances = [np.where(block.diffuse, np.inf, np.diag(block["P0"])) for block in blocks]
    sources = np.zeros(units.size, np.int64)
    factors = np.zeros(units.size)
    log_odds = np.full(units.size, np.inf)
    used = 0
    for block in blocks:
        for link in block.links:
            where = used + link.cells[0]
            sources[where] = layout.system_values.place(link.term).start + link.elements
            factors[where] = link.factors
            if block.selects:
                _, chance = link.term.parameters[0].prior
                log_odds[where] = special.logit(chance)
        used += block.size
    design = np.hstack([start_effects(block, len(layout.y)) for block in blocks])
    return FixedEffects(
        design=np.ascontiguousarray(design),
        variances=np.concatenate(variances) / units**2,
        sources=sources,
        factors=factors / units**2,
        beta=np.zeros(units.size),
        log_odds=log_odds,
    )


def split(layout: Layout) -> Split:
    """For a Gaussian likelihood."""
    blocks = _blocks_to_take(layout)
    if not blocks or layout.data.multivariate:
        return whole(layout)
    rest = [block for block in layout.blocks if all(block is not other for other in blocks)]
    if not any(block.size for block in rest):
        if not layout.selects:
            return whole(layout)
        # The kernels need a state, even for pure noise.
        rest.append(Block.empty("", 1))
    states = np.arange(layout.units.states.size)
    taken = np.concatenate([states[layout.states_of(block)] for block in blocks])
    effects = _effects(layout, blocks, layout.units.states[taken])
    return Split(layout.pack(rest), effects, np.setdiff1d(states, taken), taken)
