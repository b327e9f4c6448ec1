"""`compare`: judging results by how they predict each point."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special

from bmem.aliases import Time
from bmem.data import Observations
from bmem.errors import InputError
from bmem.inference.fitting import fit_problem
from bmem.inference.sampling import sample_problem
from bmem.io.timeindex.locating import positions_of
from bmem.methods.problem import Problem, define_problem
from bmem.progress import Progress
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.results.result import Result, record_of
from bmem.workflows.comparison import (
    Lfo,
    comparison_table,
    elpd_data,
    left_out_scores,
    named,
    require_same_events,
)

_DRAWS = 1000
# A posterior is refitted when its importance weights fail either of these tests.
_GOOD_K = 0.7
_LEAST_ESS_SHARE = 0.1
# A point estimate is refitted when the data have grown by this factor.
_GROWTH = 1.1


def _early_problem(result: Result, length: int) -> Problem:
    problem = record_of(result).fitted.problem
    return define_problem(
        problem.data.head(length), problem.model, problem.method, problem.layout.integrate_mean
    )


def refit(result: Result, length: int, draws: int = _DRAWS // 2) -> Fitted:
    """The same model and method, fitted to the first `length` times alone."""
    problem = _early_problem(result, length)
    if not isinstance(result, Posterior):
        return record_of(fit_problem(problem)).fitted
    seed = record_of(result).fitted.seed + length
    early = sample_problem(
        problem, draws, tune=300, chains=2, cores=None, seed=seed, progressbar=False
    )
    return record_of(early).fitted


def _shared_data(results: dict[str, Result]) -> Observations:
    first = next(iter(results.values()))
    return record_of(first).fitted.problem.data


def observed_times(results: dict[str, Result]) -> np.ndarray:
    return np.flatnonzero(_shared_data(results).observed.any(axis=1))


def first_origin(results: dict[str, Result], start: Time | None) -> int:
    """How many times the first fit gets: up to `start`, or else half, or more if a model needs."""
    index = _shared_data(results).index
    if start is not None:
        candidates = positions_of(index, start)[:1].tolist()
        if not candidates:
            raise InputError(
                f"start={start!r} is not a time of the series. Give the first time to predict."
            )
    else:
        shares = np.arange(0.5, 0.99, 0.025)
        origins = np.quantile(observed_times(results), shares, method="higher")
        candidates = np.unique(origins).tolist()
    for length in candidates:
        try:
            for result in results.values():
                _early_problem(result, max(length, 1))
            return length
        except InputError as error:
            failure = error
    raise InputError(
        f"The models can't be fitted to the data before the first time to predict. {failure}"
    )


def one_step_densities(early: Fitted, whole: Problem) -> np.ndarray:
    """log p(y[t] | earlier y, draw), as (draws, times), for the times that `early` has not seen."""
    layout = early.problem.continued(whole.data, whole.model).layout
    origin = len(early.layout.y)
    rng = early.rng()
    rows = [
        early.one_step_densities(draw, layout, rng)
        for draw in early.draws(early.budget(_DRAWS, 4), layout)
    ]
    return np.array(rows) + layout.log_slopes[origin:].sum(axis=1)


def _smoothed_weights(log_weights: np.ndarray) -> np.ndarray | None:
    """Normalised Pareto-smoothed log weights, or None if they can't be trusted."""
    if np.ptp(log_weights) < 1:
        return log_weights - special.logsumexp(log_weights)
    try:
        smoothed, k = array_stats.psislw(-log_weights)
    except ValueError:
        return None
    enough = np.exp(-special.logsumexp(2 * smoothed)) > _LEAST_ESS_SHARE * smoothed.size
    return smoothed if k < _GOOD_K and enough else None


def leave_future_out(result: Result, origin: int) -> tuple[np.ndarray, int]:
    """log p(y[t] | earlier y) from `origin` on, and the number of fits.

    The method is that of Bürkner, Gabry and Vehtari (2020).
    """
    whole = record_of(result).fitted.problem
    scores: list[float] = []
    fits = 0
    while origin + len(scores) < len(whole.data.index):
        length = origin + len(scores)
        densities = one_step_densities(refit(result, length), whole)
        fits += 1
        log_weights = np.zeros(len(densities))
        for ahead, column in enumerate(densities.T):
            weights = _smoothed_weights(log_weights)
            stale = not isinstance(result, Posterior) and length + ahead > _GROWTH * length
            if weights is None or stale:
                break
            scores.append(float(special.logsumexp(weights + column)))
            log_weights += column
    return np.array(scores), fits


def compare(
    results: Mapping[str, Result] | Sequence[Result],
    ic: str = "loo",
    *,
    start: Time | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank results for one series by their expected log predictive density, best first.

    Args:
        results: Results of `sample` or `fit`, by name.
        ic: `"loo"` or `"waic"` score each point given all the others, and need posteriors. `"lfo"`
            scores each point given the earlier ones, for any result, and refits a few times.
        start: For `"lfo"`, the first time to predict. By default the middle of the series.
        progressbar: Show progress on standard error if refitting takes long.

    Returns:
        ArviZ's comparison table. For `"lfo"`, `attrs["fits"]` holds the number of fits that each
        result took.

    Raises:
        InputError: If one result gives a probability to a count or to a value on a bound, and
            another a density; see `backtest`.

    Examples:
        >>> constant = bmem.sample(
        ...     result.y, bmem.Level(sigma=0) + bmem.Noise(), bmem.Kalman(), seed=1
        ... )
        >>> bmem.compare({"constant": constant, "local level": result}).index.tolist()
        ['local level', 'constant']
    """
    if ic not in ("loo", "waic", "lfo"):
        raise InputError(f"ic must be 'loo', 'waic' or 'lfo', not {ic!r}.")
    found = named(results, least=2)
    if ic != "lfo":
        if start is not None:
            raise InputError(
                f"start is the first time that ic='lfo' predicts; {ic!r} scores all times. Drop it."
            )
        return comparison_table(left_out_scores(found, ic), ic)
    origin = first_origin(found, start)
    scores = {}
    fits = {}
    times = observed_times(found)
    require_same_events(found, times[times >= origin])
    with Progress("Refitting", len(found), progressbar) as progress:
        for name, result in found.items():
            pointwise, fits[name] = leave_future_out(result, origin)
            seen = record_of(result).fitted.problem.data.observed[origin:].any(axis=1)
            scores[name] = elpd_data(Lfo, pointwise[seen], np.nan, _DRAWS, False)
            progress.add()
    table = comparison_table(scores, ic)
    table.attrs["fits"] = fits
    return table
