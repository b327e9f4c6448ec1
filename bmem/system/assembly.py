"""From blocks in the user's units to one packed system in the kernels' units."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from bmem.components.block import Block, Link, check_matrix, check_states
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
    """The order of the system values: the parameters themselves, then the terms in them."""

    def __init__(self, parameters: list[Parameter], blocks: list[Block]) -> None:
        self.terms: list[Term] = []
        self.size = 0
        self._slices: dict[tuple, slice] = {}
        plain = [Term(same, (parameter,)) for parameter in parameters if not parameter.fixed]
        for term in plain + [link.term for block in blocks for link in block.links]:
            key = self._key(term)
            if key not in self._slices:
                start = self.size
                self.size += term.evaluate().size
                self._slices[key] = slice(start, self.size)
                self.terms.append(term)

    @staticmethod
    def _key(term: Term) -> tuple:
        return term.function, *(parameter.name for parameter in term.parameters)

    def place(self, term: Term | Parameter) -> slice:
        return self._slices[self._key(term if isinstance(term, Term) else Term(same, (term,)))]


def state_spans(blocks: list[Block]) -> list[slice]:
    bounds = accumulate((block.size for block in blocks), initial=0)
    return [slice(low, high) for low, high in pairwise(bounds)]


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


def _stacked(blocks: list[Block], matrix: str, shape: list[int]) -> np.ndarray:
    whole = np.zeros(shape)
    for block, span in zip(blocks, state_spans(blocks), strict=True):
        where = [span if axis in _STATE_AXES[matrix] else slice(None) for axis in range(whole.ndim)]
        whole[tuple(where)] += block[matrix]
    return whole


def stack(blocks: list[Block], matrix: str) -> np.ndarray:
    """The known part of one matrix of the whole system."""
    return _stacked(blocks, matrix, _stacked_shapes(blocks)[matrix])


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


class _Cells(NamedTuple):
    """matrix[where] += factors * system_values[sources]."""

    where: tuple[np.ndarray, ...]
    sources: np.ndarray
    factors: np.ndarray


def _linked_cells(
    blocks: list[Block], matrix: str, times: int, system_values: ValueIndex
) -> list[_Cells]:
    """Every link into one matrix of the whole system."""
    found = []
    for block, span in zip(blocks, state_spans(blocks), strict=True):
        for link in block.links:
            if link.matrix != matrix:
                continue
            cells = list(link.cells)
            for axis in _STATE_AXES[matrix]:
                cells[axis] = cells[axis] + span.start
            sources = system_values.place(link.term).start + link.elements
            factors = link.factors
            if matrix in _TIMED and len(block[matrix]) < times:
                # The block is constant but the whole varies, so the link holds at every time.
                every_time = np.repeat(np.arange(times), sources.size)
                cells = [every_time, *(np.tile(index, times) for index in cells[1:])]
                sources = np.tile(sources, times)
                factors = np.tile(factors, times)
            found.append(_Cells(tuple(cells), sources, factors))
    return found


def _loadings(blocks: list[Block], shock_types: list[ShockType]) -> np.ndarray:
    """G, (K, m): the direction in which each type of shock enters the state."""
    spans = dict(zip(map(id, blocks), state_spans(blocks), strict=True))
    G = np.zeros((len(shock_types), sum(block.size for block in blocks)))
    for k, shock_type in enumerate(shock_types):
        for loading in (shock_type.loading, *shock_type.loading.others):
            if loading.block is not None:
                G[k, spans[id(loading.block)]] = loading.direction
    return G


def _vector(
    parameters: Sequence[Parameter], system_values: ValueIndex
) -> tuple[np.ndarray, list[_Cells]]:
    """These parameters end to end: the values of the fixed ones, and links for the others."""
    known = np.zeros(sum(p.size for p in parameters))
    links = []
    start = 0
    for p in parameters:
        elements = np.arange(p.size)
        if p.fixed:
            known[start + elements] = p.given.ravel()
        else:
            sources = system_values.place(p).start + elements
            links.append(_Cells((start + elements,), sources, np.ones(p.size)))
        start += p.size
    return known, links


def _free_cells(links: list[_Cells], m: int) -> np.ndarray:
    """(m, m): where T or Q holds a parameter at some time."""
    free = np.zeros((m, m), bool)
    for link in links:
        _, rows, columns = link.where
        free[rows, columns] = True
    return free


def _flat_links(
    matrices: dict[str, np.ndarray], links: dict[str, list[_Cells]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions, sources and factors of all links, with the matrices laid end to end."""
    positions: list[np.ndarray] = [np.zeros(0, np.int64)]
    sources = [np.zeros(0, np.int64)]
    factors = [np.zeros(0)]
    start = 0
    for name in MATRICES:
        for link in links.get(name, []):
            positions.append(start + np.ravel_multi_index(link.where, matrices[name].shape))
            sources.append(link.sources)
            factors.append(link.factors)
        start += matrices[name].size
    return (
        np.concatenate(positions).astype(np.int64),
        np.concatenate(sources).astype(np.int64),
        np.concatenate(factors),
    )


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
    shapes = _stacked_shapes(blocks)
    matrices = {}
    links = {}
    for matrix, factor in _unit_factors(units, scale, outlier_model.sd_factor).items():
        matrices[matrix] = _stacked(blocks, matrix, shapes[matrix]) * factor
        factor = np.broadcast_to(factor, matrices[matrix].shape)
        linked = _linked_cells(blocks, matrix, len(matrices[matrix]), system_values)
        links[matrix] = [
            each._replace(factors=each.factors * factor[each.where]) for each in linked
        ]
    matrices["H"] += np.eye(matrices["H"].shape[1]) * (extra_noise / scale) ** 2

    matrices["G"] = _loadings(blocks, shock_types)
    vectors: dict[str, Sequence[Parameter]] = {
        "rate": [shock_type.shock.rate for shock_type in shock_types],
        "scale": [shock_type.shock.scale for shock_type in shock_types],
        "settings": outlier_model.settings,
        "volatility_sigma": [latent.sigma] if latent.sigma else [],
        "tail_df": [latent.df] if latent.df else [],
    }
    for name, parameters in vectors.items():
        matrices[name], links[name] = _vector(parameters, system_values)
    matrices["volatility"] = np.ones(latent.weights.size if latent.volatilities else 1)
    matrices.update(slab=np.zeros(len(shock_types)), state=np.zeros(m), cov=np.zeros((m, m)))

    free_T = _free_cells(links["T"], m)
    free_Q = _free_cells(links["Q"], m)
    rows, columns = np.nonzero(free_T | matrices["T"].any(axis=0))
    lists = {
        "rows": rows,
        "cols": columns,
        "diffuse": np.flatnonzero(np.concatenate([block.diffuse for block in blocks])),
        "stationary": np.flatnonzero(np.concatenate([block.stationary for block in blocks])),
        "series": np.array([shock_type.series for shock_type in shock_types]),
        "additive": np.array([shock_type.loading.block is None for shock_type in shock_types]),
        "free_T": np.argwhere(free_T),
        "free_Q": np.argwhere(free_Q),
    }
    positions, sources, factors = _flat_links(matrices, links)
    shape = describe_shape(matrices, lists, bool(links["Z"]), horizon, outlier_model.family)
    template = np.concatenate([matrices[name].ravel() for name in MATRICES])
    return Packed(shape, template, positions, sources, factors)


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
    noise.matrices["Q"] = np.roll(block["H"], -1, axis=0)
    for link in links:
        time, row, column = link.cells
        earlier = (time - 1) % len(block["H"])
        noise.links.append(link._replace(matrix="Q", cells=(earlier, row, column)))
        first = time == 0
        cells = row[first], column[first]
        noise.links.append(Link("P0", cells, link.term, link.elements[first], link.factors[first]))
    matrices = {**block.matrices, "H": np.zeros((1, p, p))}
    other_links = [link for link in block.links if link.matrix != "H"]
    return [replace(block, matrices=matrices, links=other_links), noise]
