"""Between the data's units and the kernels', in which the series is centred and its steps are of size one."""

from dataclasses import dataclass

import numpy as np

from bmem.components.block import Block
from bmem.scaling import Scales
from bmem.system.identification import constant_states


@dataclass(frozen=True, eq=False)
class Units:
    """A value is `centre + scale * y`, and a state `offsets + states * x`, for the kernels' y and x."""

    centre: float
    scale: float
    states: np.ndarray
    offsets: np.ndarray

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((values - self.centre) / self.scale)

    def restore(self, y: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * y

    def log_jacobian(self, observed: np.ndarray, diffuse: np.ndarray) -> float:
        """Add this to a kernel's log-likelihood to get that of the data."""
        return float(np.log(self.states[diffuse]).sum() - observed.sum() * np.log(self.scale))


def units_of(blocks: list[Block], scales: Scales) -> Units:
    """The series is centred only if the model has a diffuse constant, which absorbs the change."""
    scale, constant = scales.step or 1.0, constant_states(blocks)
    states = scale * np.concatenate([block.units for block in blocks])
    if constant is None:
        return Units(0.0, scale, states, np.zeros(states.size))
    return Units(scales.centre, scale, states, scales.centre * constant)
