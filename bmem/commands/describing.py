"""What the commands say of one result, and the files that `--out` holds."""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bmem.components.parameter import fraction, whole_number
from bmem.errors import InputError
from bmem.results.combination import Combination, mixed_forecast
from bmem.results.fitted import Fitted
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.gathering import gather
from bmem.results.result import Result, record_of

_MOST_STEPS = 1_000_000


def _most_steps(index: pd.Index) -> int:
    """How far a forecast can be dated, printed and plotted."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return _MOST_STEPS
    # Dates end in 9999, or in 2262 if they count nanoseconds; steps vary in length, and a plot has
    # margins.
    days = 0.9 * 365 * ((2262 if times.unit == "ns" else 9999) - times[-1].year)
    return int(
        min(_MOST_STEPS, days * (len(times) - 1) / ((times[-1] - times[0]) / pd.Timedelta(days=1)))
    )


def check_forecast(steps: int, prob: float, index: pd.Index) -> None:
    fraction("--prob", prob)
    if whole_number("--steps", steps, 1) > (most := _most_steps(index)):
        raise InputError(
            f"A forecast of this series can reach {most:,} steps at most. Lower --steps."
        )


def unlogged(arguments: Namespace, table: pd.DataFrame) -> pd.DataFrame:
    """The median and the limits of a logarithm are the logarithms of the series' own."""
    columns = [
        name
        for name in ("observed", "clean", "forecast", "lower", "upper")
        if name in table.columns
    ]
    return (
        table.assign(**{name: np.exp(table[name].astype(float)) for name in columns})
        if arguments.log
        else table
    )


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis("time").reset_index()


def describe(result: Result, arguments: Namespace) -> Findings:
    findings = gather(result, record_of(result).fitted, arguments.threshold, arguments.log)
    if arguments.out:
        series = pd.concat(
            [result.y.rename("observed"), result.clean(keep_shifts=True, prob=0.95)], axis=1
        )
        findings.files = {
            "series": unlogged(arguments, _timed(series)),
            "probabilities": _timed(result.outlier_probability),
        }
    return findings


def _forecast_figure(fitted: Fitted, table: pd.DataFrame, prob: float) -> Any:
    # Matplotlib is slow to import, and only --out needs it.
    from bmem.results import figures

    return figures.forecast(fitted, table, prob, None, None)


def add_forecast(
    findings: Findings,
    arguments: Namespace,
    source: Result | Combination,
    steps: int,
    X: pd.DataFrame | None = None,
) -> None:
    mixture = (
        source if isinstance(source, Combination) else Combination({"": source}, pd.Series([1.0]))
    )
    table, notice = mixed_forecast(mixture, steps, X, arguments.prob, False)
    fitted = record_of(findings.result).fitted
    findings.tables["forecast"] = unlogged(arguments, _timed(table))
    findings.figures["forecast"] = partial(_forecast_figure, fitted, table, arguments.prob)
    if notice:
        findings.warnings.append(notice)
        print(f"Warning: {notice}", file=sys.stderr)
