"""Time series with outliers: a clean model plus rare shocks."""

from importlib import import_module
from typing import Any

# Names are imported when first used, because PyMC and Numba take seconds to load.
_MODULES = {
    "errors": ("DataWarning", "InputError", "TrustWarning"),
    "io.read": ("read_series", "read_table"),
    "components.arima": ("ARIMA",),
    "components.structural": ("Cycle", "Level", "Noise", "Seasonal", "Trend"),
    "components.regression": ("Regression",),
    "components.statespace": ("StateSpace",),
    "methods.gross_errors": ("GrossErrors",),
    "methods.kalman": ("Kalman",),
    "methods.location_scale": ("location_scale", "tuning"),
    "methods.filters.gaussian_sums": ("AGSF", "GaussianSum"),
    "methods.filters.m_filters": ("Huber", "Trimmed"),
    "methods.filters.rule_filters": ("ErshovLiptser", "GuttmanPena", "Masreliez", "Minimax", "MissingValue", "West"),
    "methods.filters.scalar_state": ("Kitagawa", "MeinholdSingpurwalla"),
    "methods.score_t": ("ScoreT",),
    "methods.estimator": ("ApproximateML",),
    "methods.m_scale": ("MScale",),
    "methods.robust_glst": ("RobustGLST",),
    "methods.arma_estimators": ("GM", "ResidualAutocovariance"),
    "inference.influence": ("sensitivity_curve",),
    "inference.sampling": ("sample",),
    "inference.fitting": ("fit",),
    "inference.observing": ("build", "observe"),
    "inference.collecting": ("collect",),
    "inference.choice": ("choose_model",),
    "inference.many": ("Batch", "fit_many", "sample_many"),
    "inference.sensitivity": ("plot_influence", "sensitivity"),
    "inference.simulation": ("simulate",),
    "inference.validation": ("backtest", "compare"),
    "results.figures": ("plot_comparison",),
    "results.storage": ("load",),
    "results.posterior": ("Posterior",),
    "results.estimate": ("Estimate",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted([*_HOMES, "datasets"])


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bmem.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bmem' has no attribute {name!r}")
    return getattr(import_module(f"bmem.{_HOMES[name]}"), name)
