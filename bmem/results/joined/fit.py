"""A fit whose episodes are joined shocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmem.results.joined.episode import Episode, bridged
from bmem.results.joined.joining import find_episodes
from bmem.results.joined.running import running_shocks
from bmem.results.outliers.events import Row
from bmem.results.outliers.running import notice
from bmem.results.prediction.smoothing import clean_band
from bmem.results.sampled import SampledFit
from bmem.system.layout import Layout

# So many draws decide whether a shock is still running.
_RUNNING_DRAWS = 200


@dataclass(frozen=True, eq=False)
class JoinedFit(SampledFit):
    @cached_property
    def episodes(self) -> tuple[Episode, ...]:
        return find_episodes(self)

    def bridged(
        self, layout: Layout, y: np.ndarray, w: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return bridged(layout, self.episodes, y, w)

    def forecast_change(self, count: int) -> Callable[[int, int, float], np.ndarray] | None:
        if not self.layout.outlier_model.open_ended:
            return None
        return running_shocks(self, self.episodes, count).change

    def running_notice(self, steps: int) -> str | None:
        if not self.layout.outlier_model.open_ended:
            return None
        running = running_shocks(self, self.episodes, _RUNNING_DRAWS)
        for effect in (running.shift, running.run):
            felt = np.abs(effect.size) >= 1
            if felt.mean(axis=0).max() >= 0.5:
                return notice(self, -np.bincount(effect.age[felt]).argmax())
        return None

    def _row(self, episode: Episode, band: list[np.ndarray]) -> Row:
        """Its size is how far the records lay from the bridge, on average."""
        layout = self.layout
        j = episode.series
        observed = layout.data.observed[episode.first : episode.last + 1, j]
        times = episode.first + np.flatnonzero(observed)
        size, upper, lower = (layout.recorded.values[times, j] - part[times, j] for part in band)
        weights = np.abs(band[0][times, j]) + 1e-300
        return Row(
            time=episode.first,
            series=j,
            kind=episode.kind,
            probability=episode.probability,
            size=size.mean(),
            lower=lower.mean(),
            upper=upper.mean(),
            note="fades after its end" if episode.kind == "transient" else "",
            percent=np.average(layout.percent(times, j, size), weights=weights),
            last=episode.last,
            impact=size.sum(),
            cells=list(episode.cells),
        )

    def rows(self, threshold: float) -> list[Row]:
        rows = super().rows(threshold)
        band = clean_band(self, True, 0.95) if self.episodes else []
        for episode in self.episodes:
            rows = [row for row in rows if not _is_part(row, episode)]
        rows += [self._row(each, band) for each in self.episodes if each.probability >= threshold]
        return sorted(rows, key=lambda row: (row.time, row.cells[0]))


def _is_part(row: Row, episode: Episode) -> bool:
    inside = row.series == episode.series and episode.first <= row.time <= episode.last
    return inside or row.cells[0] in episode.cells
