"""The rules that a series' outliers might follow, with the times and the prior of each."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from bmem.components.calendar.rules import FAMILIES, MOVES, Rule, keys_of, moved, parse_rule
from bmem.components.calendar.spans import DAY, Spans
from bmem.workflows.choice.priors import LOG_PRIOR

_BY_CLOCK = ("day", "weekday", "day of week", "day of month", "end of month")
_BY_DAY = [family for family in FAMILIES if family not in _BY_CLOCK[:3]]
_MOVABLE = ("date", "day of month", "end of month")
_FAMILY = np.exp(LOG_PRIOR["family of rules"])
_MOVED = np.exp(LOG_PRIOR["rule moved off the weekend"])
_SHIFTED = np.exp(LOG_PRIOR["rule shifted by some days"])
_FAMILIAR = np.exp(LOG_PRIOR["widely kept day"])
# Their order settles ties, as among the dates that fell in the same weeks so far.
_FAMILIAR_RULES = (
    *("25 December", "1 January", "1 May", "24 December", "26 December", "31 December"),
    *("1st of the month", "2 days before Easter", "day after Easter"),
    *("4th Thursday of November", "day after 4th Thursday of November"),
)

_MINUTES_A_DAY = 1440

# Rules that differ in their key alone: one of them, each occurrence's key and time, and a weight.
_Group = tuple[Rule, np.ndarray, np.ndarray, float]

# Each familiar rule weighs this share less than the one before, so that the earlier wins a tie.
_TIE_BREAK = 1e-6
# In a daily series, a rule may be shifted by up to so many days.
_LONGEST_SHIFT = 3


def _variants(family: str, spans: Spans) -> list[tuple[str, int, float]]:
    """Each move and shift, with its share of the weight."""
    reach: Iterable[int] = (-7, 7)
    if family == "Easter":
        reach = range(-49, 62)  # from the carnival to Corpus Christi
    elif spans.step == DAY:
        reach = range(-_LONGEST_SHIFT, _LONGEST_SHIFT + 1)
    moves = MOVES if family in _MOVABLE and spans.step == DAY else ()
    shifts = [shift for shift in reach if shift]
    shifted = [("", shift, _SHIFTED / len(shifts)) for shift in shifts]
    return [("", 0, 1.0), *((move, 0, _MOVED) for move in moves if move), *shifted]


def _by_day(spans: Spans) -> Iterator[_Group]:
    for family in _BY_DAY:
        keys = keys_of(family, spans.days)
        named = np.isin(keys, list(FAMILIES[family]))
        for move, shift, share in _variants(family, spans):
            days, kept = moved(spans.days[named], move)
            times = np.searchsorted(spans.first, days + shift, "right") - 1
            kept &= (times >= 0) & (days + shift < spans.stop[times])
            weight = share * _FAMILY / len(FAMILIES[family])
            yield Rule(family, 0, move, shift), keys[named][kept], times[kept], weight


def _by_clock(spans: Spans) -> Iterator[_Group]:
    """Here a key counts minutes: it is the day's key, in minutes, plus the time of day."""
    minutes = (spans.clock // 60).astype(np.int64)
    times = np.arange(spans.clock.size)
    for family in _BY_CLOCK:
        keys = keys_of(family, spans.first)
        kept = np.isin(keys, list(FAMILIES[family]))
        count = len(FAMILIES[family]) * np.unique(minutes).size
        timed = _MINUTES_A_DAY * keys + minutes
        yield Rule(family, 0, minute=0), timed[kept], times[kept], _FAMILY / count
    if spans.step < 3600 and not 3600 % spans.step:
        yield Rule("hour", 0, minute=0), minutes % 60, times, _FAMILY / np.unique(minutes % 60).size


class RuleTable:
    """Only rules that name at least two of the `usable` times are kept.

    Attributes:
        times: A sparse matrix with a row for each rule, and a 1 at each time that it names.
    """

    def __init__(self, spans: Spans, usable: np.ndarray) -> None:
        self._groups = []
        rows = []
        keys = []
        weights = []
        groups = _by_day(spans) if spans.step >= DAY else _by_clock(spans)
        for rule, key, time, weight in groups:
            distinct, row = np.unique(key, return_inverse=True)
            self._groups.append(rule)
            ones = usable[time].astype(float)
            rows.append(sparse.csr_array((ones, (row, time)), (distinct.size, usable.size)))
            keys.append(distinct)
            weights.append(np.full(distinct.size, weight))
        times = sparse.vstack(rows, "csr")
        kept = np.flatnonzero(times.sum(axis=1) >= 2)
        self.times = times[kept]
        self._key = np.concatenate(keys)[kept]
        self._weights = np.concatenate(weights)[kept]
        self._group = np.repeat(np.arange(len(keys)), [key.size for key in keys])[kept]
        for place, rule in enumerate(map(parse_rule, _FAMILIAR_RULES)):
            weight = _FAMILIAR * (1 - _TIE_BREAK * place)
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
        rule = self._groups[self._group[row]]
        key = int(self._key[row])
        if rule.minute is None:
            rule = rule._replace(key=key)
            self._raise([rule._replace(shift=rule.shift + k) for k in (-7, -1, 1, 7)], _FAMILIAR)
        else:
            day, minute = divmod(key, _MINUTES_A_DAY)
            rule = rule._replace(key=day, minute=minute)
        self._weights[row] = 0.0
        return rule
