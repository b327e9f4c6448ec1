"""The rules that a series' outliers might follow, the times that each names, and how likely each is beforehand."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bmem.components.calendar.rules import FAMILIES, MOVES, Rule, keys_of, moved, parse_rule
from bmem.components.calendar.spans import DAY, Spans

# The prior weight of each family, which its rules share.
_BY_DAY = {
    "date": 0.25,
    "nth in year": 0.15,
    "last in year": 0.05,
    "Easter": 0.01,
    "day of month": 0.1,
    "end of month": 0.03,
    "nth in month": 0.03,
    "last in month": 0.02,
}
_BY_CLOCK = {"day": 0.4, "weekday": 0.2, "day of week": 0.2, "day of month": 0.05, "end of month": 0.01}
_HOURLY = 0.2
# A rule that is moved off the weekend, or shifted by some days, has this share of the plain rule's weight.
_MOVED, _SHIFTED = 0.2, 0.02
_MOVABLE = ("date", "day of month", "end of month")
# Widely kept days get more weight. That also settles ties, as among the dates that fell in the same weeks so far.
_FAMILIAR = 0.01
_FAMILIAR_RULES = {
    "25 December": 2 * _FAMILIAR,
    **dict.fromkeys(("1 January", "1 May", "24 December", "26 December", "31 December", "1st of the month"), _FAMILIAR),
    **dict.fromkeys(("2 days before Easter", "day after Easter"), _FAMILIAR),
    **dict.fromkeys(("4th Thursday of November", "day after 4th Thursday of November"), _FAMILIAR),
}

# Rules that differ in their key alone: one of them, each occurrence's key and time, and the weight of each.
_Group = tuple[Rule, np.ndarray, np.ndarray, float]


def _variants(family: str, spans: Spans) -> list[tuple[str, int, float]]:
    """Each move and shift, with its share of the weight."""
    # From the carnival to Corpus Christi.
    reach = range(-49, 62) if family == "Easter" else range(-3, 4) if spans.step == DAY else (-7, 7)
    moves = MOVES if family in _MOVABLE and spans.step == DAY else ()
    return [("", 0, 1.0), *((m, 0, _MOVED) for m in moves if m), *(("", k, _SHIFTED) for k in reach if k)]


def _by_day(spans: Spans) -> Iterator[_Group]:
    for family, weight in _BY_DAY.items():
        keys = keys_of(family, spans.days)
        named = np.isin(keys, list(FAMILIES[family]))
        for move, shift, share in _variants(family, spans):
            days, kept = moved(spans.days[named], move)
            times = np.searchsorted(spans.first, days + shift, "right") - 1
            kept &= (times >= 0) & (days + shift < spans.stop[times])
            yield Rule(family, 0, move, shift), keys[named][kept], times[kept], share * weight / len(FAMILIES[family])


def _by_clock(spans: Spans) -> Iterator[_Group]:
    """Here a key is 1440 times the day's, plus the minute."""
    minutes, times = (spans.clock // 60).astype(np.int64), np.arange(spans.clock.size)
    for family, weight in _BY_CLOCK.items():
        keys = keys_of(family, spans.first)
        kept, count = np.isin(keys, list(FAMILIES[family])), len(FAMILIES[family]) * np.unique(minutes).size
        yield Rule(family, 0, minute=0), (1440 * keys + minutes)[kept], times[kept], weight / count
    if spans.step < 3600 and not 3600 % spans.step:
        yield Rule("hour", 0, minute=0), minutes % 60, times, _HOURLY / np.unique(minutes % 60).size


class Candidates:
    """Only rules that name at least two of the `usable` times are kept.

    Attributes:
        times: A sparse matrix with a row for each rule, and a 1 at each time that it names.
    """

    def __init__(self, spans: Spans, usable: np.ndarray) -> None:
        self._groups, rows, keys, weights = [], [], [], []
        for rule, key, time, weight in (_by_day if spans.step >= DAY else _by_clock)(spans):
            distinct, row = np.unique(key, return_inverse=True)
            self._groups.append(rule)
            rows.append(sparse.csr_array((usable[time] * 1.0, (row, time)), (distinct.size, usable.size)))
            keys.append(distinct)
            weights.append(np.full(distinct.size, weight))
        times = sparse.vstack(rows, "csr")
        kept = np.flatnonzero(times.sum(axis=1) >= 2)
        self.times, self._key, self._weights = times[kept], np.concatenate(keys)[kept], np.concatenate(weights)[kept]
        self._group = np.repeat(np.arange(len(keys)), [key.size for key in keys])[kept]
        for rule, weight in zip(map(parse_rule, _FAMILIAR_RULES), _FAMILIAR_RULES.values(), strict=True):
            self._raise([rule], weight)
            self._raise([rule._replace(move=move) for move in MOVES], _MOVED * weight)

    def _raise(self, rules: list[Rule], weight: float) -> None:
        """For rules of one key."""
        like = [rule._replace(key=0) for rule in rules]
        rows = np.isin(self._group, [g for g, group in enumerate(self._groups) if group in like])
        rows &= (self._key == rules[0].key) & (self._weights > 0)
        self._weights[rows] = np.maximum(self._weights[rows], weight)

    @property
    def log_prior(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self._weights)

    def take(self, row: int) -> Rule:
        """A rule that is taken can't be taken again, and makes the days beside it likelier."""
        rule, key = self._groups[self._group[row]], int(self._key[row])
        rule = rule._replace(key=key) if rule.minute is None else rule._replace(key=key // 1440, minute=key % 1440)
        if rule.minute is None:
            self._raise([rule._replace(shift=rule.shift + k) for k in (-7, -1, 1, 7)], _FAMILIAR)
        self._weights[row] = 0.0
        return rule
