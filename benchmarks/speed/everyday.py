"""The calls with no model on real series, beside the last release and beside other tools."""

from collections.abc import Iterator

import numpy as np

from benchmarks.speed.processes import call, checked_out, command_line, twice
from benchmarks.speed.rows import Row, agree, duration, verdict
from benchmarks.speed.runners.work import median_time

RELEASE = "cb67fc8"
SERIES = {
    "air": "log air passengers, 120 months",
    "gas": "log gas production, 452 months",
    "year": "a year of daily births",
    "births": "four years of daily births",
    "demand": "five weeks of half-hourly demand",
}


def _described(run: dict[str, float]) -> str:
    return f"{duration(run['seconds'])}, ESS {run['ess']:,.0f}, {run['events']:.0f} events"


def everyday() -> Iterator[Row]:
    for name, work in SERIES.items():
        yield work, _described(call("everyday", "sampled", name, one_core=False)[0]), "", "", ""


def command() -> Iterator[Row]:
    def times(source: dict[str, str]) -> list[float]:
        arguments = "detect", "--example", "saving_rate", "--seed", "1", "--out"
        return twice(lambda env, out: command_line(*arguments, out, env=env | source))

    with checked_out(RELEASE) as released:
        works = "the README's command, empty caches", "the same, warm caches"
        for work, ours, old in zip(works, times({}), times(released), strict=True):
            yield work, duration(ours), f"{RELEASE}: {duration(old)}", f"{old / ours:.2f}×", ""


def peers() -> Iterator[Row]:
    from benchmarks import x13

    for name, work in SERIES.items():
        found = []
        if name in ("air", "gas"):
            y = np.array(call("everyday", "values", name)[0])
            found.append(f"X-13: {duration(median_time(lambda y=y: x13.run(y, 12, 12)))}")
        for label, draws in (("Prophet", 0), ("with 4 × 300 draws", 300)):
            found.append(
                f"{label}: "
                + duration(
                    call("everyday", "prophet", name, draws, peer="prophet", one_core=False)[0]
                )
            )
        yield work, "", "; ".join(found), "", ""


def monthly(count: int) -> Iterator[Row]:
    theirs = call("everyday", "auto_arima", count, peer="statsforecast")[0]
    for label, options in (
        ("the default draws", {}),
        ("2 × 800 draws", {"chains": 2, "draws": 500, "tune": 300}),
    ):
        ours = call("everyday", "monthly", count, options)[0]
        agree(f"{ours['failed']} monthly series failed", not ours["failed"])
        yield (
            f"{count:,} monthly series, {label}",
            f"{60 * count / ours['seconds']:.1f} a minute, median ESS {ours['ess']:,.0f}",
            f"AutoARIMA: {60 * count / theirs:.1f} a minute",
            *verdict(theirs / ours["seconds"], 1),
        )
