"""The likeliest candidate, found by changing one feature at a time."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from bmem.components.base import Component
from bmem.data import Observations
from bmem.errors import InputError
from bmem.inference.evidence.judge import Verdict, judge
from bmem.threads import all_results
from bmem.workflows.choice.candidates import CORES, EVOLVING, Candidate, Core, is_short
from bmem.workflows.choice.noise import noise_gains
from bmem.workflows.choice.priors import POINTS_FOR_A_HARMONIC
from bmem.workflows.choice.recurring.proposals import propose
from bmem.workflows.choice.scales import Scale


class Search:
    """`evidence` holds every candidate that was judged, and that the data can support."""

    def __init__(
        self, data: Observations, known: Component | None, start: Candidate, pool: Executor
    ) -> None:
        self.data = data
        self.known = known
        self._pool = pool
        # As many values as the vaguest start needs: a level, a slope and a season that evolves.
        unscored = 2
        if start.seasons and is_short(start.seasons[0][0]):
            unscored += int(start.seasons[0][0])
        seen = np.flatnonzero(data.observed)
        self._unscored = int(seen[min(unscored, seen.size - 1)])
        self.best = start
        self.evidence: dict[Candidate, float] = {}
        self._judged: set[Candidate] = set()
        self._modes: dict[tuple[Core, int], dict[str, np.ndarray]] = {}  # the latest for each
        self._verdict: Verdict | None = None  # on the best, from which its rivals' searches start
        self._verdict = self._judge_all([start])[start]

    def score(self, candidate: Candidate) -> float:
        """Its log posterior probability, up to a constant."""
        return self.evidence.get(candidate, -np.inf) + candidate.log_prior

    def _judge(self, candidate: Candidate) -> Verdict | None:
        like = self._verdict
        if like and candidate.dynamics != self.best.dynamics:
            like = like._replace(mode=like.mode | self._modes.get(candidate.dynamics, {}))
        try:
            with np.errstate(all="ignore"):
                return judge(self.data, candidate.model(self.known), self._unscored, like)
        except InputError:  # too few points for it
            return None

    def _judge_all(self, candidates: list[Candidate]) -> dict[Candidate, Verdict | None]:
        """Those that are new. None depends on another, so the number of threads changes nothing."""
        new = [each for each in dict.fromkeys(candidates) if each not in self._judged]
        self._judged.update(new)
        found = all_results([self._pool.submit(self._judge, candidate) for candidate in new])
        verdicts = dict(zip(new, found, strict=True))
        for candidate, verdict in verdicts.items():
            if verdict and verdict.log_evidence > -np.inf:
                self.evidence[candidate] = verdict.log_evidence
                self._modes[candidate.dynamics] = verdict.mode
        return verdicts

    def _move(self, rivals: Iterable[Candidate]) -> bool:
        """A rival that was judged before has lost already, since the best score only rises."""
        verdicts = self._judge_all(list(rivals))
        winner = max([self.best, *verdicts], key=self.score)
        if winner == self.best:
            return False
        self.best = winner
        self._verdict = verdicts[winner]
        return True

    def _seasons(self, place: int) -> Iterator[Candidate]:
        """A short season is absent, fixed or evolving.

        A long one halves or doubles its harmonics.
        """
        seasons = list(self.best.seasons)
        period, count = seasons[place]
        most = int(period // 2)
        if is_short(period) and not place:
            counts = [0, most, EVOLVING]
        else:
            room = int(self.data.observed.sum()) // POINTS_FOR_A_HARMONIC
            counts = [0, count // 2, min(max(2 * count, 2), most, max(room, 1))]
            if place and self.best.weekend:
                # Single days differ in harmonics beyond the day's own, which doubling may miss.
                room = max(min(room - int(seasons[0][0]), most), 2)
                counts = [0, count // 2, min(max(2 * count, 2), room), room]
        for count in counts:
            seasons[place] = (period, count)
            yield replace(self.best, seasons=tuple(seasons))

    def climb(self, scales: list[Scale], weekends: list[str | None], calendar: bool) -> None:
        moved = True
        while moved:
            before = self.best
            self._move(replace(self.best, scale=scale, bound=bound) for scale, bound in scales)
            self._move(replace(self.best, weekend=days) for days in weekends)
            for place in range(len(self.best.seasons)):
                while self._move(self._seasons(place)):
                    pass
            self._move(replace(self.best, core=core) for core in CORES)
            if calendar and self._verdict:
                proposed = propose(self.data, self.best.rules, self._verdict.deleted)
                self._move(replace(self.best, rules=rules) for rules in proposed)
            moved = self.best != before

    def weigh_noise(self) -> None:
        """It comes last, since its evidence is that of the best model's errors."""
        verdict = self._verdict
        if verdict is None or self.best not in self.evidence:
            return
        periods = [int(period) for period, _ in self.best.seasons if not period % 1]
        rivals = []
        for period, gain in noise_gains(verdict.ahead(), periods).items():
            rivals.append(replace(self.best, volatility=period))
            self.evidence[rivals[-1]] = verdict.log_evidence + gain
        self.best = max([self.best, *rivals], key=self.score)
