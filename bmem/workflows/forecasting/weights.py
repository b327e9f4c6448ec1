"""How much each member of a mixture counts.

On short series, scores of past predictions are too noisy to beat equal weights. But a mixture's
tails are those of its vaguest member, so each weight is divided by the width of the member's
interval, much as Bates and Granger (1969) advise. A long series also shows how well each member
forecast it, and that counts too.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special

from bmem.components.regression import Regression
from bmem.io.timeindex.index import season_candidates
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.simulate import forecast_moments
from bmem.results.fitted import Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.pooling import member
from bmem.threads import all_results

# A series is cut into at most this many stretches of one horizon each. The first few only teach
# the members, and the rest are scored at so many draws.
_STRETCHES = 40
_UNSCORED = 8
_DRAWS = 4
# The horizon is at least so many steps, and so many seasons. A long series lengthens it, up to the
# third number.
_SHORTEST_HORIZON = 6
_SEASONS_AHEAD = 1.5
_LONGEST_HORIZON = 100


def _horizon(fitted: Fitted) -> int:
    """It ignores the user's, so that a short forecast is the start of a long one."""
    index = fitted.problem.data.index
    by_season = _SEASONS_AHEAD * min(season_candidates(index), default=0)
    by_length = min(len(index) // _STRETCHES, _LONGEST_HORIZON)
    return int(max(_SHORTEST_HORIZON, by_season, by_length))


def _width(fitted: Fitted, steps: int) -> float:
    """Of the 95% interval, on average, in the data's units. Regressors keep their last values."""
    last = fitted.problem.data.index[-1]
    regressions = [part for part in fitted.problem.model.parts if isinstance(part, Regression)]
    rows = [part.X.loc[last] for part in regressions]  # type: ignore[union-attr]
    X = np.tile(np.hstack(rows), (steps, 1)) if rows else None
    forecast = member(fitted, 1.0, steps, X, False)
    lower = forecast.quantile(0.025, rounded=False)
    upper = forecast.quantile(0.975, rounded=False)
    return float(np.mean(upper - lower))


def _log_score(fitted: Fitted, steps: int) -> float:
    """Of the forecasts of each late stretch from its start, per step.

    The outliers in it are taken as known.
    """
    layout = fitted.layout
    origins = range(len(layout.y) - steps, _UNSCORED * steps - 1, -steps)[: _STRETCHES - _UNSCORED]
    if not origins:
        return 0.0
    total = 0.0
    for draw in fitted.draws(_DRAWS):
        system = draw.system(layout)
        for origin in origins:
            if not np.isfinite(log_likelihood(system, draw.y[:origin], draw.w[:origin])):
                continue
            span = slice(origin, origin + steps)
            w = draw.w[span]
            mean, variance = forecast_moments(system, origin, system.state, system.cov, w)
            scores = Mixture(mean[None], variance[None]).log_density(draw.y[span])
            total += np.nansum(scores + layout.log_slopes[span]) / (steps * _DRAWS)
    return total


def _log_weight(fitted: Fitted) -> float:
    steps = _horizon(fitted)
    return _log_score(fitted, steps) - np.log(_width(fitted, steps) + 1e-300)


def mixture_weights(fits: list[Fitted], cores: int = 1) -> np.ndarray:
    """The fits are of one series."""
    if len(fits) == 1:
        return np.ones(1)
    with ThreadPoolExecutor(cores) as pool:
        log_weights = all_results([pool.submit(_log_weight, fitted) for fitted in fits])
    return special.softmax(log_weights)
