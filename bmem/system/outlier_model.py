"""What a method adds to a model: kinds of shock, and settings for its filter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bmem.components.parameter import Parameter


class Shock(NamedTuple):
    kind: str
    rate: Parameter
    scale: Parameter


@dataclass(frozen=True)
class OutlierModel:
    shocks: tuple[Shock, ...] = ()
    family: int = 0
    decay: float | Parameter = 0.7
    period: int | None = None
    # Measure slabs in marginal sds instead of one-step prediction sds.
    marginal: bool = False
    # The system's sds are the reported ones times this.
    sd_factor: float = 1.0
    # Only shocks beyond this many prediction sds are outliers.
    large: float = 0.0
    # These become `System.settings`, in order.
    settings: tuple[Parameter, ...] = ()
    # Given the layout, numbers that depend on the data but on no parameter. They follow the
    # settings.
    constants: Callable[[Any], np.ndarray] | None = None
    # Whether the filter reads all of H. If not, correlated noise moves into the state.
    full_noise: bool = False
    # Whether to allow for rounding in tied data, and to pull in absurd values; see `bmem.scaling`.
    robust: bool = False
    # Read by old files alone; see `results.joined`.
    open_ended: bool = False

    @property
    def other_parameters(self) -> tuple[Parameter, ...]:
        """All but the shocks' rates and scales."""
        return (self.decay, *self.settings) if isinstance(self.decay, Parameter) else self.settings

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(shock.kind for shock in self.shocks)
