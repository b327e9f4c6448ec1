"""Posterior draws as arrays, in the kernels' units."""

from typing import NamedTuple

import numpy as np

from bmem.kernels.episodes.prior import COLUMNS, LENGTH


class ShockDraws(NamedTuple):
    """The shocks that are on the slab. Those of `draws[i]` are at `bounds[i]:bounds[i + 1]`."""

    draws: np.ndarray  # which draws, counted through all chains
    bounds: np.ndarray
    cells: np.ndarray  # time * K + k, for the k-th of K shock types
    w: np.ndarray
    sizes: np.ndarray  # zero for a shock too small to count as an outlier
    # For the same draws, and without columns unless the model has them; see `system.latent`.
    values: np.ndarray  # (draws, latent values)
    log_volatility: np.ndarray  # (draws, n + period), in single precision
    episode_counts: np.ndarray  # (draws,)
    episodes: np.ndarray  # the rows of all those draws in turn; see `kernels.episodes.prior`

    @classmethod
    def from_dense(
        cls,
        draws: np.ndarray,
        w: np.ndarray,
        sizes: np.ndarray,
        values: np.ndarray | None = None,
        log_volatility: np.ndarray | None = None,
        episodes: np.ndarray | None = None,
    ) -> "ShockDraws":
        """w and sizes are (draws, n, K). Episodes are (draws, room, columns), zero if unused."""
        if episodes is None:
            episodes = np.zeros((len(draws), 0, len(COLUMNS)))
        used = episodes[..., LENGTH] > 0
        if values is None:
            values = np.zeros((len(draws), 0))
        if log_volatility is None:
            log_volatility = np.zeros((len(draws), 0))
        width = w.shape[1] * w.shape[2]
        active = np.flatnonzero(w > 0)
        return cls(
            draws=draws,
            bounds=np.searchsorted(active, np.arange(len(draws) + 1) * width),
            cells=(active % max(width, 1)).astype(np.int32),
            w=w.ravel()[active],
            sizes=sizes.ravel()[active],
            values=values,
            log_volatility=log_volatility.astype(np.float32),
            episode_counts=used.sum(axis=1),
            episodes=episodes[used],
        )

    @classmethod
    def join(cls, parts: list["ShockDraws"]) -> "ShockDraws":
        counts = np.concatenate([[0], *(np.diff(part.bounds) for part in parts)])
        draws, _, *rest = (np.concatenate(field) for field in zip(*parts, strict=True))
        return cls(draws, np.cumsum(counts), *rest)

    def thinned(self, stride: int) -> "ShockDraws":
        """Only the draws whose number is a multiple of `stride`."""
        kept = self.draws % stride == 0
        counts = np.diff(self.bounds)
        held = np.repeat(kept, counts)
        return ShockDraws(
            self.draws[kept],
            np.cumsum([0, *counts[kept]]),
            self.cells[held],
            self.w[held],
            self.sizes[held],
            self.values[kept],
            self.log_volatility[kept],
            self.episode_counts[kept],
            self.episodes[np.repeat(kept, self.episode_counts)],
        )

    def episodes_by_draw(self) -> list[np.ndarray]:
        return np.split(self.episodes, np.cumsum(self.episode_counts)[:-1])

    def spread(self, most: int | None) -> list[int]:
        """Up to `most` evenly spaced positions in `draws`."""
        count = min(most or len(self.draws), len(self.draws))
        return [i * len(self.draws) // count for i in range(count)]

    def dense(self, position: int, shape: tuple[int, ...]) -> np.ndarray:
        """w for `draws[position]`, with zeros for any later times that `shape` has room for."""
        w = np.zeros(shape)
        span = slice(self.bounds[position], self.bounds[position + 1])
        w.ravel()[self.cells[span]] = self.w[span]
        return w


class Trace(NamedTuple):
    """Each array begins with (chains, draws), or with chains alone."""

    system_values: np.ndarray  # followed by the values of the user's own variables
    states: np.ndarray  # the parameters that are held in the state
    log_density: np.ndarray
    counts: np.ndarray  # outliers, by shock type
    probability: np.ndarray  # (chains, n, K)
    shocks: ShockDraws

    @property
    def flat_values(self) -> np.ndarray:
        return self.system_values.reshape(self.log_density.size, self.system_values.shape[2])

    @classmethod
    def join(cls, chains: list["Trace"]) -> "Trace":
        length = chains[0].system_values.shape[1]
        shocks = [
            chain.shocks._replace(draws=chain.shocks.draws + i * length)
            for i, chain in enumerate(chains)
        ]
        return cls(
            system_values=np.concatenate([chain.system_values for chain in chains]),
            states=np.concatenate([chain.states for chain in chains]),
            log_density=np.concatenate([chain.log_density for chain in chains]),
            counts=np.concatenate([chain.counts for chain in chains]),
            probability=np.concatenate([chain.probability for chain in chains]),
            shocks=ShockDraws.join(shocks),
        )

    @classmethod
    def single(
        cls, system_values: np.ndarray, states: np.ndarray, log_density: float, length: int
    ) -> "Trace":
        """A point estimate, as one draw without shocks."""
        none = np.zeros((1, length, 0))
        shocks = ShockDraws.from_dense(np.zeros(1, int), none, none)
        return cls(
            system_values=system_values[None, None],
            states=states[None, None],
            log_density=np.array([[log_density]]),
            counts=np.zeros((1, 1, 0)),
            probability=none,
            shocks=shocks,
        )
