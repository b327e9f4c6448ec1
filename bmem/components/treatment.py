"""What a method adds to a model: kinds of shock, and settings for its filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bmem.components.block import Block
from bmem.components.parameter import Parameter
from bmem.errors import InputError

KINDS = ("additive", "shift", "transient", "innovation", "slope", "seasonal")
LASTING = ("shift", "slope", "seasonal")


class Shock(NamedTuple):
    kind: str
    rate: Parameter
    scale: Parameter


@dataclass(frozen=True)
class Treatment:
    shocks: tuple[Shock, ...] = ()
    family: int = 0
    decay: float = 0.7
    period: int | None = None
    # Measure slabs in marginal sds instead of one-step prediction sds.
    marginal: bool = False
    # The system's sds are the reported ones times this.
    sd_factor: float = 1.0
    # Only shocks beyond this many prediction sds are outliers.
    large: float = 0.0
    # These become `System.settings`, in order.
    settings: tuple[Parameter, ...] = ()
    # Given the layout, numbers that depend on the data but on no parameter. They follow the settings.
    constants: Callable[[Any], np.ndarray] | None = None
    # Whether the filter reads all of H. If not, correlated noise moves into the state.
    full_noise: bool = False
    # Whether to allow for rounding in tied data, and to pull in absurd values; see `scaling`.
    guarded: bool = False

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(shock.kind for shock in self.shocks)


class Entrance(NamedTuple):
    """Where a shock enters: the states of a block, or the observation if there is none."""

    block: Block | None = None
    direction: np.ndarray | None = None


def entrance(kind: str, series: int, blocks: list[Block], treatment: Treatment, separate: bool) -> Entrance:
    """The way in for one kind. With `separate`, each kind has states of its own, which show its effect."""
    p = blocks[0]["d"].shape[1]
    if kind == "additive" and not separate:
        return Entrance()
    if kind == "innovation":
        hosts = sorted((b for b in blocks if b.innovation is not None), key=lambda b: not b.name.startswith("arima"))
        if not hosts:
            raise InputError(
                "Innovation outliers need an ARIMA, Level or Trend component to enter. Use the kinds "
                "'shift' and 'transient' instead."
            )
        return Entrance(_silent_copy(hosts[0]) if separate else hosts[0], hosts[0].innovation)
    if kind == "seasonal":
        if treatment.period is None:
            raise InputError(
                "Seasonal outliers need a whole period. Add a seasonal component, or pass GrossErrors(period=...)."
            )
        transition = np.roll(np.eye(treatment.period), 1, axis=0)
    else:
        decay = {"additive": 0.0, "shift": 1.0, "transient": treatment.decay}
        transition = np.array([[1.0, 1.0], [0.0, 1.0]] if kind == "slope" else [[decay[kind]]])
    block = Block.empty(kind, len(transition), p)
    block["T"][0], block["Z"][0, series, 0] = transition, 1.0
    return Entrance(block, np.ones(2) if kind == "slope" else np.eye(block.size)[0])


def _silent_copy(host: Block) -> Block:
    """A block with the host's dynamics and nothing to drive them."""
    copy = Block.empty("innovation", host.size)
    copy.matrices.update(Z=host["Z"], T=host["T"])
    return replace(copy, links=[link for link in host.links if link.matrix in ("Z", "T")])


def noise_as_states(block: Block) -> list[Block]:
    """A block with correlated noise, as one without noise and one whose states are that noise."""
    p = block["d"].shape[1]
    links = [link for link in block.links if link.matrix == "H"]
    crossed = any((link.cells[1] != link.cells[2]).any() for link in links)
    if not crossed and not (block["H"] * (1 - np.eye(p))).any():
        return [block]
    noise = Block.empty("noise", p, p)
    noise["Z"][0], noise["P0"][:] = np.eye(p), block["H"][0]
    # Q[t] drives the state of time t + 1.
    varying = len(block["H"]) > 1
    noise.matrices["Q"] = np.roll(block["H"], -1, axis=0)
    for link in links:
        time, row, column = link.cells
        noise.links.append(link._replace(matrix="Q", cells=((time - varying) % len(block["H"]), row, column)))
        first = time == 0
        noise.links.append(
            link._replace(
                matrix="P0",
                cells=(row[first], column[first]),
                elements=link.elements[first],
                factors=link.factors[first],
            )
        )
    rest = [link for link in block.links if link.matrix != "H"]
    return [replace(block, matrices={**block.matrices, "H": np.zeros((1, p, p))}, links=rest), noise]
