"""R-hat and effective sample sizes, for the parameters and for the outliers."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import ndimage

from bmem.results.fitted import Fitted
from bmem.results.outliers.rivals import REACH, column, size_draws

# The limits at which PyMC warns of four chains.
_MOST_RHAT = 1.01
_LEAST_ESS = 400
# The Monte Carlo error of a settled probability, about that of a share of one half in 300
# independent draws. A probability below that number is settled as it is.
_MOST_ERROR = 0.03
# Chains may differ by this much on an outlier's probability.
_MOST_DISAGREEMENT = 0.35
# So many first draws of each chain show whether a quantity has only two values.
_FIRST_DRAWS = 50


def parameter_draws(fitted: Fitted) -> dict[str, np.ndarray]:
    """(chains, draws) for each estimated number."""
    found: dict[str, np.ndarray] = {}
    for name, values in fitted.parameters().items():
        flat = values.draws.reshape(*values.draws.shape[:2], -1)
        for i, element in enumerate(values.element_names(name)):
            if values.free[i]:
                found[element] = flat[..., i]
    return found


def r_hat(draws: np.ndarray) -> float:
    """Rank-normalised split R-hat; a single chain is compared with itself, half against half."""
    if not np.ptp(draws):
        return 1.0
    if len(draws) == 1:
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Ranks say nothing of an indicator, which has only two values.
        method = "rank" if np.unique(draws[:, :_FIRST_DRAWS]).size > 2 else "split"
        return float(array_stats.rhat(draws, method=method))


def ess(draws: np.ndarray, method: str = "bulk") -> float:
    tails = (0.05, 0.95) if method == "tail" else None
    return float(array_stats.ess(draws, method=method, prob=tails))


def _disagreement(fitted: Fitted) -> float:
    """The most by which two chains differ on a probability.

    An episode's rivals begin at other times than it does, and share its row. So where one may
    begin, the probability is that of any event nearby.
    """
    probability = fitted.trace.probability
    gaps = np.ptp(probability, axis=0)
    episode = fitted.layout.episode_kind
    if episode is not None:
        nearby = ndimage.convolve1d(probability, np.ones(2 * REACH + 1), axis=1, mode="constant")
        rivalled = nearby[..., episode].max(axis=0) > _MOST_ERROR
        begins = probability[..., episode].max(axis=0) > _MOST_ERROR
        gaps[rivalled] = 0.0
        gaps[begins, episode] = np.ptp(nearby[:, begins].sum(axis=2).clip(max=1.0), axis=0)
    return float(gaps.max(initial=0.0))


def convergence_problems(fitted: Fitted) -> tuple[str, ...]:
    draws = parameter_draws(fitted)
    found = []
    if draws:
        r_hats = {name: r_hat(values) for name, values in draws.items()}
        sizes = {name: ess(values) for name, values in draws.items()}
        worst = max(r_hats, key=r_hats.__getitem__)
        fewest = min(sizes, key=sizes.__getitem__)
        if not r_hats[worst] <= _MOST_RHAT:
            rounded_up = np.ceil(1000 * r_hats[worst]) / 1000
            found.append(f"R-hat is {rounded_up:.3f} for {worst}, above {_MOST_RHAT}")
        if not sizes[fewest] >= _LEAST_ESS:
            found.append(
                f"the effective sample size is {sizes[fewest]:.0f} for {fewest}, below {_LEAST_ESS}"
            )
    gap = _disagreement(fitted)
    if gap > _MOST_DISAGREEMENT:
        found.append(f"they differ by {gap:.2f} on an outlier's probability")
    advice = "Use more draws and tuning, or a simpler model."
    return (f"The chains may not have converged: {'; '.join(found)}. {advice}",) if found else ()


def _presence(fitted: Fitted, groups: Iterable[Iterable[int]]) -> Iterator[np.ndarray]:
    """For each group of cells, (chains, draws): whether a stored draw has an outlier in it."""
    sizes = size_draws(fitted)
    chains, length = fitted.trace.log_density.shape
    owners = [
        np.flatnonzero(fitted.trace.shocks.draws // length == chain) for chain in range(chains)
    ]
    kept = np.array([positions[: min(map(len, owners))] for positions in owners])
    for cells in groups:
        present = np.zeros(sizes.shape[0])
        for cell in cells:
            present[column(sizes, cell)[0]] = 1.0
        yield present[kept]


def _doubtful_events(fitted: Fitted) -> list[range]:
    """The cells of all kinds around each time at which an event may or may not have begun."""
    probability = fitted.trace.probability.mean(axis=0)
    n, kinds = probability.shape
    total = probability.sum(axis=1)
    peaks = total == ndimage.maximum_filter1d(total, 2 * REACH + 1)
    doubtful = (total > _MOST_ERROR) & (probability.max(axis=1, initial=0.0) < 1 - _MOST_ERROR)
    times = np.flatnonzero(peaks & doubtful)
    return [range(max(t - REACH, 0) * kinds, min(t + REACH + 1, n) * kinds) for t in times]


def _mean_ess(present: np.ndarray) -> float:
    return ess(present, "mean") if np.ptp(present) else float(present.size)


def shortfall(fitted: Fitted) -> float:
    """About how many times its draws a run needs to be settled. At most 1 if it is."""
    factors = [(_disagreement(fitted) / _MOST_DISAGREEMENT) ** 2]
    for draws in parameter_draws(fitted).values():
        factors += [_LEAST_ESS / ess(draws), (r_hat(draws) - 1) / (_MOST_RHAT - 1)]
    for present in _presence(fitted, _doubtful_events(fitted)):
        factors.append(present.var() / _mean_ess(present) / _MOST_ERROR**2)
    return float(np.nanmax(factors))


def outlier_diagnostics(fitted: Fitted, least: float) -> pd.DataFrame:
    layout = fitted.layout
    probability = fitted.trace.probability.mean(axis=0).ravel()
    cells = np.flatnonzero(probability >= least)
    rows = []
    for cell, present in zip(cells, _presence(fitted, cells[:, None]), strict=True):
        size = _mean_ess(present)
        rows.append((probability[cell], present.std() / np.sqrt(size), size, r_hat(present)))
    shock_types = [layout.shock_types[k] for k in cells % len(layout.shock_types)]
    names = "probability", "mcse", "ess", "r_hat"
    columns = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
    kinds = [shock_type.shock.kind for shock_type in shock_types]
    series = [shock_type.series for shock_type in shock_types]
    times = list(cells // len(layout.shock_types))
    return layout.data.events(times, series, {"kind": kinds, **columns})
