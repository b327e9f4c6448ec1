# The public names. `__init__.py` reads this file, and imports each name when it is first used.
from . import datasets
from .components.arima import ARIMA
from .components.regression import Regression
from .components.statespace import StateSpace
from .components.structural import Cycle, Level, Noise, Seasonal, Trend
from .errors import DataWarning, InputError, TrustWarning
from .inference.choice import choose_model
from .inference.collecting import collect
from .inference.fitting import fit
from .inference.influence import sensitivity_curve
from .inference.many import fit_many, sample_many
from .inference.observing import build, observe
from .inference.sampling import sample
from .inference.sensitivity import plot_influence, sensitivity
from .inference.simulation import simulate
from .inference.validation import backtest, compare
from .io.read import read_series, read_table
from .methods.arma_estimators import GM, ResidualAutocovariance
from .methods.estimator import ApproximateML
from .methods.filters.gaussian_sums import AGSF, GaussianSum
from .methods.filters.m_filters import Huber, Trimmed
from .methods.filters.rule_filters import ErshovLiptser, GuttmanPena, Masreliez, Minimax, MissingValue, West
from .methods.filters.scalar_state import Kitagawa, MeinholdSingpurwalla
from .methods.gross_errors import GrossErrors
from .methods.kalman import Kalman
from .methods.location_scale import location_scale, tuning
from .methods.m_scale import MScale
from .methods.robust_glst import RobustGLST
from .methods.score_t import ScoreT
from .results.batch import Batch
from .results.estimate import Estimate
from .results.figures import plot_comparison
from .results.posterior import Posterior
from .results.storage import load

__all__ = [
    "AGSF",
    "ARIMA",
    "ApproximateML",
    "Batch",
    "Cycle",
    "DataWarning",
    "ErshovLiptser",
    "Estimate",
    "GM",
    "GaussianSum",
    "GrossErrors",
    "GuttmanPena",
    "Huber",
    "InputError",
    "Kalman",
    "Kitagawa",
    "Level",
    "MScale",
    "Masreliez",
    "MeinholdSingpurwalla",
    "Minimax",
    "MissingValue",
    "Noise",
    "Posterior",
    "Regression",
    "ResidualAutocovariance",
    "RobustGLST",
    "ScoreT",
    "Seasonal",
    "StateSpace",
    "Trend",
    "Trimmed",
    "TrustWarning",
    "West",
    "backtest",
    "build",
    "choose_model",
    "collect",
    "compare",
    "datasets",
    "fit",
    "fit_many",
    "load",
    "location_scale",
    "observe",
    "plot_comparison",
    "plot_influence",
    "read_series",
    "read_table",
    "sample",
    "sample_many",
    "sensitivity",
    "sensitivity_curve",
    "simulate",
    "tuning",
]
