"""R-hat and effective sample sizes, for the parameters and for the outliers."""

import warnings

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bmem.results.fitted import Fitted
from bmem.results.outliers.rivals import column, size_draws

_MOST_RHAT, _LEAST_ESS = 1.01, 400
# Chains may differ by this much on an outlier's probability.
_MOST_DISAGREEMENT = 0.35


def parameter_draws(fitted: Fitted) -> dict[str, np.ndarray]:
    """(chains, draws) for each estimated number."""
    found: dict[str, np.ndarray] = {}
    for name, values in fitted.parameters().items():
        flat = values.draws.reshape(*values.draws.shape[:2], -1)
        found |= {element: flat[..., i] for i, element in enumerate(values.element_names(name)) if values.free[i]}
    return found


def r_hat(draws: np.ndarray) -> float:
    """Rank-normalised split R-hat; a single chain is compared with itself, half against half."""
    if not np.ptp(draws):
        return 1.0
    if len(draws) == 1:
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(array_stats.rhat(draws, method="rank" if np.unique(draws[:, :50]).size > 2 else "split"))


def ess(draws: np.ndarray, method: str = "bulk") -> float:
    return float(array_stats.ess(draws, method=method, prob=(0.05, 0.95) if method == "tail" else None))


def convergence_problems(fitted: Fitted) -> tuple[str, ...]:
    draws = parameter_draws(fitted)
    found = []
    if draws:
        r_hats, sizes = ({name: measure(d) for name, d in draws.items()} for measure in (r_hat, ess))
        worst, fewest = max(r_hats, key=r_hats.__getitem__), min(sizes, key=sizes.__getitem__)
        if not r_hats[worst] <= _MOST_RHAT:
            found.append(f"R-hat is {np.ceil(1000 * r_hats[worst]) / 1000:.3f} for {worst}, above {_MOST_RHAT}")
        if not sizes[fewest] >= _LEAST_ESS:
            found.append(f"the effective sample size is {sizes[fewest]:.0f} for {fewest}, below {_LEAST_ESS}")
    gap = np.ptp(fitted.trace.probability, axis=0).max(initial=0.0)
    if gap > _MOST_DISAGREEMENT:
        found.append(f"they differ by {gap:.2f} on an outlier's probability")
    advice = "Use more draws and tuning, or a simpler model."
    return (f"The chains may not have converged: {'; '.join(found)}. {advice}",) if found else ()


def outlier_diagnostics(fitted: Fitted, least: float) -> pd.DataFrame:
    layout, sizes, probability = (fitted.layout, size_draws(fitted), fitted.trace.probability.mean(axis=0).ravel())
    chains, length = fitted.trace.log_density.shape
    owners = [np.flatnonzero(fitted.trace.shocks.draws // length == chain) for chain in range(chains)]
    kept = np.array([positions[: min(map(len, owners))] for positions in owners])
    cells, rows = np.flatnonzero(probability >= least), []
    for cell in cells:
        present = np.zeros(sizes.shape[0])
        present[column(sizes, cell)[0]] = 1.0
        size = ess(present[kept], "mean") if np.ptp(present) else float(kept.size)
        rows.append((probability[cell], present.std() / np.sqrt(size), size, r_hat(present[kept])))
    shock_types = [layout.shock_types[k] for k in cells % len(layout.shock_types)]
    columns = dict(zip(("probability", "mcse", "ess", "r_hat"), np.array(rows).reshape(-1, 4).T, strict=True))
    kinds = {"kind": [shock_type.shock.kind for shock_type in shock_types]}
    return layout.data.events(
        list(cells // len(layout.shock_types)), [shock_type.series for shock_type in shock_types], {**kinds, **columns}
    )
