"""Between the data's units and the kernels', in which the series is centred and its steps are of
size one.
"""

from dataclasses import dataclass

import numpy as np

from bmem.components.block import Block
from bmem.scaling import Scales
from bmem.system.identification import constant_states
from bmem.system.transform import Transform


@dataclass(frozen=True, eq=False)
class Units:
    """On the model's scale, the kernels' y is `centre + scale * y`, and their x is
    `offsets + states * x`.
    """

    centre: float
    scale: float
    states: np.ndarray
    offsets: np.ndarray
    transform: Transform

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """From the model's scale to the kernels' units."""
        return np.ascontiguousarray((values - self.centre) / self.scale)

    def restore(self, y: np.ndarray) -> np.ndarray:
        """From the kernels' units all the way to the data's."""
        return self.transform.inverse(self.centre + self.scale * y)


def units_of(blocks: list[Block], scales: Scales, transform: Transform) -> Units:
    """The series is centred only if the model has a diffuse constant, which absorbs the change."""
    scale = scales.step or 1.0
    constant = constant_states(blocks)
    states = scale * np.concatenate([block.units for block in blocks])
    if constant is None:
        return Units(0.0, scale, states, np.zeros(states.size), transform)
    return Units(scales.centre, scale, states, scales.centre * constant, transform)
