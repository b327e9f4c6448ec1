"""What is kept of a chain's draws."""

from collections.abc import Iterator

import numpy as np

from bmem.kernels.mcmc.recording import Draws
from bmem.mcmc.chain import Chain
from bmem.results.draws import ShockDraws, Trace
from bmem.system.fixed_effects import Split
from bmem.system.layout import Layout

# Past this many stored shocks, only every so many draws keep theirs. Probabilities use them all.
_MOST_SHOCKS = 4_000_000
# Latent values and volatilities are dense, and are thinned sooner, but not below so many draws.
_MOST_LATENT = 1_000_000
_FEWEST_KEPT = 250


class Keeper:
    """Runs one of so many tuned chains."""

    def __init__(self, chain: Chain, layout: Layout, system: Split, chains: int) -> None:
        self._chain = chain
        self._layout = layout
        self._system = system
        self._chains = chains
        self._rows: list[tuple[np.ndarray, ...]] = []
        self._shocks: list[ShockDraws] = []
        self._probability = np.zeros(chain.shocks.w.shape)
        drawn = np.r_[system.kept[chain.target.reported], system.taken].tolist()
        self._held = [drawn.index(state) for state in layout.held_states]
        self._stride = 0
        self._done = 0

    def _make_room(self, draws: int) -> None:
        """For so many in all.

        The stride only doubles, so that earlier draws can be thinned to it.
        """
        latent = self._layout.latent
        total = draws * self._chains
        most = max(_MOST_LATENT // max(latent.cells.size + latent.volatilities, 1), _FEWEST_KEPT)
        shocks = np.count_nonzero(self._chain.shocks.w) * total
        needed = max(1 + int(shocks / _MOST_SHOCKS), total // most)
        self._stride = self._stride or needed
        while self._stride < needed:
            self._stride *= 2
            self._shocks = [part.thinned(self._stride) for part in self._shocks]

    def _keep(self, batch: Draws) -> None:
        system = self._system
        cells = self._layout.latent.cells
        kept = np.flatnonzero((self._done + np.arange(len(batch.theta))) % self._stride == 0)
        values = batch.values[kept][:, cells]
        if system.taken.size:
            values += batch.effects[kept] @ system.effects.design[cells].T
        # A stuck value has no latent one, and keeps its start.
        values = np.where(np.isnan(values), self._layout.y[cells, 0], values)
        episodes = batch.episodes[kept, : int(batch.counts.max(initial=0))]
        shocks = ShockDraws.from_dense(
            self._done + kept,
            batch.w[kept],
            batch.sizes[kept],
            values,
            batch.log_volatility[kept],
            episodes,
        )
        self._shocks.append(shocks)
        states = np.hstack([batch.states, batch.effects])[:, self._held]
        system_values = self._system.with_inclusion(batch.system_values, batch.effects)
        self._rows.append((system_values, states, batch.log_density, batch.counts))
        self._probability += batch.probability
        self._done += len(batch.theta)

    def run(self, count: int) -> Iterator[Draws]:
        """The next `count` draws, in batches."""
        self._make_room(self._done + count)
        for batch in self._chain.run(count, record=True):
            self._keep(batch)
            yield batch

    def trace(self) -> Trace:
        values, states, log_density, counts = (
            np.concatenate(part)[None] for part in zip(*self._rows, strict=True)
        )
        probability = self._probability[None] / self._done
        return Trace(
            values, states, log_density, counts, probability, ShockDraws.join(self._shocks)
        )
