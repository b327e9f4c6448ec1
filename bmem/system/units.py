"""Between the data's units and the kernels', where the series is centred and its steps are 1."""

from dataclasses import dataclass

import numpy as np

from bmem.components.block import Block
from bmem.scaling import Scales
from bmem.system.identification import constant_states
from bmem.system.transform import Transform


@dataclass(frozen=True, eq=False)
class Units:
    """How the kernels' y and x map to the model's scale.

    There they are `centre + scale * y` and `offsets + states * x`.
    """

    centre: float
    scale: float
    states: np.ndarray
    offsets: np.ndarray
    transform: Transform

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """From the model's scale to the kernels' units."""
        return np.ascontiguousarray((values - self.centre) / self.scale)

    def unstandardise(self, y: np.ndarray) -> np.ndarray:
        """From the kernels' units to the model's scale."""
        return self.centre + self.scale * y

    def restore(self, y: np.ndarray, rounded: bool = True) -> np.ndarray:
        """From the kernels' units all the way to the data's; if `rounded`, as it is recorded."""
        return self.transform.inverse(self.unstandardise(y), rounded)


def units_of(blocks: list[Block], scales: Scales, transform: Transform) -> Units:
    """The series is centred only if the model has a diffuse constant, which absorbs the change."""
    scale = scales.step or 1.0
    constant = constant_states(blocks)
    states = scale * np.concatenate([block.units for block in blocks])
    if constant is None:
        return Units(0.0, scale, states, np.zeros(states.size), transform)
    return Units(scales.centre, scale, states, scales.centre * constant, transform)
