"""From answers to tables. Each score is a ratio of two sums over series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.scoreboard.cases import Case
from benchmarks.scoreboard.collection import FREQUENCIES, Series
from benchmarks.scoreboard.tools import EPISODIC, LEAST_PROBABILITY, Answer

_BINS = (LEAST_PROBABILITY, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0)
_RESAMPLES = 1000


class Part(NamedTuple):
    """What one series adds to a score."""

    score: str
    above: float
    below: float = 1.0


def _listed(answer: Answer) -> set[tuple[int, str]]:
    return {(time, kind) for time, kind, probability in answer.events if probability >= 0.5}


def _planted(name: str, case: Case, answer: Answer, untouched: Answer) -> Iterator[Part]:
    """An event that the untouched series has too is no error."""
    truth = set(case.planted)
    own = {time for time, _ in _listed(untouched)}
    found = {event for event in _listed(answer) if event in truth or event[0] not in own}
    right = len(found & truth)
    yield Part("F1", 2 * right, len(found) + len(truth))
    yield Part(f"F1, {name}", 2 * right, len(found) + len(truth))
    yield Part("precision", right, len(found))
    yield Part("recall", right, len(truth))
    for event in truth:
        yield Part(f"{event[1]} found", event in found)


def _calibration(case: Case, answer: Answer, untouched: Answer) -> Iterator[Part]:
    """A row's probability covers rival times, so it is real if an event was planted within a step.

    Nobody knows which of the series' own doubtful points are real, so those are left out.
    """
    own = np.array([time for time, *_ in untouched.events])
    planted = np.array([time for time, _ in case.planted])
    for time, _, probability in answer.events:
        if not (np.abs(own - time) <= 1).any():
            upper = int(np.clip(np.searchsorted(_BINS, probability), 1, len(_BINS) - 1))
            label = f"{_BINS[upper - 1]} to {_BINS[upper]}"
            yield Part(f"stated, {label}", probability)
            yield Part(f"real, {label}", (np.abs(planted - time) <= 1).any())


def _lasting(case: Case, answer: Answer) -> Part:
    """A slope starts gently, so its date may be off by three steps or a twentieth of the series."""
    ((start, planted),) = case.planted
    reach = max(3, len(case.y) // 20) if planted == "slope" else 0
    found = any(kind == planted and abs(time - start) <= reach for time, kind in _listed(answer))
    return Part(f"{planted} found", found)


def _matches(span: tuple[int, int, float], first: int, last: int) -> bool:
    """Both ends lie within a step, or a tenth of the length."""
    reach = max(1, (last - first + 1) / 10)
    return abs(span[0] - first) <= reach and abs(span[1] - last) <= reach


def _overlaps(span: tuple[int, int, float], first: int, last: int) -> bool:
    return span[0] <= last and first <= span[1]


def _episodes(case: Case, answer: Answer) -> Iterator[Part]:
    listed = [span for span in answer.episodes if span[2] >= 0.5]
    first = case.planted[0][0]
    if case.last is None:
        yield Part(
            "shifts joined", any(_matches(span, first, case.planted[1][0] - 1) for span in listed)
        )
        return
    # The step after it counts, since a shift there would be a second row for the same event.
    rows = sum(
        first <= time <= case.last + 1 and kind != "episode" for time, kind in _listed(answer)
    )
    rows += sum(_overlaps(span, first, case.last) for span in listed)
    yield Part(
        "episode found", rows == 1 and any(_matches(span, first, case.last) for span in listed)
    )


def _sure_episodes(case: Case, answer: Answer, untouched: Answer) -> Iterator[Part]:
    """Of those given 0.9 or more. As in `_calibration`, the series' own are left out."""
    for span in (span for span in answer.episodes if span[2] >= 0.9):
        real = case.last is not None and _overlaps(span, case.planted[0][0], case.last)
        if real or not any(_overlaps(span, *own[:2]) for own in untouched.episodes):
            yield Part("sure episodes real", real)


def _agreement(name: str, first: Answer, second: Answer, length: int) -> Part:
    before = _listed(first)
    after = {event for event in _listed(second) if event[0] < length}
    return Part(f"agreement, {name}", 2 * len(before & after), len(before) + len(after))


def _forecast(series: Series, forecast: np.ndarray, ending: str) -> Iterator[Part]:
    """Scaled by the mean seasonal difference of the untouched past, as in the M4 competition."""
    unit = series.past.diff(FREQUENCIES[series.frequency].period).abs().mean()
    actual = series.y.to_numpy()[len(series.past) :]
    middle, lower, upper = forecast[:, ~np.isnan(actual)]
    actual = actual[~np.isnan(actual)]
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    yield Part("MASE" + ending, np.abs(actual - middle).mean() / unit)
    yield Part("MSIS" + ending, (upper - lower + 40 * outside).mean() / unit)
    yield Part("coverage" + ending, np.mean(outside == 0))


def parts(series: Series, cases: dict[str, Case], answers: dict[str, Answer]) -> Iterator[Part]:
    """All that one tool's answers to one series' cases score."""
    untouched = answers["untouched"]
    yield Part("seconds", untouched.seconds)
    for name, answer in answers.items():
        if name in (*EPISODIC, "added", "multiplied"):
            yield from _sure_episodes(cases[name], answer, untouched)
        if name in EPISODIC:
            yield from _episodes(cases[name], answer)
        elif name in ("added", "multiplied"):
            yield from _planted(name, cases[name], answer, untouched)
            yield from _calibration(cases[name], answer, untouched)
        elif name in ("slope", "seasonal"):
            yield _lasting(cases[name], answer)
        elif name in ("other seed", "one more"):
            yield _agreement(name, untouched, answer, len(series.past))
        elif answer.forecast is not None:
            yield from _forecast(series, answer.forecast, ", spoilt" if name == "spoilt" else "")
    if "added" in answers:
        count = len(_listed(untouched))
        yield Part("events, untouched", count)
        yield Part("episodes, untouched", sum(span[2] >= 0.5 for span in untouched.episodes))
        yield Part("over 5% events", count > 0.05 * len(series.past))


def _resampled(rows: pd.DataFrame, names: pd.Index) -> np.ndarray:
    """A score, and then its values for resamples of the series.

    These are the same for every tool.
    """
    sums = rows.groupby("series")[["above", "below"]].sum().reindex(names, fill_value=0)
    counts = np.random.default_rng(0).multinomial(
        len(names), [1 / len(names)] * len(names), _RESAMPLES
    )
    above, below = (np.vstack([np.ones(len(names)), counts]) @ sums.to_numpy(float)).T
    return above / np.where(below > 0, below, np.nan)


def _with_error(values: np.ndarray) -> str:
    return f"{values[0]:.3g} ± {np.nanstd(values[1:]):.2g}"


def table(rows: pd.DataFrame, scores: list[str], by: str = "tool") -> pd.DataFrame:
    """`rows` has a tool, a series, its frequency and a `Part` in each row."""
    found = []
    for key, own in rows[rows["score"].isin(scores)].groupby(by, sort=False):
        names = pd.Index(own["series"].unique())
        cells = {
            score: _with_error(_resampled(part, names)) for score, part in own.groupby("score")
        }
        found.append({by: key, "series": len(names), **cells})
    return pd.DataFrame(found, columns=[by, "series", *scores]).fillna("")


def difference(rows: pd.DataFrame, score: str, first: str, second: str) -> str:
    """The first tool's score less the second's, on the series that both answered."""
    sides = [rows[(rows["tool"] == tool) & (rows["score"] == score)] for tool in (first, second)]
    names = pd.Index(np.intersect1d(sides[0]["series"], sides[1]["series"]))
    gap = _resampled(sides[0], names) - _resampled(sides[1], names)
    return f"{score} of {first} less that of {second}, on {len(names)} series: {_with_error(gap)}"


def calibration(rows: pd.DataFrame) -> pd.DataFrame:
    stated = rows[rows["score"].str.match("stated, |real, ")]
    split = stated["score"].str.split(", ", expand=True)
    binned = stated.assign(score=split[0], probability=split[1]).sort_values("probability")
    return table(binned, ["stated", "real"], "probability")
