"""`sample_many` and `fit_many`: one analysis for each of many series."""

import os
import warnings
from collections.abc import Hashable, Iterator
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoFrame

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.components.parameter import fraction, whole_number
from bmem.errors import InputError, TrustWarning
from bmem.inference.sampling import chain_sizes, default_draws, seed_sequence
from bmem.io.frames import SERIES, TIME, VALUE, time_column, to_pandas, values_alone
from bmem.io.output.journal import Journal
from bmem.methods.base import Method
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.kalman import Kalman
from bmem.methods.problem import check_pair
from bmem.progress import Progress
from bmem.results.batch import Batch, combine
from bmem.threads import core_count
from bmem.workflows.choice.choose import is_open
from bmem.workflows.many.analysis import Analysis
from bmem.workflows.many.digest import contents, digest
from bmem.workflows.many.workers import run_all

if TYPE_CHECKING:
    from distributed import Client

_WORKER_DIED = "Its worker process died each time it was tried, perhaps for lack of memory."


def _series(
    data: Any, by: str | None, time: Hashable, value: str | None
) -> tuple[list[Any], Iterator[pd.Series]]:
    if isinstance(data, dict):
        return list(data), map(to_pandas, data.values())
    data = to_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            "Pass a DataFrame with one column per series, a long one with by=, or a dict of series."
        )
    absent = [name for name in (by, time, value) if name is not None and name not in data.columns]
    if absent:
        raise InputError(
            f"The table has no column {absent[0]!r}. It has: {list(data.columns)[:20]}."
        )
    if by is None and {SERIES, TIME, VALUE} <= set(data.columns):
        by = SERIES
        time = time or TIME
        data = values_alone(data) if value is None and time == TIME else data
    elif time is None and value is None:
        time = time_column(data.drop(columns=[] if by is None else by))
    table = data if time is None else data.set_index(time)
    if by is None:
        if table.columns.has_duplicates:
            raise InputError("Two columns have the same name. Give each series a name of its own.")
        return list(table.columns), (table.iloc[:, j] for j in range(table.shape[1]))
    rest = [name for name in table.columns if name != by]
    if value is None and len(rest) != 1:
        raise InputError(
            f"Say which of {rest} holds the times and which the values, with time= and value=."
        )
    groups = table.groupby(by, sort=False, dropna=False, observed=True)[value or rest[0]]
    unlabelled = time is None and data.index.equals(pd.RangeIndex(len(data)))
    series = (y.reset_index(drop=True) if unlabelled else y for _, y in groups)
    return list(groups.size().index), series


def _run(
    analysis: Analysis,
    data: Any,
    by: Any,
    time: Any,
    value: Any,
    cores: Any,
    client: Any,
    checkpoint: Any,
    progressbar: bool,
    seeded: bool,
) -> Batch:
    method = GrossErrors() if analysis.method is None else analysis.method
    check_pair(analysis.model or Component(), method)
    whole_number("steps", analysis.steps)
    fraction("prob", analysis.prob)
    cores = core_count(cores)
    names, series = _series(data, by, time, value)
    if not names:
        raise InputError("The table holds no series. Check how it was read or filtered.")
    outcomes: list[dict[str, Any]] = [{} for _ in names]
    keys = {}
    settings = ""
    if checkpoint:
        # Without a seed, the draws of an earlier run are as good as new ones.
        entropy = analysis.entropy if seeded else 0
        settings = digest(vars(analysis) | {"entropy": entropy, "version": version("bmem")})
    with Journal(checkpoint) as journal, Progress("Series", len(names), progressbar) as progress:

        def unfinished() -> Iterator[tuple[int, tuple[Any, pd.Series]]]:
            for i, (name, y) in enumerate(zip(names, series, strict=True)):
                keys[i] = digest((settings, str(name), *contents(y))) if checkpoint else ""
                if (done := journal.get(keys[i])) is None:
                    yield i, (name, y)
                else:
                    outcomes[i] = done
                    progress.add()

        for i, outcome in run_all(analysis, unfinished(), len(names), cores, client):
            outcomes[i] = outcome or {"error": _WORKER_DIED}
            if outcome and not outcome.get("passing"):
                journal.add(keys[i], outcome)
            progress.add()
    batch = combine(names, outcomes)
    doubtful = int((batch.status["warning"] != "").sum())
    if len(batch.errors) or doubtful:
        message = (
            f"Of {len(names)} series, {len(batch.errors)} failed and {doubtful} have warnings. "
            "See the table `status`."
        )
        warnings.warn(message, TrustWarning, stacklevel=3)
    return batch


def sample_many(
    data: pd.DataFrame | IntoFrame | dict[Hashable, Data],
    model: Component | None = None,
    method: Method | None = None,
    *,
    by: str | None = None,
    time: str | None = None,
    value: str | None = None,
    draws: int | Literal["auto"] | None = None,
    tune: int = 500,
    chains: int = 4,
    seed: int | None = None,
    threshold: float = 0.5,
    steps: int = 0,
    prob: float = 0.95,
    cores: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Batch:
    """`sample` for each of many series, in parallel.

    Only tables are kept, and a series that fails stops nothing.

    Args:
        data: A wide table with one column per series, a long table (see `by`), or a dict of series.
            A table may be from pandas, Polars or Arrow. One with the columns `unique_id`, `ds` and
            `y` needs no `by`.
        model: For every series. By default each gets its own from `choose_model`, to which
            calendars and events alone are added.
        method: By default each gets its own, as in `sample`.
        by: The column of a long table that names the series.
        time: The column of times. By default the only column of dates, or else the index.
        value: The column of a long table that holds the values, if there are others.
        draws: As for `sample`.
        tune: As for `sample`.
        chains: As for `sample`.
        seed: The same seed gives the same tables, on any number of cores and on Dask.
        threshold: As for `outliers`.
        steps: How far to forecast each series.
        prob: As for `forecast`.
        cores: Worker processes. By default, as many as there are cores.
        client: A `distributed.Client` to use instead.
        checkpoint: A file to which each finished series is appended. The same call then resumes
            where it stopped.
        progressbar: Show progress on standard error.

    Returns:
        Tables of the parameters, outliers, forecasts, effects and status of all the series.

    Examples:
        >>> table = bmem.datasets.load("us_change")[["Consumption", "Income"]]
        >>> batch = bmem.sample_many(table, bmem.ARIMA(1, 0, 0), draws=200, steps=4, seed=1)
        >>> len(batch.forecasts), len(batch.errors)
        (8, 0)
    """
    sizes = chain_sizes(default_draws(draws, is_open(model)), tune, chains)
    entropy = int(np.asarray(seed_sequence(seed).generate_state(1, np.uint64))[0])
    analysis = Analysis(model, method, sizes, entropy, threshold, steps, prob)
    seeded = seed is not None
    return _run(analysis, data, by, time, value, cores, client, checkpoint, progressbar, seeded)


def fit_many(
    data: pd.DataFrame | IntoFrame | dict[Hashable, Data],
    model: Component | None = None,
    method: Method | None = None,
    *,
    by: str | None = None,
    time: str | None = None,
    value: str | None = None,
    threshold: float = 0.5,
    steps: int = 0,
    prob: float = 0.95,
    cores: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Batch:
    """`fit` for each of many series, by default with `Kalman()`.

    Args:
        data: A wide table, a long table or a dict of series, as for `sample_many`.
        model: For every series. By default each gets its own from `choose_model`.
        method: A classical filter or estimator.
        by: As for `sample_many`.
        time: As for `sample_many`.
        value: As for `sample_many`.
        threshold: As for `sample_many`.
        steps: As for `sample_many`.
        prob: As for `sample_many`.
        cores: As for `sample_many`.
        client: As for `sample_many`.
        checkpoint: As for `sample_many`.
        progressbar: As for `sample_many`.

    Returns:
        Tables of the parameters, outliers, forecasts, effects and status of all the series.

    Examples:
        >>> table = bmem.datasets.load("us_change")[["Consumption", "Income"]]
        >>> bmem.fit_many(table, bmem.ARIMA(1, 0, 0), bmem.Huber()).status["series"].tolist()
        ['Consumption', 'Income']
    """
    method = Kalman() if method is None else method
    analysis = Analysis(model, method, None, 0, threshold, steps, prob)
    return _run(analysis, data, by, time, value, cores, client, checkpoint, progressbar, False)
