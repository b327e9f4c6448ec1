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

# A longer forecast is a typing error, and would only fill the memory.
_MOST_STEPS = 1_000_000


def _most_steps(index: pd.Index) -> int:
    """How far a forecast can be dated, printed and plotted."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return _MOST_STEPS
    # Dates end in 9999, or in 2262 if they count nanoseconds.
    last_year = 2262 if times.unit == "ns" else 9999
    # A tenth is kept in hand, since steps vary in length and a plot has margins.
    days_left = 0.9 * 365 * (last_year - times[-1].year)
    days_spanned = (times[-1] - times[0]) / pd.Timedelta(days=1)
    return int(min(_MOST_STEPS, days_left * (len(times) - 1) / days_spanned))


def check_seed_and_cores(arguments: Namespace) -> None:
    if arguments.seed is not None:
        whole_number("--seed", arguments.seed, 0)
    if arguments.cores is not None:
        whole_number("--cores", arguments.cores, 1)


def check_forecast(steps: int, prob: float, index: pd.Index) -> None:
    fraction("--prob", prob)
    whole_number("--steps", steps, 1)
    most = _most_steps(index)
    if steps > most:
        raise InputError(
            f"A forecast of this series can reach {most:,} steps at most. Lower --steps."
        )


def unlogged(arguments: Namespace, table: pd.DataFrame) -> pd.DataFrame:
    """The median and the limits of a logarithm are the logarithms of the series' own."""
    if not arguments.log:
        return table
    columns = table.columns.intersection(["observed", "clean", "forecast", "lower", "upper"])
    return table.assign(**{name: np.exp(table[name].astype(float)) for name in columns})


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis("time").reset_index()


def describe(result: Result, arguments: Namespace) -> Findings:
    findings = gather(result, record_of(result).fitted, arguments.threshold, arguments.log)
    if arguments.out:
        clean = result.clean(keep_shifts=True, prob=0.95)
        series = pd.concat([result.y.rename("observed"), clean], axis=1)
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
    if not isinstance(source, Combination):
        source = Combination({"": source}, pd.Series([1.0]))
    table, notice = mixed_forecast(source, steps, X, arguments.prob, outliers=False)
    fitted = record_of(findings.result).fitted
    findings.tables["forecast"] = unlogged(arguments, _timed(table))
    findings.figures["forecast"] = partial(_forecast_figure, fitted, table, arguments.prob)
    if notice:
        findings.warnings.append(notice)
        print(f"Warning: {notice}", file=sys.stderr)
