# The public names. `__init__.py` reads this file, and imports each name when it is first used.
from . import datasets
from .components.arima import ARIMA
from .components.base import Component, Context
from .components.block import Block
from .components.calendar.component import Calendar
from .components.event import Event
from .components.parameter import Term, parameter, sd_parameter
from .components.regression import Regression
from .components.statespace import StateSpace
from .components.structural import Cycle, Level, Noise, Seasonal, Trend
from .components.transforms import BoxCox, Censored, Counts, Log, Logit
from .components.volatility import HeavyTails, Volatility
from .errors import DataWarning, InputError, TrustWarning
from .io.files.read import read_series, read_table
from .methods.estimators.arma import GM, ResidualAutocovariance
from .methods.estimators.base import ApproximateML
from .methods.estimators.m_scale import MScale
from .methods.estimators.robust_glst import RobustGLST
from .methods.filters.gaussian_sums import AGSF, GaussianSum
from .methods.filters.m_filters import Huber, Trimmed
from .methods.filters.rule_filters import (
    ErshovLiptser,
    GuttmanPena,
    Masreliez,
    Minimax,
    MissingValue,
    West,
)
from .methods.filters.scalar_state import Kitagawa, MeinholdSingpurwalla
from .methods.gross_errors.location_scale import location_scale, tuning
from .methods.gross_errors.spike_and_slab import GrossErrors
from .methods.kalman import Kalman
from .methods.score_driven.score_t import ScoreT
from .pymc.collect import collect
from .pymc.observe import observe
from .results.batch import Batch
from .results.combination import Combination
from .results.estimate import Estimate
from .results.impact import Impact
from .results.loading import load
from .results.posterior import Posterior
from .workflows.adjustment import adjust
from .workflows.backtesting import backtest
from .workflows.choice.choose import Plan, choose, choose_model
from .workflows.comparison import loo, plot_comparison
from .workflows.forecasting.verbs import combine, forecast, sample_mixture
from .workflows.impact import impact
from .workflows.influence import sensitivity_curve
from .workflows.many.run import fit_many, sample_many
from .workflows.one_series import build, fit, sample
from .workflows.sensitivity import plot_influence, sensitivity
from .workflows.simulation import simulate
from .workflows.validation import compare

__all__ = [
    "AGSF",
    "ARIMA",
    "ApproximateML",
    "Batch",
    "Block",
    "BoxCox",
    "Calendar",
    "Censored",
    "Combination",
    "Component",
    "Context",
    "Counts",
    "Cycle",
    "DataWarning",
    "ErshovLiptser",
    "Estimate",
    "Event",
    "GM",
    "GaussianSum",
    "GrossErrors",
    "GuttmanPena",
    "HeavyTails",
    "Huber",
    "Impact",
    "InputError",
    "Kalman",
    "Kitagawa",
    "Level",
    "Log",
    "Logit",
    "MScale",
    "Masreliez",
    "MeinholdSingpurwalla",
    "Minimax",
    "MissingValue",
    "Noise",
    "Plan",
    "Posterior",
    "Regression",
    "ResidualAutocovariance",
    "RobustGLST",
    "ScoreT",
    "Seasonal",
    "StateSpace",
    "Term",
    "Trend",
    "Trimmed",
    "TrustWarning",
    "Volatility",
    "West",
    "adjust",
    "backtest",
    "build",
    "choose",
    "choose_model",
    "collect",
    "combine",
    "compare",
    "datasets",
    "fit",
    "fit_many",
    "forecast",
    "impact",
    "load",
    "loo",
    "location_scale",
    "observe",
    "parameter",
    "plot_comparison",
    "plot_influence",
    "read_series",
    "read_table",
    "sample",
    "sample_many",
    "sample_mixture",
    "sd_parameter",
    "sensitivity",
    "sensitivity_curve",
    "simulate",
    "tuning",
]
