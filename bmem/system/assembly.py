"""From blocks in the user's units to one packed system in the kernels' units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmem.components.block import Block, check_matrix, check_states
from bmem.components.parameter import Parameter, Term, same
from bmem.kernels.system import MATRICES, Packed, describe_shape
from bmem.system.kinds import Loading
from bmem.system.latent import Latent
from bmem.system.outlier_model import OutlierModel, Shock

_TIMED = ("Z", "d", "H", "T", "Q")
# Which axes of each matrix run over the states.
_STATE_AXES = {"Z": (2,), "d": (), "H": (), "T": (1, 2), "Q": (1, 2), "a0": (0,), "P0": (0, 1)}


class ShockType(NamedTuple):
    """One kind of shock in one series: a column of w."""

    shock: Shock
    series: int
    loading: Loading


class ValueIndex:
    """The order of the vector of system values: the parameters themselves, then the
    terms in them.
    """

    def __init__(self, parameters: list[Parameter], blocks: list[Block]) -> None:
        self.terms: list[Term] = []
        self.size = 0
        self._slices: dict[tuple, slice] = {}
        plain = [Term(same, (parameter,)) for parameter in parameters if not parameter.fixed]
        for term in plain + [link.term for block in blocks for link in block.links]:
            if self._key(term) not in self._slices:
                self._slices[self._key(term)] = slice(self.size, self.size + term.evaluate().size)
                self.size = self._slices[self._key(term)].stop
                self.terms.append(term)

    @staticmethod
    def _key(term: Term) -> tuple:
        return term.function, *(parameter.name for parameter in term.parameters)

    def place(self, term: Term | Parameter) -> slice:
        return self._slices[self._key(term if isinstance(term, Term) else Term(same, (term,)))]


def state_spans(blocks: list[Block]) -> list[slice]:
    bounds = np.cumsum([0, *(block.size for block in blocks)])
    return [slice(int(low), int(high)) for low, high in zip(bounds[:-1], bounds[1:], strict=True)]


def _stacked_shapes(blocks: list[Block]) -> dict[str, list[int]]:
    """Of all matrices of the whole system, so that none is built if another is too large."""
    m = sum(block.size for block in blocks)
    shapes = {}
    check_states(m)
    for matrix, axes in _STATE_AXES.items():
        sizes = zip(*(block[matrix].shape for block in blocks), strict=True)
        shapes[matrix] = [m if axis in axes else max(size) for axis, size in enumerate(sizes)]
        check_matrix(shapes[matrix])
    return shapes


def stack(blocks: list[Block], matrix: str) -> np.ndarray:
    """The known part of one matrix of the whole system."""
    whole = np.zeros(_stacked_shapes(blocks)[matrix])
    for block, span in zip(blocks, state_spans(blocks), strict=True):
        whole[
            tuple(
                span if axis in _STATE_AXES[matrix] else slice(None) for axis in range(whole.ndim)
            )
        ] += block[matrix]
    return whole


def _unit_factors(units: np.ndarray, scale: float, sd_factor: float) -> dict[str, np.ndarray]:
    """What each matrix is multiplied by when y is divided by `scale` and the states by `units`."""
    covariance = 1 / np.outer(units, units)
    return {
        "Z": units / scale,
        "d": np.array(1 / scale),
        "H": np.array((sd_factor / scale) ** 2),
        "T": units / units[:, None],
        "Q": sd_factor**2 * covariance,
        "a0": 1 / units,
        "P0": covariance,
    }


def _linked_cells(
    blocks: list[Block], matrix: str, times: int, system_values: ValueIndex
) -> list[tuple]:
    """(cells, sources, factors) of every link into one matrix of the whole system."""
    found = []
    for block, span in zip(blocks, state_spans(blocks), strict=True):
        for link in (link for link in block.links if link.matrix == matrix):
            cells = [
                c + span.start * (axis in _STATE_AXES[matrix]) for axis, c in enumerate(link.cells)
            ]
            sources = system_values.place(link.term).start + link.elements
            factors = link.factors
            if matrix in _TIMED and len(block[matrix]) < times:
                cells = [
                    np.repeat(np.arange(times), sources.size),
                    *(np.tile(c, times) for c in cells[1:]),
                ]
                sources = np.tile(sources, times)
                factors = np.tile(factors, times)
            found.append((tuple(cells), sources, factors))
    return found


def pack(
    blocks: list[Block],
    shock_types: list[ShockType],
    outlier_model: OutlierModel,
    system_values: ValueIndex,
    scale: float,
    extra_noise: float,
    horizon: int,
    latent: Latent,
) -> Packed:
    """The whole system, for a series that is divided by `scale`.

    `extra_noise` is an sd, added to H.
    """
    units = scale * np.concatenate([block.units for block in blocks])
    m = len(units)
    spans = dict(zip(map(id, blocks), state_spans(blocks), strict=True))
    matrices = {}
    links = {}
    for matrix, factor in _unit_factors(units, scale, outlier_model.sd_factor).items():
        matrices[matrix] = stack(blocks, matrix) * factor
        factor = np.broadcast_to(factor, matrices[matrix].shape)
        cells = _linked_cells(blocks, matrix, len(matrices[matrix]), system_values)
        links[matrix] = [
            (where, sources, factors * factor[where]) for where, sources, factors in cells
        ]
    matrices["H"] += np.eye(matrices["H"].shape[1]) * (extra_noise / scale) ** 2

    matrices["G"] = np.zeros((len(shock_types), m))
    for k, shock_type in enumerate(shock_types):
        for loading in (shock_type.loading, *shock_type.loading.others):
            if loading.block is not None:
                matrices["G"][k, spans[id(loading.block)]] = loading.direction
    vectors = {
        "rate": [shock_type.shock.rate for shock_type in shock_types],
        "scale": [shock_type.shock.scale for shock_type in shock_types],
        "settings": outlier_model.settings,
        "volatility_sigma": [latent.sigma] if latent.sigma else [],
        "tail_df": [latent.df] if latent.df else [],
    }
    for name, parameters in vectors.items():
        values = [p.given.ravel() if p.fixed else np.zeros(p.size) for p in parameters]
        matrices[name] = np.concatenate([[], *values])
        starts = np.cumsum([0, *(p.size for p in parameters)])
        links[name] = [
            (
                (start + np.arange(p.size),),
                system_values.place(p).start + np.arange(p.size),
                np.ones(p.size),
            )
            for start, p in zip(starts, parameters, strict=False)
            if not p.fixed
        ]
    matrices["volatility"] = np.ones(latent.weights.size if latent.volatilities else 1)
    matrices.update(slab=np.zeros(len(shock_types)), state=np.zeros(m), cov=np.zeros((m, m)))

    free = {name: np.zeros((m, m), bool) for name in "TQ"}
    for name, mask in free.items():
        for (_, rows, columns), _, _ in links[name]:
            mask[rows, columns] = True
    rows, columns = np.nonzero(free["T"] | matrices["T"].any(axis=0))
    lists = {
        "rows": rows,
        "cols": columns,
        "diffuse": np.flatnonzero(np.concatenate([block.diffuse for block in blocks])),
        "stationary": np.flatnonzero(np.concatenate([block.stationary for block in blocks])),
        "series": np.array([shock_type.series for shock_type in shock_types]),
        "additive": np.array([shock_type.loading.block is None for shock_type in shock_types]),
        "free_T": np.argwhere(free["T"]),
        "free_Q": np.argwhere(free["Q"]),
    }
    starts = np.cumsum([0, *(matrices[name].size for name in MATRICES)])
    placed = [
        (start + np.ravel_multi_index(cells, matrices[name].shape), sources, factors)
        for name, start in zip(MATRICES, starts, strict=False)
        for cells, sources, factors in links.get(name, [])
    ]
    positions, sources, factors = (
        np.concatenate([[], *(part[i] for part in placed)]) for i in range(3)
    )
    return Packed(
        describe_shape(matrices, lists, bool(links["Z"]), horizon, outlier_model.family),
        np.concatenate([matrices[name].ravel() for name in MATRICES]),
        positions.astype(np.int64),
        sources.astype(np.int64),
        factors,
    )


def noise_as_states(block: Block) -> list[Block]:
    """A block with correlated noise, as one without noise and one whose states are that noise."""
    p = block["d"].shape[1]
    links = [link for link in block.links if link.matrix == "H"]
    crossed = any((link.cells[1] != link.cells[2]).any() for link in links)
    if not crossed and not (block["H"] * (1 - np.eye(p))).any():
        return [block]
    noise = Block.empty("noise", p, p)
    noise["Z"][0] = np.eye(p)
    noise["P0"][:] = block["H"][0]
    # Q[t] drives the state of time t + 1.
    varying = len(block["H"]) > 1
    noise.matrices["Q"] = np.roll(block["H"], -1, axis=0)
    for link in links:
        time, row, column = link.cells
        noise.links.append(
            link._replace(matrix="Q", cells=((time - varying) % len(block["H"]), row, column))
        )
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
    return [
        replace(block, matrices={**block.matrices, "H": np.zeros((1, p, p))}, links=rest),
        noise,
    ]
