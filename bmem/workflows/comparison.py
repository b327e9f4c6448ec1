"""Pointwise predictive scores of several results, as ArviZ's comparison table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import TYPE_CHECKING, Any, ClassVar

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.utils import ELPDData
from scipy import special

from bmem.aliases import Panels
from bmem.errors import InputError, TrustWarning
from bmem.results.diagnostics.idata import parameter_dataset
from bmem.results.posterior import Posterior
from bmem.results.result import Result, record_of
from bmem.workflows.refining import refine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# WAIC is unreliable for a point whose log density varies more than this
# (Vehtari, Gelman and Gabry 2017).
_WAIC_VARIANCE = 0.4


@dataclass(kw_only=True, repr=False)
class Waic(ELPDData):
    _kind: ClassVar[str] = "waic"


@dataclass(kw_only=True, repr=False)
class Lfo(ELPDData):
    _kind: ClassVar[str] = "lfo"


def elpd_data(
    kind: type[ELPDData], pointwise: np.ndarray, penalty: float, draws: int, warning: bool
) -> ELPDData:
    return kind(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(pointwise.size * pointwise.var())),
        p=penalty,
        n_samples=draws,
        n_data_points=pointwise.size,
        scale="log",
        warning=warning,
        good_k=0.7,
        elpd_i=xr.DataArray(pointwise, dims="point"),
    )


def named(
    results: Result | Mapping[str, Result] | Sequence[Result], least: int = 1
) -> dict[str, Result]:
    """Results by name, checked to be of the same data.

    In a list, they are named after model and method.
    """
    if isinstance(results, Result):
        results = [results]
    listed = list(results.values()) if isinstance(results, Mapping) else results
    are_results = isinstance(listed, Sequence) and all(isinstance(r, Result) for r in listed)
    if not are_results or len(listed) < least:
        raise InputError(
            f"Pass at least {least} result(s) of bmem.sample or bmem.fit, "
            "as in {'robust': a, 'plain': b}."
        )
    if isinstance(results, Mapping):
        found = dict(results)
    else:
        found = {f"{result.model!r}, {result.method!r}": result for result in listed}
    if len(found) < len(listed):
        raise InputError(
            "Two of the results have the same model and method. Pass a dict, to name them."
        )
    first_name, *others = found
    first = record_of(found[first_name]).fitted.problem.data
    for name in others:
        data = record_of(found[name]).fitted.problem.data
        if not np.array_equal(data.values, first.values, equal_nan=True):
            raise InputError(
                f"{name!r} and {first_name!r} were fitted to different data, so their scores "
                "can't be compared. "
                "Fit both to the same series, with the same transform and gaps."
            )
    return found


def require_same_events(results: Mapping[str, Result], times: np.ndarray) -> None:
    """Refuse to rank a probability against a density at these times: only a density has a unit."""
    inexact = {
        name: np.intersect1d(record_of(r).fitted.layout.latent.cells, times)
        for name, r in results.items()
    }
    for one, other in permutations(inexact, 2):
        if not np.setdiff1d(inexact[one], inexact[other]).size:
            continue
        records = "each value on its bound"
        remedy = "the same bounds, and GrossErrors, for both"
        if record_of(results[one]).fitted.layout.transform.counts:
            records = "each count"
            remedy = "Counts for both or neither"
        raise InputError(
            f"{one!r} gives {records} a probability, but {other!r} gives a density, so their "
            f"scores can't be compared. Use {remedy}, or bmem.backtest, which scores them on the "
            "same intervals."
        )


def _waic(log_likelihood: np.ndarray) -> ELPDData:
    flat = log_likelihood.reshape(-1, log_likelihood.shape[-1])
    variance = flat.var(axis=0, ddof=1)
    pointwise = special.logsumexp(flat, axis=0) - np.log(len(flat)) - variance
    is_unreliable = bool((variance > _WAIC_VARIANCE).any())
    return elpd_data(Waic, pointwise, float(variance.sum()), len(flat), is_unreliable)


def _loo(
    result: Posterior, stride: int, log_likelihood: np.ndarray, points: np.ndarray
) -> ELPDData:
    scores = xr.Dataset({"y": (("chain", "draw", "point"), log_likelihood)})
    fitted = record_of(result).fitted
    posterior = parameter_dataset(fitted).isel(draw=slice(None, None, stride))
    if not posterior.data_vars:
        raise InputError(
            "A result with no free parameters has nothing to reweight. "
            "Compare by ic='waic' or 'lfo'."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table says which results have high Pareto k
        tree = xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": scores})
        score = arviz_stats.loo(tree, pointwise=True)
        refine(score, fitted, log_likelihood, points)
    return score


def left_out_scores(results: dict[str, Result], ic: str) -> dict[str, ELPDData]:
    """LOO or WAIC, on the points that every result can predict from the others."""
    posteriors = {name: result for name, result in results.items() if isinstance(result, Posterior)}
    if len(posteriors) < len(results):
        raise InputError(
            f"{[name for name in results if name not in posteriors]} are point estimates, and "
            f"{ic!r} needs posteriors. Use bmem.sample for them, or compare by ic='lfo'."
        )
    common = np.logical_and.reduce(
        [record_of(result).pointwise.points for result in posteriors.values()]
    )
    require_same_events(posteriors, np.flatnonzero(common.any(axis=1)))
    scores = {}
    for name, result in posteriors.items():
        stride, log_likelihood = record_of(result).pointwise.for_comparison
        log_likelihood = log_likelihood[..., common[record_of(result).pointwise.points]]
        if ic == "loo":
            scores[name] = _loo(result, stride, log_likelihood, common)
        else:
            scores[name] = _waic(log_likelihood)
    return scores


def loo(result: Posterior) -> ELPDData:
    """A posterior's leave-one-out score, with refits where importance sampling fails.

    It is `arviz.loo(result.idata)` (Vehtari, Gelman and Gabry 2017), except that the model is
    sampled again without each of up to ten points whose Pareto k is too high. `compare` does the
    same.

    Args:
        result: A result of `sample`.

    Returns:
        ArviZ's pointwise result, in order of time. A refined point has a Pareto k of 0 if its score
        can be trusted.

    Examples:
        >>> round(bmem.loo(result).elpd / 100)
        -6
    """
    return left_out_scores(named({"result": result}), "loo")["result"]


def comparison_table(scores: dict[str, Any], ic: str) -> pd.DataFrame:
    # Stacking exponentiates the scores, which underflows where every model fails.
    # A common shift changes no column.
    best = np.max([score.elpd_i.values for score in scores.values()], axis=0)
    shifted = {name: replace(score, elpd_i=score.elpd_i - best) for name, score in scores.items()}
    table = arviz_stats.compare(shifted, round_to="none")
    doubtful = [name for name, score in scores.items() if score.warning]
    if ic == "waic":
        table.loc[doubtful, "diag_elpd"] = f"variance > {_WAIC_VARIANCE}"
    if doubtful:
        warnings.warn(
            f"{ic.upper()} is unreliable for {doubtful}: a few points sway the fit, as outliers "
            "do to a method that is not robust. Check the ranking with ic='lfo'.",
            TrustWarning,
            stacklevel=3,
        )
    table.attrs = {"ic": ic, "points": int(best.size)}
    return table


def plot_comparison(
    results: Mapping[str, Result] | Sequence[Result], ax: Panels = None, series: str | None = None
) -> "Figure":
    """Several results' signals over the data, above the points that each flags.

    Args:
        results: Results for one series, by name.
        ax: Two axes for the two panels, or one for the first alone.
        series: Which series of a multivariate model. By default the first.

    Returns:
        The figure.

    Examples:
        >>> figure = bmem.plot_comparison({"robust": result, "plain": estimate})
    """
    from bmem.results import figures

    fits = {name: record_of(result).fitted for name, result in named(results).items()}
    return figures.overlay(fits, ax, series)
